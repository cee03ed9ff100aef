//! Association propagation, by which a new version inherits the associations of the version that it
//! succeeds (3.57.4.1.3.3.1.5, 3.57.4.1.3.3.3.5, 3.92.4.1.3.4.1).

use std::collections::HashSet;

use disk::Error;
use xds::rim::association::HAS_MEMBER;
use xds::rim::{Class, DEPRECATED, Link, RegistryObject};

use super::{Mode, Update, is_membership_by_reference};
use crate::association::Ends;
use crate::records::{self, Association};
use crate::violation::Violation;
use crate::writes;

impl Update<'_, '_> {
    /// Propagates associations to every new version that has not declined them.
    pub(super) fn propagate_associations(&mut self) -> Result<(), Error> {
        // An association between two updated objects is met twice, but is propagated only once.
        let mut propagated = HashSet::new();
        for (predecessor_id, successor) in self.successors.clone() {
            if !successor.propagates {
                continue;
            }
            for association in records::approved_associations(self.transaction, &predecessor_id)? {
                self.propagate(association, &successor.id, &mut propagated)?;
            }
        }
        Ok(())
    }

    /// Gives a new version one association of its predecessor, if it is one that is inherited.
    fn propagate(
        &mut self,
        association: Association,
        successor_id: &str,
        propagated: &mut HashSet<Link>,
    ) -> Result<(), Error> {
        let Association {
            link: old_link,
            object: association,
        } = association;
        if self.declines_propagation(&old_link.source)
            || self.declines_propagation(&old_link.target)
        {
            let reason = "a related update has another AssociationPropagation";
            self.report(Violation::invalid_operation(successor_id, reason));
            return Ok(());
        }
        let link = Link {
            source: self.newest_id(&old_link.source).to_owned(),
            target: self.newest_id(&old_link.target).to_owned(),
            kind: old_link.kind,
        };
        let Some(ends) = Ends::read(self.transaction, &link)? else {
            return Ok(());
        };
        let other_end = if link.source == successor_id {
            &ends.target
        } else {
            &ends.source
        };

        // If the other end is an outdated version, its own successor has the association by now.
        let other_end_is_latest = records::is_latest(self.transaction, other_end)?;
        // Only ITI-92 moves a SubmissionSet's reference to the new version.
        let moves_reference = matches!(self.mode, Mode::Restricted(_))
            && is_membership_by_reference(&association, &ends);
        let is_inherited = moves_reference || (ends.are_valid_for(&link) && other_end_is_latest);
        if !is_inherited || !propagated.insert(link.clone()) {
            return Ok(());
        }

        if moves_reference {
            records::set_status(self.transaction, &association.id, DEPRECATED)?;
            self.store_copy(association, link)
        } else if link.kind == HAS_MEMBER {
            self.propagate_folder_membership(&link, other_end)
        } else {
            self.store_copy(association, link)
        }
    }

    /// Whether this update gives the object a new version whose AssociationPropagation is `no`.
    fn declines_propagation(&self, id: &str) -> bool {
        self.successors
            .get(id)
            .is_some_and(|successor| !successor.propagates)
    }

    /// Puts the entry in the folder again. A folder's new version does not inherit deprecated
    /// entries.
    fn propagate_folder_membership(
        &mut self,
        link: &Link,
        other_end: &RegistryObject,
    ) -> Result<(), Error> {
        if other_end.is_entry() && other_end.is_deprecated() {
            return Ok(());
        }
        let set_id = &self.submission.set_id;
        writes::add_to_folder(
            self.transaction,
            set_id,
            &link.source,
            &link.target,
            self.now,
        )
    }

    /// Stores a copy of an association, with new ids and the ends that `link` names.
    fn store_copy(&mut self, association: RegistryObject, link: Link) -> Result<(), Error> {
        let mut copy = RegistryObject {
            class: Class::Association(link),
            ..association
        };
        copy.renew_ids();
        writes::store_original(self.transaction, &copy, self.now)
    }
}
