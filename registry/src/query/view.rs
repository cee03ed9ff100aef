//! The registry as one request may see it. Every lookup starts from an index, never from a scan.

use disk::{Error, Transaction};
use xds::rim::{Class, Link, OFFLINE, RegistryObject};
use xds::{AdhocQueryRequest, ParameterError};

use super::criteria;
use super::filter::Filter;
use super::parameters::invalid;
use super::selection::{Selection, Selector};
use crate::records::{self, Kind};
use crate::violation::Refusal;

/// The value of `$MetadataLevel`, which says whether the consumer knows about metadata updates.
#[derive(Clone, Copy, PartialEq, Eq)]
enum MetadataLevel {
    /// Level 1, the default: what only an update can cause is hidden (3.18.4.1.2.3.5.1.1).
    HideUpdates,
    /// Level 2: nothing is hidden.
    ShowUpdates,
}

impl MetadataLevel {
    fn read(request: &AdhocQueryRequest) -> Result<Self, ParameterError> {
        match request.value("$MetadataLevel")?.as_deref() {
            None | Some("1") => Ok(Self::HideUpdates),
            Some("2") => Ok(Self::ShowUpdates),
            Some(_) => Err(invalid("$MetadataLevel", "1 or 2")),
        }
    }
}

/// How a query came to an object. At level 1 this decides whether a deprecated folder is visible.
#[derive(Clone, Copy, PartialEq, Eq)]
enum FoundBy {
    /// By a search of a patient's objects, which always names the statuses that it wants.
    PatientAndStatus,
    /// By an id, either in the request or in an association.
    Id,
}

/// Looks objects up for one request, and leaves out those that it may not see.
pub struct View<'a, 't> {
    transaction: &'a Transaction<'t>,
    /// The request that is being answered.
    pub request: &'a AdhocQueryRequest,
    level: MetadataLevel,
    association_filter: Filter<'a>,
}

impl<'a, 't> View<'a, 't> {
    /// Reads the parameters that apply to every stored query.
    pub fn new(
        transaction: &'a Transaction<'t>,
        request: &'a AdhocQueryRequest,
    ) -> Result<Self, ParameterError> {
        let level = MetadataLevel::read(request)?;
        let association_filter = criteria::association_status(request)?;
        Ok(Self {
            transaction,
            request,
            level,
            association_filter,
        })
    }

    /// Returns the object with this id.
    pub fn get(&self, id: &str) -> Result<Option<RegistryObject>, Error> {
        match records::get(self.transaction, id)? {
            Some(object) if self.is_visible(&object, FoundBy::Id)? => Ok(Some(object)),
            _ => Ok(None),
        }
    }

    /// Returns the objects of one kind that belong to the request's patient and pass the filter.
    pub fn of_patient(
        &self,
        kind: Kind,
        filter: &Filter<'_>,
    ) -> Result<Vec<RegistryObject>, Refusal> {
        let patient_id = match self.request.patient()? {
            Some(patient) => patient.to_string(),
            None => String::new(),
        };
        let matching = records::of_patient(self.transaction, &patient_id, kind)?
            .into_iter()
            .filter(|object| filter.passes(object));
        Ok(self.keep_visible(matching, FoundBy::PatientAndStatus)?)
    }

    /// Returns the objects of one kind that the request names by their ids.
    pub fn selected(&self, kind: Kind, selector: Selector) -> Result<Vec<RegistryObject>, Refusal> {
        let selection = Selection::read(self.request, kind, selector)?;
        let matching = selection
            .objects(self.transaction)?
            .into_iter()
            .filter(|object| Kind::of(object) == Some(kind));
        Ok(self.keep_visible(matching, FoundBy::Id)?)
    }

    /// Returns the associations that have one of these objects at either end.
    pub fn associations(&self, end_ids: &[String]) -> Result<Vec<RegistryObject>, Error> {
        self.associations_where(end_ids, |_| true)
    }

    /// Returns those of the [`Self::associations`] whose link is wanted.
    pub fn associations_where(
        &self,
        end_ids: &[String],
        is_wanted: impl Fn(&Link) -> bool,
    ) -> Result<Vec<RegistryObject>, Error> {
        let mut associations = Vec::new();
        for id in end_ids {
            associations.extend(records::associations(self.transaction, id)?);
        }
        let matching = associations
            .into_iter()
            .filter(|association| self.association_filter.passes(association))
            .filter(|association| association.link().is_some_and(&is_wanted));
        self.keep_visible(matching, FoundBy::Id)
    }

    fn keep_visible(
        &self,
        objects: impl Iterator<Item = RegistryObject>,
        found_by: FoundBy,
    ) -> Result<Vec<RegistryObject>, Error> {
        let mut visible = Vec::new();
        for object in objects {
            if self.is_visible(&object, found_by)? {
                visible.push(object);
            }
        }
        Ok(visible)
    }

    /// Whether the request's metadata level lets it see an object (3.18.4.1.2.3.5.1.1).
    fn is_visible(&self, object: &RegistryObject, found_by: FoundBy) -> Result<bool, Error> {
        if self.level == MetadataLevel::ShowUpdates {
            return Ok(true);
        }
        match object.class {
            Class::DocumentEntry { .. } if object.document_availability() == OFFLINE => Ok(false),
            Class::DocumentEntry { .. } => records::is_latest(self.transaction, object),
            Class::Folder if found_by == FoundBy::PatientAndStatus => {
                records::is_latest(self.transaction, object)
            }
            _ => Ok(!object.is_deprecated()),
        }
    }
}
