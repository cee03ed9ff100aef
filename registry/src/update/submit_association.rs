//! The Submit Associations operation, which links objects in the registry (3.57.4.1.3.3.6).

use disk::Error;
use xds::rim::association::HAS_MEMBER;
use xds::rim::{Link, RegistryObject};

use super::Update;
use crate::association::{Ends, PatientMismatch, missing_end};
use crate::violation::Violation;
use crate::{records, writes};

impl Update<'_, '_> {
    /// Checks a submitted association, which has been stored already, and reports the first rule
    /// that it breaks. If it puts an entry in a folder, the folder's lastUpdateTime is set.
    pub(super) fn submit_association(&mut self, id: &str, link: &Link) -> Result<(), Error> {
        let Some(ends) = Ends::read(self.transaction, link)? else {
            let end = missing_end(self.transaction, link)?;
            self.report(Violation::precondition(id, "an end is not in the registry"));
            self.report(Violation::unresolved(id, end));
            return Ok(());
        };

        if !ends.are_valid_for(link) {
            self.report(Violation::WrongEnds(id.to_owned()));
        } else if self.inherits_associations(&ends.source)
            || self.inherits_associations(&ends.target)
        {
            let reason = "it links a new version whose associations are propagated too";
            self.report(Violation::invalid_operation(id, reason));
        } else if let Some(end) = ends.both().into_iter().find(|end| end.is_deprecated()) {
            self.report(Violation::precondition(id, "an end is deprecated"));
            self.report(Violation::deprecated_end(id, &end.id));
        } else if self.is_duplicate(id, link)? {
            let reason = "these two objects are linked in this way already";
            self.report(Violation::precondition(id, reason));
        } else if let Some(patients) = self.patient_mismatch_with_set(&ends.source)? {
            self.report(Violation::Reconciliation {
                id: id.to_owned(),
                patients,
            });
        } else if link.kind == HAS_MEMBER {
            writes::touch_folder(self.transaction, &link.source, self.now)?;
        }
        self.to_reconcile.push(id.to_owned());
        Ok(())
    }

    /// Whether an object is a new version to which this update propagates associations.
    fn inherits_associations(&self, object: &RegistryObject) -> bool {
        self.successors
            .values()
            .any(|successor| successor.id == object.id && successor.propagates)
    }

    /// Whether an Approved association other than `id` has the same type and ends.
    fn is_duplicate(&self, id: &str, link: &Link) -> Result<bool, Error> {
        let associations = records::approved_associations(self.transaction, &link.source)?;
        Ok(associations
            .iter()
            .any(|other| other.link == *link && other.object.id != id))
    }

    /// Returns the patients of the SubmissionSet and of an object, if they differ.
    fn patient_mismatch_with_set(
        &self,
        object: &RegistryObject,
    ) -> Result<Option<PatientMismatch>, Error> {
        let set = records::get(self.transaction, &self.submission.set_id)?;
        Ok(set.and_then(|set| PatientMismatch::between(&set, object)))
    }
}
