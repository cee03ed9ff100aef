//! The parameters that name objects by entryUUID, uniqueId or logicalID.

use disk::{Error, Transaction};
use xds::rim::RegistryObject;
use xds::{AdhocQueryRequest, ParameterError};

use super::parameters::alternatives;
use crate::records::{self, Kind};

/// The ways in which a stored query lets a request name objects.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Selector {
    /// By one entryUUID or one uniqueId.
    OneId,
    /// By entryUUIDs or by uniqueIds.
    ManyIds,
    /// By entryUUIDs, by uniqueIds or by logicalIDs.
    ManyIdsOrLogicalIds,
}

impl Selector {
    fn id_types(self) -> &'static [IdType] {
        match self {
            Self::OneId | Self::ManyIds => &[IdType::EntryUuid, IdType::UniqueId],
            Self::ManyIdsOrLogicalIds => &[IdType::EntryUuid, IdType::UniqueId, IdType::LogicalId],
        }
    }

    /// Lists the parameters of which a request must give one, for an error message.
    fn parameter_names(self, kind: Kind) -> String {
        let names: Vec<String> = self
            .id_types()
            .iter()
            .map(|id_type| id_type.parameter_name(kind))
            .collect();
        names.join(" or ")
    }
}

/// An attribute that identifies objects.
#[derive(Clone, Copy)]
enum IdType {
    EntryUuid,
    UniqueId,
    LogicalId,
}

impl IdType {
    fn parameter_name(self, kind: Kind) -> String {
        let stem = match kind {
            Kind::Entry => "$XDSDocumentEntry",
            Kind::Set => "$XDSSubmissionSet",
            Kind::Folder => "$XDSFolder",
        };
        let ending = match self {
            Self::EntryUuid => "EntryUUID",
            Self::UniqueId => "UniqueId",
            Self::LogicalId => "LogicalID",
        };
        format!("{stem}{ending}")
    }
}

/// The ids by which a request names objects.
pub struct Selection {
    id_type: IdType,
    ids: Vec<String>,
}

impl Selection {
    /// Reads the ids. The request must give exactly one of the parameters that `selector` allows.
    pub fn read(
        request: &AdhocQueryRequest,
        kind: Kind,
        selector: Selector,
    ) -> Result<Self, ParameterError> {
        let mut given = Vec::new();
        for &id_type in selector.id_types() {
            let ids = alternatives(request, &id_type.parameter_name(kind))?;
            if !ids.is_empty() {
                given.push(Self { id_type, ids });
            }
        }
        if given.len() > 1 {
            return Err(ParameterError::Exclusive(selector.parameter_names(kind)));
        }
        let Some(selection) = given.pop() else {
            return Err(ParameterError::Missing(selector.parameter_names(kind)));
        };
        if selector == Selector::OneId && selection.ids.len() > 1 {
            let name = selection.id_type.parameter_name(kind);
            return Err(ParameterError::Surplus(name));
        }
        Ok(selection)
    }

    /// Returns the stored objects of any kind that have these ids, lowest version first.
    pub fn objects(&self, transaction: &Transaction<'_>) -> Result<Vec<RegistryObject>, Error> {
        let mut objects = Vec::new();
        for id in &self.ids {
            match self.id_type {
                IdType::EntryUuid => {
                    if let Some(object) = records::get(transaction, id)? {
                        objects.push(object);
                    }
                }
                IdType::UniqueId => objects.extend(records::with_unique_id(transaction, id)?),
                IdType::LogicalId => objects.extend(records::versions(transaction, id)?),
            }
        }
        objects.sort_by_key(|object| object.version);
        Ok(objects)
    }
}
