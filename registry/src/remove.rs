//! Remove Metadata (ITI-62).

use std::collections::BTreeSet;

use disk::{Error, Transaction};
use xds::RegistryError;

use crate::records::{self, Kind};
use crate::violation::{Refusal, Violation};

/// Removes all of the objects, or none. What stays must be consistent: no association may lose an
/// end, and no other object may lose its last association.
pub fn remove_objects(transaction: &mut Transaction<'_>, ids: &[String]) -> Result<(), Refusal> {
    let distinct_ids: BTreeSet<&String> = ids.iter().collect();
    let mut violations = Vec::new();
    let mut removed = Vec::new();
    for id in distinct_ids {
        match records::get(transaction, id)? {
            Some(object) => {
                records::remove(transaction, &object)?;
                removed.push(object);
            }
            None => violations.push(Violation::NotFound(id.clone())),
        }
    }

    for object in &removed {
        for association in records::associations(transaction, &object.id)? {
            violations.push(Violation::StillReferenced {
                id: object.id.clone(),
                association: association.id,
            });
        }
        if let Some(link) = object.link() {
            for end in [&link.source, &link.target] {
                if is_orphan(transaction, end)? {
                    violations.push(Violation::Orphaned(end.clone()));
                }
            }
        }
    }

    if violations.is_empty() {
        return Ok(());
    }
    let errors = violations.into_iter().map(RegistryError::from).collect();
    Err(Refusal::Errors(errors))
}

/// Whether this is a stored DocumentEntry, SubmissionSet or Folder without any association.
fn is_orphan(transaction: &Transaction<'_>, id: &str) -> Result<bool, Error> {
    let Some(object) = records::get(transaction, id)? else {
        return Ok(false);
    };
    Ok(Kind::of(&object).is_some() && records::associations(transaction, id)?.is_empty())
}
