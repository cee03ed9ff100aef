//! The update engine of ITI-57 (3.57.4.1.3) and ITI-92 (3.92.4.1.3.4).
//!
//! It follows the plan of 3.57.4.1.3.1.1: install every new version, then connect them, and only
//! then look at patient ids.

use std::collections::{BTreeMap, HashSet};

use disk::{Error, Transaction};
use xds::Dtm;
use xds::rim::association::{HAS_MEMBER, SUBMIT_ASSOCIATION, UPDATE_AVAILABILITY_STATUS};
use xds::rim::{APPROVED, Class, DEPRECATED, Link, RegistryObject};

use crate::records::{self, Kind};
use crate::submission::{
    Submission, add_to_folder, ends, fits, install, is_uuid, touch, two_patients,
};
use crate::violation::Violation;

/// `locks` makes it a restricted update.
pub fn apply(
    transaction: &mut Transaction<'_>,
    submission: &mut Submission,
    locks: Option<&rmu::Locks>,
    now: &Dtm,
) -> Result<(), Error> {
    let mut update = Update {
        transaction,
        submission,
        locks,
        now,
        successors: BTreeMap::new(),
        affected: Vec::new(),
        found: Vec::new(),
        restricted: locks
            .map(|_| rmu::check_request(&submission.objects))
            .unwrap_or_default(),
    };
    if update.restricted.is_empty() {
        update.run()?;
    }
    let Update {
        found, restricted, ..
    } = update;
    submission.report(restricted);
    submission.report(found);
    Ok(())
}

struct Update<'a, 't> {
    transaction: &'a mut Transaction<'t>,
    submission: &'a Submission,
    locks: Option<&'a rmu::Locks>,
    now: &'a Dtm,
    /// By the id of the version that each succeeds.
    successors: BTreeMap<String, Successor>,
    /// The objects whose patient ids must be reconciled.
    affected: Vec<String>,
    found: Vec<Violation>,
    restricted: Vec<rmu::Violation>,
}

#[derive(Clone)]
struct Successor {
    id: String,
    propagates: bool,
}

impl Update<'_, '_> {
    fn run(&mut self) -> Result<(), Error> {
        let submission = self.submission;
        let mut updated = HashSet::new();
        for object in &submission.objects {
            match object.class {
                Class::DocumentEntry { .. } | Class::Folder if updated.insert(object.lid()) => {
                    self.new_version(object)?
                }
                Class::DocumentEntry { .. } | Class::Folder => {
                    self.found.push(Violation::Operation(
                        object.id.clone(),
                        "it is the second update of one logical object",
                    ));
                }
                _ => install(self.transaction, object, 1, APPROVED, self.now)?,
            }
        }
        let triggers = |kind| {
            submission
                .links()
                .filter(move |(_, link)| link.kind == kind && link.source == submission.set)
        };
        let submitted: HashSet<_> = triggers(SUBMIT_ASSOCIATION)
            .map(|(_, link)| link.target.as_str())
            .collect();
        let mut changed = HashSet::new();
        for (association, link) in submission.links() {
            let is_member = || {
                submission.objects.iter().any(|o| {
                    o.id == link.target && matches!(Kind::of(o), Some(Kind::Entry | Kind::Folder))
                })
            };
            let is_association = || {
                submission
                    .links()
                    .any(|(other, _)| other.id == link.target && other.id != association.id)
            };
            match (link.source == submission.set, link.kind.as_str()) {
                (true, UPDATE_AVAILABILITY_STATUS) => {
                    self.change_status(association, link, &mut changed)?
                }
                (true, HAS_MEMBER) if is_member() => {}
                (true, SUBMIT_ASSOCIATION) if is_association() => {}
                _ if submitted.contains(association.id.as_str()) => {
                    self.submit_association(&association.id, link)?
                }
                _ => self.found.push(Violation::Operation(
                    association.id.clone(),
                    "this association triggers nothing",
                )),
            }
        }
        self.propagate()?;
        self.reconcile()
    }

