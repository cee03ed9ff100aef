//! The embedded Document Registry and Document Repository, with versioned metadata.
//!
//! Section numbers are those of the ITI Technical Framework, Volume 2, unless they say TF-3.
//! 3.57 is in the XDS Metadata Update supplement.

mod metadata;
mod query;
mod records;
mod register;
mod remove;
mod repository;
mod submission;
mod update;
mod violation;

use std::path::Path;

use chrono::Utc;
pub use disk::Error;
use disk::{Database, Transaction};

use soap::xml::Element;
use xds::{AdhocQueryRequest, Dtm, HomeCommunityId, RegistryError, RegistryResponse, Results};

use crate::submission::Submission;
use crate::violation::{Refusal, Violation};

/// 2 reads 1 as it is, and adds values in pieces and files in packs.
const FORMAT: u32 = 2;

#[derive(Clone)]
pub struct Registry {
    database: Database,
}

/// A community's choices.
#[derive(Clone, Debug)]
pub struct Policy {
    pub repository_id: String,
    /// Refuse metadata about patients who were not added.
    pub listed_patients_only: bool,
    pub locks: rmu::Locks,
}

/// The transactions that submit metadata.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    /// ITI-42, and the registry's part of ITI-41.
    Register,
    /// ITI-61.
    RegisterOnDemand,
    /// ITI-57.
    Update,
    /// ITI-92.
    RestrictedUpdate,
}

/// Metadata that was read from a RegistryObjectList, or the reason why it could not be.
pub struct Metadata(Result<Vec<xds::rim::RegistryObject>, Violation>);

impl From<Vec<xds::rim::RegistryObject>> for Metadata {
    fn from(objects: Vec<xds::rim::RegistryObject>) -> Self {
        Self(Ok(objects))
    }
}

impl Metadata {
    pub fn read(list: Element<'_>) -> Self {
        Self(xds::rim::read_list(list).map_err(Violation::Unreadable))
    }
}

impl Registry {
    pub async fn open(directory: &Path) -> Result<Self, Error> {
        let directory = directory.to_owned();
        Ok(Self {
            database: disk::blocking(move || Database::open(&directory, FORMAT)).await?,
        })
    }

    pub fn database(&self) -> &Database {
        &self.database
    }

    /// ITI-18. The objects carry `home` if it is given.
    pub async fn query<C: Send + 'static>(
        &self,
        request: AdhocQueryRequest,
        home: Option<HomeCommunityId>,
    ) -> Result<Results<C>, Error> {
        self.database
            .read(move |transaction| query::run(transaction, &request, home.as_ref()))
            .await
    }

    /// ITI-42, 57, 61 or 92: all of it, durably, or nothing.
    pub async fn submit(
        &self,
        operation: Operation,
        metadata: Metadata,
        policy: &Policy,
    ) -> Result<RegistryResponse, Error> {
        let (submission, policy) = (metadata.0.map(Submission::new), policy.clone());
        self.change(move |transaction| apply(transaction, operation, submission?, &policy))
            .await
    }

    /// ITI-62.
    pub async fn remove_metadata(&self, ids: Vec<String>) -> Result<RegistryResponse, Error> {
        self.change(move |transaction| remove::metadata(transaction, &ids))
            .await
    }

    /// Makes patients known. Returns how many were not known before.
    pub async fn add_patients(&self, ids: Vec<String>) -> Result<usize, Error> {
        let add = move |transaction: &mut Transaction<'_>| {
            ids.iter().try_fold(0, |added, id| {
                Ok(added + usize::from(records::list_patient(transaction, id)?))
            })
        };
        self.database.write(add).await
    }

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

fn apply(
    transaction: &mut Transaction<'_>,
    operation: Operation,
    mut submission: Submission,
    policy: &Policy,
) -> Result<(), Refusal> {
    let now = Dtm::at(Utc::now());
    submission.check(transaction, operation, policy)?;
    match operation {
        Operation::Register | Operation::RegisterOnDemand => {
            register::apply(transaction, &mut submission, &now)?
        }
        Operation::Update => update::apply(transaction, &mut submission, None, &now)?,
        Operation::RestrictedUpdate => {
            update::apply(transaction, &mut submission, Some(&policy.locks), &now)?
        }
    }
    let errors: Vec<RegistryError> = submission.into_errors();
    if errors.is_empty() {
        Ok(())
    } else {
        Err(Refusal::Errors(errors))
    }
}
