//! Update Document Set (ITI-57, 3.57.4.1.3) and its restricted form (ITI-92, 3.92.4.1.3.4).
//!
//! An update follows the plan of 3.57.4.1.3.1.1: it stores every new version, then connects them,
//! and only then looks at patient ids. Each submodule holds one operation or step.

mod new_version;
mod propagation;
mod reconciliation;
mod status;
mod submit_association;

use std::collections::{BTreeMap, HashSet};

use disk::{Error, Transaction};
use xds::Dtm;
use xds::rim::association::{HAS_MEMBER, SUBMIT_ASSOCIATION, UPDATE_AVAILABILITY_STATUS};
use xds::rim::{Class, Link, RegistryObject};

use crate::association::Ends;
use crate::submission::Submission;
use crate::violation::Violation;
use crate::writes;

/// Which of the two update transactions a submission came in.
#[derive(Clone, Copy)]
pub enum Mode<'a> {
    /// Update Document Set (ITI-57).
    Unrestricted,
    /// Restricted Update Document Set (ITI-92), which may not change the locked attributes.
    Restricted(&'a rmu::Locks),
}

/// Applies a submission as an update, and records in it the rules that it breaks.
pub fn apply(
    transaction: &mut Transaction<'_>,
    submission: &mut Submission,
    mode: Mode<'_>,
    now: &Dtm,
) -> Result<(), Error> {
    if let Mode::Restricted(_) = mode {
        let violations = rmu::check_request(&submission.objects);
        if !violations.is_empty() {
            submission.report(violations);
            return Ok(());
        }
    }

    let mut update = Update {
        transaction,
        submission,
        mode,
        now,
        successors: BTreeMap::new(),
        status_changed: HashSet::new(),
        to_reconcile: Vec::new(),
        violations: Vec::new(),
        restricted_violations: Vec::new(),
    };
    update.store_objects()?;
    update.apply_associations()?;
    update.propagate_associations()?;
    update.reconcile_patient_ids()?;

    let Update {
        violations,
        restricted_violations,
        ..
    } = update;
    submission.report(restricted_violations);
    submission.report(violations);
    Ok(())
}

/// One update in progress.
struct Update<'a, 't> {
    transaction: &'a mut Transaction<'t>,
    submission: &'a Submission,
    mode: Mode<'a>,
    now: &'a Dtm,
    /// The new versions, by the id of the version that each succeeds.
    successors: BTreeMap<String, Successor>,
    /// The lids of the objects for which a change of status has been requested.
    status_changed: HashSet<String>,
    /// The ids of the objects whose patient ids must be reconciled.
    to_reconcile: Vec<String>,
    violations: Vec<Violation>,
    /// The violations of ITI-92's own rules, which come before the others in the response.
    restricted_violations: Vec<rmu::Violation>,
}

/// A new version that this update has stored.
#[derive(Clone)]
struct Successor {
    id: String,
    /// Whether it inherits the associations of the version that it succeeds.
    propagates: bool,
}

impl Update<'_, '_> {
    /// Stores each DocumentEntry and Folder as a new version, and every other object as an
    /// original.
    fn store_objects(&mut self) -> Result<(), Error> {
        let mut updated_lids = HashSet::new();
        for object in &self.submission.objects {
            if !is_versioned(object) {
                writes::store_original(self.transaction, object, self.now)?;
            } else if updated_lids.insert(object.lid()) {
                self.add_version(object)?;
            } else {
                let reason = "it is the second update of one logical object";
                self.report(Violation::invalid_operation(&object.id, reason));
            }
        }
        Ok(())
    }

    /// Carries out the status changes and submitted associations, in the order of the request.
    /// Every association must be part of some operation.
    fn apply_associations(&mut self) -> Result<(), Error> {
        let submission = self.submission;
        let submitted_ids: HashSet<&str> = submission
            .associations()
            .filter(|(_, link)| link.kind == SUBMIT_ASSOCIATION && submission.is_from_set(link))
            .map(|(_, link)| link.target.as_str())
            .collect();
        for (association, link) in submission.associations() {
            let id = association.id.as_str();
            if triggers_operation_on_target(submission, id, link) {
                // The operation is carried out for the target itself.
                continue;
            }
            if link.kind == UPDATE_AVAILABILITY_STATUS && submission.is_from_set(link) {
                self.change_status(association, link)?;
            } else if submitted_ids.contains(id) {
                self.submit_association(id, link)?;
            } else {
                let reason = "this association triggers nothing";
                self.report(Violation::invalid_operation(id, reason));
            }
        }
        Ok(())
    }

    /// Returns the id of the version that succeeds `id` in this update, or else `id` itself.
    fn newest_id<'s>(&'s self, id: &'s str) -> &'s str {
        match self.successors.get(id) {
            Some(successor) => &successor.id,
            None => id,
        }
    }

    fn report(&mut self, violation: Violation) {
        self.violations.push(violation);
    }
}

/// Whether this is a DocumentEntry or a Folder, the two kinds of object that get new versions.
fn is_versioned(object: &RegistryObject) -> bool {
    matches!(object.class, Class::DocumentEntry { .. } | Class::Folder)
}

/// Whether the association `id` joins the SubmissionSet to a new version or to another association
/// of the submission, with the type that the operation on such a target requires.
fn triggers_operation_on_target(submission: &Submission, id: &str, link: &Link) -> bool {
    if !submission.is_from_set(link) {
        return false;
    }
    let mut targets = submission
        .objects
        .iter()
        .filter(|object| object.id == link.target);
    match link.kind.as_str() {
        HAS_MEMBER => targets.any(is_versioned),
        SUBMIT_ASSOCIATION => targets.any(|target| target.link().is_some() && target.id != id),
        _ => false,
    }
}

/// Whether an association makes its target a member of a SubmissionSet by reference. No other
/// association may cross from one patient to another (TF-3 4.2.2.1.1).
fn is_membership_by_reference(association: &RegistryObject, ends: &Ends) -> bool {
    association
        .link()
        .is_some_and(|link| link.kind == HAS_MEMBER)
        && ends.source.class == Class::SubmissionSet
        && association.details.value("SubmissionSetStatus") == Some("Reference")
}