    /// Update DocumentEntry Metadata and Update Folder Metadata (3.57.4.1.3.3.1, 3.57.4.1.3.3.3).
    fn new_version(&mut self, object: &RegistryObject) -> Result<(), Error> {
        let id = || object.id.clone();
        let member = self.submission.membership(&object.id);
        let annotation = |name| member.and_then(|member| member.details.value(name));
        let previous_version =
            annotation("PreviousVersion").and_then(|version| version.parse().ok());
        let propagation = member
            .and_then(RegistryObject::propagation)
            .unwrap_or("yes");
        if object.lid() == object.id {
            self.found.push(Violation::Original(id()));
            return Ok(());
        }
        let problems = [
            (!is_uuid(object.lid()), "its lid is not a UUID"),
            (
                previous_version.is_none(),
                "it needs a HasMember from the SubmissionSet with a number as PreviousVersion",
            ),
            (
                object.is_entry() && annotation("SubmissionSetStatus") != Some("Original"),
                "its SubmissionSetStatus is not Original",
            ),
            (
                !matches!(propagation, "yes" | "no"),
                "its AssociationPropagation is neither yes nor no",
            ),
        ];
        self.found.extend(
            problems
                .iter()
                .filter(|(broken, _)| *broken)
                .map(|(_, problem)| Violation::Operation(id(), problem)),
        );

        let latest = records::latest_id(self.transaction, object.lid())?
            .map(|id| records::get(self.transaction, &id))
            .transpose()?;
        let existing = latest
            .flatten()
            .filter(|existing| Kind::of(existing) == Kind::of(object));
        match (self.locks, &existing) {
            (Some(locks), _) => self.restricted.extend(rmu::check_successor(
                object,
                previous_version,
                existing.as_ref(),
                locks,
            )),
            (None, None) => self.found.extend([
                Violation::UnknownLid(id(), object.lid().to_owned()),
                Violation::Version(id(), "none".to_owned()),
            ]),
            (None, Some(existing)) => {
                let problems = [
                    (existing.is_deprecated(), "the latest version is deprecated"),
                    (
                        existing.unique_id() != object.unique_id(),
                        "it changes the uniqueId",
                    ),
                    (
                        existing.object_type() != object.object_type(),
                        "it changes the objectType",
                    ),
                ];
                self.found.extend(
                    problems
                        .iter()
                        .filter(|(broken, _)| *broken)
                        .map(|(_, problem)| Violation::Precondition(id(), problem)),
                );
                if previous_version != existing.version {
                    self.found.push(Violation::Version(
                        id(),
                        existing.version.unwrap_or(1).to_string(),
                    ));
                }
            }
        }
        let Some(existing) = existing else {
            return Ok(());
        };
        let version = existing.version.unwrap_or(1).saturating_add(1);
        install(
            self.transaction,
            object,
            version,
            existing.status.as_deref().unwrap_or(APPROVED),
            self.now,
        )?;
        records::set_status(self.transaction, &existing.id, DEPRECATED)?;
        self.successors.insert(
            existing.id,
            Successor {
                id: id(),
                propagates: propagation != "no",
            },
        );
        self.affected.push(id());
        Ok(())
    }

    /// The three operations on availabilityStatus (3.57.4.1.3.3.2, .4 and .5).
    fn change_status(
        &mut self,
        trigger: &RegistryObject,
        link: &Link,
        changed: &mut HashSet<String>,
    ) -> Result<(), Error> {
        let id = || trigger.id.clone();
        let status = |name| {
            trigger
                .details
                .value(name)
                .filter(|status| matches!(*status, APPROVED | DEPRECATED))
        };
        let annotated_only = trigger.details.slots.iter().all(|s| {
            s.name.starts_with("urn:") || matches!(&*s.name, "OriginalStatus" | "NewStatus")
        });
        let Some((original, new)) = status("OriginalStatus")
            .zip(status("NewStatus"))
            .filter(|(a, b)| a != b && annotated_only)
        else {
            self.found.push(Violation::Operation(
                id(),
                "it needs an OriginalStatus and another NewStatus, and no other annotation",
            ));
            return Ok(());
        };
        // Beside a new version, it applies to that (3.57.4.1.3.1, rules 11 and 12).
        let target = self
            .successors
            .get(&link.target)
            .map_or(&link.target, |successor| &successor.id);
        let Some(target) = records::get(self.transaction, target)? else {
            self.found.extend([
                Violation::Precondition(id(), "its target is not in the registry"),
                Violation::Unresolved(id(), link.target.clone()),
            ]);
            return Ok(());
        };
        let changeable = match target.link() {
            Some(link) => {
                ends(self.transaction, &target.id, link)?.is_ok_and(|ends| fits(link, &ends))
            }
            None => target.class != Class::SubmissionSet,
        };
        let problem = if !changeable {
            Violation::Precondition(
                id(),
                "the status of a SubmissionSet and its associations cannot change",
            )
        } else if !changed.insert(target.lid().to_owned()) {
            Violation::Operation(id(), "it is the second status change of one logical object")
        } else if !records::is_latest(self.transaction, &target)? {
            Violation::Precondition(id(), "its target is not the latest version")
        } else if target.status.as_deref() != Some(original) {
            Violation::Precondition(id(), "its target's status is not the OriginalStatus")
        } else {
            self.affected.push(target.id.clone());
            return records::set_status(self.transaction, &target.id, new);
        };
        self.found.push(problem);
        Ok(())
    }

