//! The embedded Document Registry and Document Repository, with versioned metadata.
//!
//! [`Registry`] plays both actors over one database, and has a method for each transaction or
//! group of transactions. A submission is read into [`Metadata`], and is then applied as one
//! [`Operation`] under the community's [`Policy`].
//!
//! A change to metadata is one database transaction. Its objects are written while its rules are
//! checked, so that later rules can look them up, and any violation rolls all of it back. The order
//! of the checks is the order of the errors in the response. A request that breaks a rule gets such
//! a response; [`Error`] means that the database failed.
//!
//! Section numbers are those of the ITI Technical Framework, Volume 2, unless they say TF-3.
//! 3.57 is in the XDS Metadata Update supplement.

#![warn(missing_docs)]

mod association;
mod attributes;
mod query;
mod records;
mod register;
mod remove;
mod repository;
mod submission;
mod update;
mod violation;
mod writes;

use std::path::Path;

use chrono::Utc;
pub use disk::Error;
use disk::{Database, Transaction};
use soap::xml::Element;
use xds::rim::RegistryObject;
use xds::{AdhocQueryRequest, Dtm, HomeCommunityId, RegistryResponse, Results};

use crate::submission::Submission;
use crate::violation::{Refusal, Violation};

/// The version of the stored format. Version 2 reads version 1 as it is, and adds values in pieces
/// and files in packs.
const FORMAT: u32 = 2;

/// A Document Registry and a Document Repository that share one database. Clones share it too.
#[derive(Clone)]
pub struct Registry {
    database: Database,
}

/// The settings that a community chooses for its registry and repository.
#[derive(Clone, Debug)]
pub struct Policy {
    /// The repositoryUniqueId that provided documents are given.
    pub repository_id: String,
    /// Whether to refuse metadata about patients who were not added with
    /// [`Registry::add_patients`].
    pub listed_patients_only: bool,
    /// The attributes that a restricted update (ITI-92) may not change.
    pub locks: rmu::Locks,
}

/// The transactions that submit metadata.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    /// Register Document Set-b (ITI-42), which is also the registry's part of ITI-41.
    Register,
    /// Register On-Demand Document Entry (ITI-61).
    RegisterOnDemand,
    /// Update Document Set (ITI-57).
    Update,
    /// Restricted Update Document Set (ITI-92).
    RestrictedUpdate,
}

/// Metadata that was read from a RegistryObjectList, or the reason why it could not be.
pub struct Metadata {
    objects: Result<Vec<RegistryObject>, Violation>,
}

impl From<Vec<RegistryObject>> for Metadata {
    fn from(objects: Vec<RegistryObject>) -> Self {
        Self {
            objects: Ok(objects),
        }
    }
}

impl Metadata {
    /// Reads a RegistryObjectList. If it is unreadable, the submission's response will say why.
    pub fn read(list: Element<'_>) -> Self {
        Self {
            objects: xds::rim::read_list(list).map_err(Violation::Unreadable),
        }
    }

    fn into_submission(self) -> Result<Submission, Violation> {
        self.objects.map(Submission::new)
    }
}

impl Registry {
    /// Opens the registry that is stored in `directory`, or creates an empty one there.
    pub async fn open(directory: &Path) -> Result<Self, Error> {
        let directory = directory.to_owned();
        let database = disk::blocking(move || Database::open(&directory, FORMAT)).await?;
        Ok(Self { database })
    }

    /// Returns the underlying database, for backups and maintenance.
    pub fn database(&self) -> &Database {
        &self.database
    }

    /// Answers a Registry Stored Query (ITI-18). The objects carry `home` if it is given.
    pub async fn query<C: Send + 'static>(
        &self,
        request: AdhocQueryRequest,
        home: Option<HomeCommunityId>,
    ) -> Result<Results<C>, Error> {
        self.database
            .read(move |transaction| query::run(transaction, &request, home.as_ref()))
            .await
    }

    /// Applies a submission (ITI-42, ITI-57, ITI-61 or ITI-92). Either all of it is stored
    /// durably, or none of it is.
    pub async fn submit(
        &self,
        operation: Operation,
        metadata: Metadata,
        policy: &Policy,
    ) -> Result<RegistryResponse, Error> {
        let submission = metadata.into_submission();
        let policy = policy.clone();
        self.change(move |transaction| {
            apply_submission(transaction, operation, submission?, &policy)
        })
        .await
    }

    /// Removes the objects with these ids, either all of them or none (Remove Metadata, ITI-62).
    pub async fn remove_metadata(&self, ids: Vec<String>) -> Result<RegistryResponse, Error> {
        self.change(move |transaction| remove::remove_objects(transaction, &ids))
            .await
    }

    /// Adds patients to the list of known patients, and returns how many of them are new.
    pub async fn add_patients(&self, ids: Vec<String>) -> Result<usize, Error> {
        self.database
            .write(move |transaction| records::list_patients(transaction, &ids))
            .await
    }

    /// Makes a change in one transaction. If it is refused, it is rolled back and the response has
    /// its errors.
    async fn change(
        &self,
        change: impl FnOnce(&mut Transaction<'_>) -> Result<(), Refusal> + Send + 'static,
    ) -> Result<RegistryResponse, Error> {
        match self.database.write(change).await {
            Ok(()) => Ok(RegistryResponse::success()),
            Err(Refusal::Errors(errors)) => Ok(RegistryResponse::new(errors)),
            Err(Refusal::Store(error)) => Err(error),
        }
    }
}

/// Checks the rules that all submissions share, and then applies the operation with its own rules.
fn apply_submission(
    transaction: &mut Transaction<'_>,
    operation: Operation,
    mut submission: Submission,
    policy: &Policy,
) -> Result<(), Refusal> {
    let now = Dtm::at(Utc::now());
    submission.check(transaction, operation, policy)?;
    match operation {
        Operation::Register | Operation::RegisterOnDemand => {
            register::apply(transaction, &mut submission, &now)?;
        }
        Operation::Update => {
            let mode = update::Mode::Unrestricted;
            update::apply(transaction, &mut submission, mode, &now)?;
        }
        Operation::RestrictedUpdate => {
            let mode = update::Mode::Restricted(&policy.locks);
            update::apply(transaction, &mut submission, mode, &now)?;
        }
    }
    let errors = submission.into_errors();
    if errors.is_empty() {
        Ok(())
    } else {
        Err(Refusal::Errors(errors))
    }
}
