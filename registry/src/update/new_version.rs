//! Update DocumentEntry Metadata and Update Folder Metadata (3.57.4.1.3.3.1, 3.57.4.1.3.3.3).

use disk::Error;
use xds::rim::{APPROVED, DEPRECATED, RegistryObject};

use super::{Mode, Successor, Update};
use crate::records::{self, Kind};
use crate::submission::is_uuid;
use crate::violation::Violation;
use crate::writes;

/// The annotations on the HasMember association from the SubmissionSet to a new version.
#[derive(Default)]
struct Annotations<'a> {
    /// PreviousVersion, if it is given and is a number.
    previous_version: Option<u32>,
    submission_set_status: Option<&'a str>,
    /// AssociationPropagation, which is `yes` unless it is given.
    propagation: Option<&'a str>,
}

impl<'a> Annotations<'a> {
    fn read(membership: &'a RegistryObject) -> Self {
        let previous_version = membership.details.value("PreviousVersion");
        Self {
            previous_version: previous_version.and_then(|text| text.parse().ok()),
            submission_set_status: membership.details.value("SubmissionSetStatus"),
            propagation: membership.propagation(),
        }
    }
}

impl Update<'_, '_> {
    /// Checks a new version of a DocumentEntry or Folder, and stores it in place of the latest one.
    pub(super) fn add_version(&mut self, object: &RegistryObject) -> Result<(), Error> {
        if object.lid() == object.id {
            self.report(Violation::OriginalInUpdate(object.id.clone()));
            return Ok(());
        }
        let annotations = match self.submission.membership(&object.id) {
            Some(membership) => Annotations::read(membership),
            None => Annotations::default(),
        };
        self.check_well_formed(object, &annotations);

        let latest = records::latest(self.transaction, object.lid())?
            .filter(|latest| Kind::of(latest) == Kind::of(object));
        self.check_against_latest(object, annotations.previous_version, latest.as_ref());
        let Some(latest) = latest else {
            return Ok(());
        };

        let version = latest.version.unwrap_or(1).saturating_add(1);
        let status = latest.status.as_deref().unwrap_or(APPROVED);
        writes::store_version(self.transaction, object, version, status, self.now)?;
        records::set_status(self.transaction, &latest.id, DEPRECATED)?;
        let successor = Successor {
            id: object.id.clone(),
            propagates: annotations.propagation != Some("no"),
        };
        self.successors.insert(latest.id, successor);
        self.to_reconcile.push(object.id.clone());
        Ok(())
    }

    /// Checks what can be told from the request alone.
    fn check_well_formed(&mut self, object: &RegistryObject, annotations: &Annotations<'_>) {
        let mut reject = |reason| self.report(Violation::invalid_operation(&object.id, reason));
        if !is_uuid(object.lid()) {
            reject("its lid is not a UUID");
        }
        if annotations.previous_version.is_none() {
            reject("it needs a HasMember from the SubmissionSet with a number as PreviousVersion");
        }
        if object.is_entry() && annotations.submission_set_status != Some("Original") {
            reject("its SubmissionSetStatus is not Original");
        }
        if !matches!(annotations.propagation, None | Some("yes" | "no")) {
            reject("its AssociationPropagation is neither yes nor no");
        }
    }

    /// Checks that a new version may succeed the latest one. ITI-92 has its own rules for this.
    fn check_against_latest(
        &mut self,
        object: &RegistryObject,
        previous_version: Option<u32>,
        latest: Option<&RegistryObject>,
    ) {
        if let Mode::Restricted(locks) = self.mode {
            let violations = rmu::check_successor(object, previous_version, latest, locks);
            self.restricted_violations.extend(violations);
            return;
        }

        let id = &object.id;
        let Some(latest) = latest else {
            self.report(Violation::UnknownLid {
                id: id.clone(),
                lid: object.lid().to_owned(),
            });
            self.report(Violation::WrongPreviousVersion {
                id: id.clone(),
                current: "none".to_owned(),
            });
            return;
        };
        let mut reject = |reason| self.report(Violation::precondition(id, reason));
        if latest.is_deprecated() {
            reject("the latest version is deprecated");
        }
        if latest.unique_id() != object.unique_id() {
            reject("it changes the uniqueId");
        }
        if latest.object_type() != object.object_type() {
            reject("it changes the objectType");
        }
        if previous_version != latest.version {
            self.report(Violation::WrongPreviousVersion {
                id: id.clone(),
                current: latest.version.unwrap_or(1).to_string(),
            });
        }
    }
}
