//! Register Document Set-b (3.42.4.1.3), which ITI-41 and ITI-61 share.

use disk::{Error, Transaction};
use xds::Dtm;
use xds::rim::association::{APND, HAS_MEMBER, IS_SNAPSHOT_OF, RPLC, XFRM, XFRM_RPLC};
use xds::rim::{APPROVED, Class, DEPRECATED, Link, RegistryObject};

use crate::records;
use crate::submission::{
    Submission, add_to_folder, ends, fits, install, touch, two_patients, unique_id_in_use,
};
use crate::violation::Violation;

pub fn apply(
    transaction: &mut Transaction<'_>,
    submission: &mut Submission,
    now: &Dtm,
) -> Result<(), Error> {
    let mut found = Vec::new();
    for object in submission
        .objects
        .iter()
        .filter(|object| object.is_entry() || object.class == Class::Folder)
    {
        found
            .extend((object.lid() != object.id).then(|| Violation::NotOriginal(object.id.clone())));
        found.extend(
            submission
                .membership(&object.id)
                .is_none()
                .then(|| Violation::NotAMember(object.id.clone())),
        );
        found.extend(unique_id_in_use(transaction, object)?);
        found.extend(other_content(transaction, object)?);
    }
    submission
        .objects
        .iter()
        .try_for_each(|object| install(transaction, object, 1, APPROVED, now))?;
    for (association, link) in submission.links() {
        match ends(transaction, &association.id, link)? {
            Ok(ends) => found.extend(check_association(
                transaction,
                submission,
                association,
                link,
                &ends,
            )?),
            Err(unresolved) => found.push(unresolved),
        }
    }
    // After the checks, which are about the registry as it was.
    for (association, link) in submission.links() {
        match link.kind.as_str() {
            HAS_MEMBER if link.source != submission.set => touch(transaction, &link.source, now)?,
            RPLC | XFRM_RPLC => found.extend(replace(
                transaction,
                submission,
                &association.id,
                link,
                now,
            )?),
            _ => {}
        }
    }
    submission.report(found);
    Ok(())
}

/// A uniqueId may be registered again, but only for the same bytes (3.42.4.1.3.3.1, 3.61.4.1.3).
fn other_content(
    transaction: &Transaction<'_>,
    entry: &RegistryObject,
) -> Result<Vec<Violation>, Error> {
    let Some(unique_id) = entry.unique_id().filter(|_| entry.is_entry()) else {
        return Ok(Vec::new());
    };
    let mut found = Vec::new();
    for other in records::with_unique_id(transaction, unique_id)? {
        if !other.is_entry() || !records::is_latest(transaction, &other)? {
            continue;
        }
        if other.object_type() != entry.object_type() {
            found.push(Violation::UniqueIdOfOtherType(
                entry.id.clone(),
                unique_id.to_owned(),
            ));
            continue;
        }
        let differs = |slot| {
            other
                .details
                .value(slot)
                .zip(entry.details.value(slot))
                .is_some_and(|(a, b)| !a.eq_ignore_ascii_case(b))
        };
        found.extend(differs("hash").then(|| Violation::OtherHash(unique_id.to_owned())));
        found.extend(differs("size").then(|| Violation::OtherSize(unique_id.to_owned())));
    }
    Ok(found)
}