    /// Submit Associations (3.57.4.1.3.3.6).
    fn submit_association(&mut self, id: &str, link: &Link) -> Result<(), Error> {
        let ends = match ends(self.transaction, id, link)? {
            Ok(ends) => ends,
            Err(unresolved) => {
                self.found.extend([
                    Violation::Precondition(id.to_owned(), "an end is not in the registry"),
                    unresolved,
                ]);
                return Ok(());
            }
        };
        let propagating = |end: &RegistryObject| {
            self.successors
                .values()
                .any(|s| s.id == end.id && s.propagates)
        };
        if !fits(link, &ends) {
            self.found.push(Violation::WrongEnds(id.to_owned()));
        } else if ends.iter().any(propagating) {
            self.found.push(Violation::Operation(
                id.to_owned(),
                "it links a new version whose associations are propagated too",
            ));
        } else if let Some(end) = ends.iter().find(|end| end.is_deprecated()) {
            self.found.extend([
                Violation::Precondition(id.to_owned(), "an end is deprecated"),
                Violation::Deprecated(id.to_owned(), end.id.clone()),
            ]);
        } else if records::approved_links(self.transaction, &link.source)?
            .iter()
            .any(|(other, twin)| other == link && twin.id != id)
        {
            self.found.push(Violation::Precondition(
                id.to_owned(),
                "these two objects are linked in this way already",
            ));
        } else if let Some((one, other)) = records::get(self.transaction, &self.submission.set)?
            .and_then(|set| two_patients(&[set, ends[0].clone()]))
        {
            self.found
                .push(Violation::Reconciliation(id.to_owned(), one, other));
        } else if link.kind == HAS_MEMBER {
            touch(self.transaction, &link.source, self.now)?;
        }
        self.affected.push(id.to_owned());
        Ok(())
    }

    /// Association propagation (3.57.4.1.3.3.1.5, 3.57.4.1.3.3.3.5, 3.92.4.1.3.4.1).
    fn propagate(&mut self) -> Result<(), Error> {
        let mut made = HashSet::new();
        for (old, successor) in self
            .successors
            .clone()
            .into_iter()
            .filter(|(_, successor)| successor.propagates)
        {
            for (link, association) in records::approved_links(self.transaction, &old)? {
                if [&link.source, &link.target].iter().any(|&end| {
                    self.successors
                        .get(end)
                        .is_some_and(|other| !other.propagates)
                }) {
                    self.found.push(Violation::Operation(
                        successor.id.clone(),
                        "a related update has another AssociationPropagation",
                    ));
                    continue;
                }
                let newest = |end: &String| {
                    self.successors
                        .get(end)
                        .map_or(end, |successor| &successor.id)
                        .clone()
                };
                let link = Link {
                    source: newest(&link.source),
                    target: newest(&link.target),
                    kind: link.kind,
                };
                let Ok(ends) = ends(self.transaction, &association.id, &link)? else {
                    continue;
                };
                let is_reference = self.locks.is_some() && is_by_reference(&association, &ends);
                let other_end = &ends[usize::from(link.source == successor.id)];
                // An outdated version's own successor holds the link by now.
                let current = records::is_latest(self.transaction, other_end)?;
                if !(is_reference || (fits(&link, &ends) && current)) || !made.insert(link.clone())
                {
                    continue;
                }
                if is_reference {
                    records::set_status(self.transaction, &association.id, DEPRECATED)?;
                } else if link.kind == HAS_MEMBER {
                    if !(other_end.is_entry() && other_end.is_deprecated()) {
                        add_to_folder(
                            self.transaction,
                            &self.submission.set,
                            &link.source,
                            &link.target,
                            self.now,
                        )?;
                    }
                    continue;
                }
                let mut copy = RegistryObject {
                    class: Class::Association(link),
                    ..association
                };
                copy.renew_ids();
                install(self.transaction, &copy, 1, APPROVED, self.now)?;
            }
        }
        Ok(())
    }

    /// Approved objects that an Approved association joins have one patient (3.57.4.1.3.4).
    fn reconcile(&mut self) -> Result<(), Error> {
        for id in &self.affected {
            let Some(object) =
                records::get(self.transaction, id)?.filter(|object| !object.is_deprecated())
            else {
                continue;
            };
            let links = match object.link() {
                Some(link) => vec![(link.clone(), object.clone())],
                None => records::approved_links(self.transaction, id)?,
            };
            for (link, association) in links {
                let Ok(ends) = ends(self.transaction, &association.id, &link)? else {
                    continue;
                };
                let exempt = is_by_reference(&association, &ends)
                    || (link.kind == UPDATE_AVAILABILITY_STATUS
                        && link.source != self.submission.set);
                let patients = two_patients(&ends)
                    .filter(|_| !exempt && !ends.iter().any(RegistryObject::is_deprecated));
                self.found.extend(
                    patients
                        .map(|(one, other)| Violation::Reconciliation(association.id, one, other)),
                );
            }
        }
        Ok(())
    }
}

/// The one link that may cross from one patient to another (TF-3 4.2.2.1.1).
fn is_by_reference(association: &RegistryObject, [source, _]: &[RegistryObject; 2]) -> bool {
    let is_member = association
        .link()
        .is_some_and(|link| link.kind == HAS_MEMBER)
        && source.class == Class::SubmissionSet;
    is_member && association.details.value("SubmissionSetStatus") == Some("Reference")
}
