//! Register Document Set-b (ITI-42, 3.42.4.1.3), whose rules ITI-41 and ITI-61 share.

mod associations;
mod objects;
mod replacement;

use disk::{Error, Transaction};
use xds::Dtm;
use xds::rim::association::{HAS_MEMBER, RPLC, XFRM_RPLC};
use xds::rim::{Class, RegistryObject};

use crate::association::PatientMismatch;
use crate::submission::Submission;
use crate::violation::Violation;
use crate::writes;

/// Stores a submission's objects as originals, and records in it the rules that they break.
pub fn apply(
    transaction: &mut Transaction<'_>,
    submission: &mut Submission,
    now: &Dtm,
) -> Result<(), Error> {
    let mut registration = Registration {
        transaction,
        submission,
        now,
        violations: Vec::new(),
    };
    registration.run()?;
    let violations = registration.violations;
    submission.report(violations);
    Ok(())
}

/// One registration in progress. The submodules add its steps.
struct Registration<'a, 't> {
    transaction: &'a mut Transaction<'t>,
    submission: &'a Submission,
    now: &'a Dtm,
    violations: Vec<Violation>,
}

impl Registration<'_, '_> {
    fn run(&mut self) -> Result<(), Error> {
        let submission = self.submission;
        for object in &submission.objects {
            if object.is_entry() || object.class == Class::Folder {
                self.check_entry_or_folder(object)?;
            }
        }
        for object in &submission.objects {
            writes::store_original(self.transaction, object, self.now)?;
        }
        for (association, link) in submission.associations() {
            self.check_association(association, link)?;
        }
        // This comes last, because the checks are about the statuses that objects had before.
        self.apply_side_effects()
    }

    /// Makes the changes that the new associations cause in the objects that they join.
    fn apply_side_effects(&mut self) -> Result<(), Error> {
        let submission = self.submission;
        for (association, link) in submission.associations() {
            match link.kind.as_str() {
                HAS_MEMBER if !submission.is_from_set(link) => {
                    writes::touch_folder(self.transaction, &link.source, self.now)?;
                }
                RPLC | XFRM_RPLC => self.replace(&association.id, link)?,
                _ => {}
            }
        }
        Ok(())
    }

    fn report(&mut self, violation: Violation) {
        self.violations.push(violation);
    }

    /// Reports the association `id` if these two objects belong to different patients.
    fn check_same_patient(&mut self, id: &str, first: &RegistryObject, second: &RegistryObject) {
        if let Some(patients) = PatientMismatch::between(first, second) {
            self.report(Violation::TwoPatients {
                id: id.to_owned(),
                patients,
            });
        }
    }
}
