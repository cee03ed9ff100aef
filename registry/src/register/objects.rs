//! The rules for a new DocumentEntry or Folder.

use disk::Error;
use xds::rim::RegistryObject;

use super::Registration;
use crate::records;
use crate::submission::unique_id_in_use;
use crate::violation::Violation;

impl Registration<'_, '_> {
    /// Checks a DocumentEntry or Folder. It must not have been stored yet, or it would be compared
    /// with itself.
    pub(super) fn check_entry_or_folder(&mut self, object: &RegistryObject) -> Result<(), Error> {
        if object.lid() != object.id {
            self.report(Violation::NotOriginal(object.id.clone()));
        }
        if self.submission.membership(&object.id).is_none() {
            self.report(Violation::NotAMember(object.id.clone()));
        }
        if let Some(violation) = unique_id_in_use(self.transaction, object)? {
            self.report(violation);
        }
        if object.is_entry() {
            self.check_same_document(object)?;
        }
        Ok(())
    }

    /// Checks that an entry describes the same bytes as the stored entries with its uniqueId. Only
    /// then may a uniqueId be registered again (3.42.4.1.3.3.1, 3.61.4.1.3).
    fn check_same_document(&mut self, entry: &RegistryObject) -> Result<(), Error> {
        let Some(unique_id) = entry.unique_id() else {
            return Ok(());
        };
        for stored in records::with_unique_id(self.transaction, unique_id)? {
            if !stored.is_entry() || !records::is_latest(self.transaction, &stored)? {
                continue;
            }
            if stored.object_type() != entry.object_type() {
                self.report(Violation::UniqueIdOfOtherType {
                    id: entry.id.clone(),
                    unique_id: unique_id.to_owned(),
                });
                continue;
            }
            if slot_differs("hash", &stored, entry) {
                self.report(Violation::OtherHash {
                    unique_id: unique_id.to_owned(),
                });
            }
            if slot_differs("size", &stored, entry) {
                self.report(Violation::OtherSize {
                    unique_id: unique_id.to_owned(),
                });
            }
        }
        Ok(())
    }
}

/// Whether both objects have the slot, with values that differ in more than case.
fn slot_differs(slot: &str, first: &RegistryObject, second: &RegistryObject) -> bool {
    match (first.details.value(slot), second.details.value(slot)) {
        (Some(first), Some(second)) => !first.eq_ignore_ascii_case(second),
        _ => false,
    }
}