/// TF-3 4.2.2.
fn check_association(
    transaction: &Transaction<'_>,
    submission: &Submission,
    association: &RegistryObject,
    link: &Link,
    ends: &[RegistryObject; 2],
) -> Result<Vec<Violation>, Error> {
    let (id, [_, target]) = (|| association.id.clone(), ends);
    let mut found = Vec::new();
    let mut same_patient = true;
    if link.kind == HAS_MEMBER && link.source == submission.set {
        match &target.class {
            Class::DocumentEntry { .. } => {
                // A reference may be to another patient's entry, such as a mother's (TF-3 4.2.2.1.1).
                same_patient = submission.contains(&target.id);
                let status = if same_patient {
                    "Original"
                } else {
                    "Reference"
                };
                found.extend(
                    (association.details.value("SubmissionSetStatus") != Some(status))
                        .then(|| Violation::SetStatus(id(), status)),
                );
            }
            Class::Folder => {}
            Class::Association(member)
                if member.kind == HAS_MEMBER && member.source != submission.set =>
            {
                let set_and_folder = Link {
                    target: member.source.clone(),
                    ..link.clone()
                };
                let patients = crate::submission::ends(transaction, &id(), &set_and_folder)?
                    .ok()
                    .as_ref()
                    .and_then(two_patients);
                found.extend(patients.map(|(one, other)| Violation::TwoPatients(id(), one, other)));
            }
            _ => found.push(Violation::WrongEnds(id())),
        }
    } else if !fits(link, ends) {
        found.push(Violation::WrongEnds(id()));
    } else if link.kind == HAS_MEMBER {
        found.extend(
            submission
                .membership(&id())
                .is_none()
                .then(|| Violation::NotAMember(id())),
        );
    } else {
        let needs_registered_target =
            matches!(link.kind.as_str(), RPLC | XFRM_RPLC | IS_SNAPSHOT_OF);
        found.extend(
            (!submission.contains(&link.source))
                .then(|| Violation::Unresolved(id(), link.source.clone())),
        );
        found.extend(
            (needs_registered_target && submission.contains(&link.target))
                .then(|| Violation::Unresolved(id(), link.target.clone())),
        );
        // TF-3 4.2.2.2.1
        let transforms =
            |(other, _): &(Link, RegistryObject)| other.kind == XFRM && other.source == link.target;
        if link.kind == APND
            && records::approved_links(transaction, &link.target)?
                .iter()
                .any(transforms)
        {
            found.push(Violation::AddendumToTransformation(id()));
        }
    }
    found.extend(
        ends.iter()
            .filter(|end| end.is_deprecated())
            .map(|end| Violation::Deprecated(id(), end.id.clone())),
    );
    found.extend(
        two_patients(ends)
            .filter(|_| same_patient)
            .map(|(one, other)| Violation::TwoPatients(id(), one, other)),
    );
    Ok(found)
}

/// Deprecates the replaced entry with its addenda and transformations, and puts its successor in
/// its folders (3.42.4.1.3.5).
fn replace(
    transaction: &mut Transaction<'_>,
    submission: &Submission,
    id: &str,
    link: &Link,
    now: &Dtm,
) -> Result<Vec<Violation>, Error> {
    let mut found = Vec::new();
    let Ok([successor, replaced]) = ends(transaction, id, link)? else {
        return Ok(found);
    };
    if replaced.is_deprecated() {
        return Ok(vec![Violation::Deprecated(id.to_owned(), replaced.id)]);
    }
    records::set_status(transaction, &replaced.id, DEPRECATED)?;
    let already: Vec<_> = records::approved_links(transaction, &successor.id)?
        .into_iter()
        .map(|(link, _)| link.source)
        .collect();
    for (other, _) in records::approved_links(transaction, &replaced.id)? {
        let source =
            records::get(transaction, &other.source)?.filter(|source| !source.is_deprecated());
        let Some(source) =
            source.filter(|source| other.target == replaced.id && source.id != successor.id)
        else {
            continue;
        };
        match other.kind.as_str() {
            APND | XFRM => records::set_status(transaction, &source.id, DEPRECATED)?,
            HAS_MEMBER if source.class == Class::Folder && !already.contains(&source.id) => {
                add_to_folder(transaction, &submission.set, &source.id, &successor.id, now)?;
                let patients = two_patients(&[source, successor.clone()]);
                found.extend(
                    patients.map(|(one, other)| Violation::TwoPatients(id.to_owned(), one, other)),
                );
            }
            _ => {}
        }
    }
    Ok(found)
}
