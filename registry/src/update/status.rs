//! The operations that change the availabilityStatus of a DocumentEntry, a Folder or an association
//! (3.57.4.1.3.3.2, 3.57.4.1.3.3.4, 3.57.4.1.3.3.5).

use disk::Error;
use xds::rim::{APPROVED, Class, DEPRECATED, Link, RegistryObject};

use super::Update;
use crate::association::Ends;
use crate::records;
use crate::violation::Violation;

/// The change that an UpdateAvailabilityStatus association asks for.
struct StatusChange<'a> {
    original: &'a str,
    new: &'a str,
}

impl<'a> StatusChange<'a> {
    /// Reads the change. Returns `None` unless it is from one of Approved and Deprecated to the
    /// other, and the association has no further slots except extra metadata.
    fn read(trigger: &'a RegistryObject) -> Option<Self> {
        for slot in &trigger.details.slots {
            let is_status = matches!(slot.name.as_str(), "OriginalStatus" | "NewStatus");
            if !is_status && !slot.name.starts_with("urn:") {
                return None;
            }
        }
        let original = trigger.details.value("OriginalStatus")?;
        let new = trigger.details.value("NewStatus")?;
        match (original, new) {
            (APPROVED, DEPRECATED) | (DEPRECATED, APPROVED) => Some(Self { original, new }),
            _ => None,
        }
    }
}

impl Update<'_, '_> {
    /// Changes the status of the target of an UpdateAvailabilityStatus association, or reports the
    /// first rule that forbids it.
    pub(super) fn change_status(
        &mut self,
        trigger: &RegistryObject,
        link: &Link,
    ) -> Result<(), Error> {
        let id = &trigger.id;
        let Some(change) = StatusChange::read(trigger) else {
            let reason =
                "it needs an OriginalStatus and another NewStatus, and no other annotation";
            self.report(Violation::invalid_operation(id, reason));
            return Ok(());
        };
        // If this update also gives the target a new version, the change applies to that version
        // (3.57.4.1.3.1, rules 11 and 12).
        let target_id = self.newest_id(&link.target);
        let Some(target) = records::get(self.transaction, target_id)? else {
            let reason = "its target is not in the registry";
            self.report(Violation::precondition(id, reason));
            self.report(Violation::unresolved(id, &link.target));
            return Ok(());
        };

        if !self.has_changeable_status(&target)? {
            let reason = "the status of a SubmissionSet and its associations cannot change";
            self.report(Violation::precondition(id, reason));
        } else if !self.status_changed.insert(target.lid().to_owned()) {
            let reason = "it is the second status change of one logical object";
            self.report(Violation::invalid_operation(id, reason));
        } else if !records::is_latest(self.transaction, &target)? {
            let reason = "its target is not the latest version";
            self.report(Violation::precondition(id, reason));
        } else if target.status.as_deref() != Some(change.original) {
            let reason = "its target's status is not the OriginalStatus";
            self.report(Violation::precondition(id, reason));
        } else {
            records::set_status(self.transaction, &target.id, change.new)?;
            self.to_reconcile.push(target.id);
        }
        Ok(())
    }

    /// Whether an object's status may change. That of a SubmissionSet may not, and that of an
    /// association only if it is a folder membership or a relationship.
    fn has_changeable_status(&self, object: &RegistryObject) -> Result<bool, Error> {
        let Some(link) = object.link() else {
            return Ok(object.class != Class::SubmissionSet);
        };
        let ends = Ends::read(self.transaction, link)?;
        Ok(ends.is_some_and(|ends| ends.are_valid_for(link)))
    }
}
