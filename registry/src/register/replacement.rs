//! What happens when a new DocumentEntry replaces a registered one (3.42.4.1.3.5).

use disk::Error;
use xds::rim::association::{APND, HAS_MEMBER, XFRM};
use xds::rim::{Class, DEPRECATED, Link};

use super::Registration;
use crate::association::Ends;
use crate::records::{self, Association};
use crate::violation::Violation;
use crate::writes;

impl Registration<'_, '_> {
    /// Deprecates the replaced entry with its addenda and transformations, and puts the replacement
    /// in the replaced entry's folders. `id` and `link` are those of the replacing association.
    pub(super) fn replace(&mut self, id: &str, link: &Link) -> Result<(), Error> {
        let Some(ends) = Ends::read(self.transaction, link)? else {
            return Ok(());
        };
        let replacement = ends.source;
        let replaced = ends.target;
        if replaced.is_deprecated() {
            self.report(Violation::deprecated_end(id, &replaced.id));
            return Ok(());
        }
        records::set_status(self.transaction, &replaced.id, DEPRECATED)?;

        // The submission itself may have put the replacement in some of the folders.
        let already_linked: Vec<String> =
            records::approved_associations(self.transaction, &replacement.id)?
                .into_iter()
                .map(|association| association.link.source)
                .collect();
        for Association { link, .. } in
            records::approved_associations(self.transaction, &replaced.id)?
        {
            let Some(source) = records::get(self.transaction, &link.source)? else {
                continue;
            };
            if source.is_deprecated() || link.target != replaced.id || source.id == replacement.id {
                continue;
            }
            match link.kind.as_str() {
                APND | XFRM => records::set_status(self.transaction, &source.id, DEPRECATED)?,
                HAS_MEMBER
                    if source.class == Class::Folder && !already_linked.contains(&source.id) =>
                {
                    let set_id = &self.submission.set_id;
                    writes::add_to_folder(
                        self.transaction,
                        set_id,
                        &source.id,
                        &replacement.id,
                        self.now,
                    )?;
                    self.check_same_patient(id, &source, &replacement);
                }
                _ => {}
            }
        }
        Ok(())
    }
}
