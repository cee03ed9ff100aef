//! Remove Metadata (ITI-62).

use std::collections::BTreeSet;

use disk::Transaction;

use crate::records::{self, Kind};
use crate::violation::{Refusal, Violation};

/// Removes all of the objects, or none: what stays must still be a whole record.
pub fn metadata(transaction: &mut Transaction<'_>, ids: &[String]) -> Result<(), Refusal> {
    let (mut found, mut removed) = (Vec::new(), Vec::new());
    for id in ids.iter().collect::<BTreeSet<_>>() {
        match records::get(transaction, id)? {
            Some(object) => {
                records::remove(transaction, &object)?;
                removed.push(object);
            }
            None => found.push(Violation::NotFound(id.clone())),
        }
    }
    for object in &removed {
        let referring = records::associations(transaction, &object.id)?;
        found.extend(
            referring
                .into_iter()
                .map(|association| Violation::StillReferenced(object.id.clone(), association.id)),
        );
        for end in object
            .link()
            .into_iter()
            .flat_map(|link| [&link.source, &link.target])
        {
            let kind = records::get(transaction, end)?.as_ref().and_then(Kind::of);
            if kind.is_some() && records::associations(transaction, end)?.is_empty() {
                found.push(Violation::Orphaned(end.clone()));
            }
        }
    }
    if found.is_empty() {
        Ok(())
    } else {
        Err(Refusal::Errors(found.into_iter().map(Into::into).collect()))
    }
}
