//! The rules for a new association (TF-3 4.2.2).

use disk::Error;
use xds::rim::association::{APND, HAS_MEMBER, IS_SNAPSHOT_OF, RPLC, XFRM, XFRM_RPLC};
use xds::rim::{Class, Link, RegistryObject};

use super::Registration;
use crate::association::{Ends, missing_end};
use crate::records;
use crate::violation::Violation;

impl Registration<'_, '_> {
    /// Checks an association. The submission's objects must have been stored, so that both of its
    /// ends can be read.
    pub(super) fn check_association(
        &mut self,
        association: &RegistryObject,
        link: &Link,
    ) -> Result<(), Error> {
        let id = &association.id;
        let Some(ends) = Ends::read(self.transaction, link)? else {
            let end = missing_end(self.transaction, link)?;
            self.report(Violation::unresolved(id, end));
            return Ok(());
        };

        let is_set_membership = link.kind == HAS_MEMBER && self.submission.is_from_set(link);
        if is_set_membership {
            self.check_set_membership(association, link, &ends.target)?;
        } else if !ends.are_valid_for(link) {
            self.report(Violation::WrongEnds(id.clone()));
        } else if link.kind == HAS_MEMBER {
            self.check_folder_membership(id);
        } else {
            self.check_relationship(id, link)?;
        }

        for end in ends.both() {
            if end.is_deprecated() {
                self.report(Violation::deprecated_end(id, &end.id));
            }
        }

        // A reference may be to another patient's entry, such as a mother's (TF-3 4.2.2.1.1).
        let is_reference = is_set_membership
            && ends.target.is_entry()
            && !self.submission.contains(&ends.target.id);
        if !is_reference {
            self.check_same_patient(id, &ends.source, &ends.target);
        }
        Ok(())
    }

    /// Checks a HasMember association from the SubmissionSet. The member must be a DocumentEntry,
    /// a Folder, or the association that puts an entry in a folder.
    fn check_set_membership(
        &mut self,
        association: &RegistryObject,
        link: &Link,
        member: &RegistryObject,
    ) -> Result<(), Error> {
        match &member.class {
            Class::DocumentEntry { .. } => self.check_set_status(association, member),
            Class::Folder => {}
            Class::Association(in_folder)
                if in_folder.kind == HAS_MEMBER && !self.submission.is_from_set(in_folder) =>
            {
                let set_to_folder = Link {
                    target: in_folder.source.clone(),
                    ..link.clone()
                };
                if let Some(ends) = Ends::read(self.transaction, &set_to_folder)? {
                    self.check_same_patient(&association.id, &ends.source, &ends.target);
                }
            }
            _ => self.report(Violation::WrongEnds(association.id.clone())),
        }
        Ok(())
    }

    /// Checks that the SubmissionSetStatus says whether the entry is new or was registered before.
    fn check_set_status(&mut self, association: &RegistryObject, entry: &RegistryObject) {
        let expected = if self.submission.contains(&entry.id) {
            "Original"
        } else {
            "Reference"
        };
        if association.details.value("SubmissionSetStatus") != Some(expected) {
            self.report(Violation::SetStatus {
                id: association.id.clone(),
                expected,
            });
        }
    }

    /// Checks that an association from a folder to an entry is itself a member of the
    /// SubmissionSet.
    fn check_folder_membership(&mut self, id: &str) {
        if self.submission.membership(id).is_none() {
            self.report(Violation::NotAMember(id.to_owned()));
        }
    }

    /// Checks a relationship between two entries. Its source must be new, and the target of a
    /// replacement or snapshot must have been registered before.
    fn check_relationship(&mut self, id: &str, link: &Link) -> Result<(), Error> {
        if !self.submission.contains(&link.source) {
            self.report(Violation::unresolved(id, &link.source));
        }
        let needs_registered_target =
            matches!(link.kind.as_str(), RPLC | XFRM_RPLC | IS_SNAPSHOT_OF);
        if needs_registered_target && self.submission.contains(&link.target) {
            self.report(Violation::unresolved(id, &link.target));
        }
        // A transformation cannot have an addendum (TF-3 4.2.2.2.1).
        if link.kind == APND && self.is_transformation(&link.target)? {
            self.report(Violation::AddendumToTransformation(id.to_owned()));
        }
        Ok(())
    }

    /// Whether an entry is a transformation of another.
    fn is_transformation(&self, entry_id: &str) -> Result<bool, Error> {
        let associations = records::approved_associations(self.transaction, entry_id)?;
        Ok(associations
            .iter()
            .any(|other| other.link.kind == XFRM && other.link.source == entry_id))
    }
}
