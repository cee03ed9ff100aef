//! Patient ID reconciliation: Approved objects that an Approved association joins must belong to
//! one patient (3.57.4.1.3.4).

use disk::Error;
use xds::rim::association::UPDATE_AVAILABILITY_STATUS;
use xds::rim::{Link, RegistryObject};

use super::{Update, is_membership_by_reference};
use crate::association::Ends;
use crate::records;
use crate::violation::Violation;

impl Update<'_, '_> {
    /// Checks the associations that the update submitted or changed, and those of the other objects
    /// that it changed.
    pub(super) fn reconcile_patient_ids(&mut self) -> Result<(), Error> {
        for id in std::mem::take(&mut self.to_reconcile) {
            let Some(object) = records::get(self.transaction, &id)? else {
                continue;
            };
            if object.is_deprecated() {
                continue;
            }
            if let Some(link) = object.link() {
                self.reconcile(&object, link)?;
            } else {
                for association in records::approved_associations(self.transaction, &id)? {
                    self.reconcile(&association.object, &association.link)?;
                }
            }
        }
        Ok(())
    }

    /// Reports an association if it joins two patients and is not allowed to.
    fn reconcile(&mut self, association: &RegistryObject, link: &Link) -> Result<(), Error> {
        let Some(ends) = Ends::read(self.transaction, link)? else {
            return Ok(());
        };
        let is_earlier_status_change =
            link.kind == UPDATE_AVAILABILITY_STATUS && !self.submission.is_from_set(link);
        let is_exempt = is_earlier_status_change
            || is_membership_by_reference(association, &ends)
            || ends.source.is_deprecated()
            || ends.target.is_deprecated();
        if !is_exempt && let Some(patients) = ends.patient_mismatch() {
            self.report(Violation::Reconciliation {
                id: association.id.clone(),
                patients,
            });
        }
        Ok(())
    }
}
