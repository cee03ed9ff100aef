//! The two objects that an association joins, and the tests on them that all transactions share.

use std::fmt;

use disk::{Error, Transaction};
use xds::rim::association::{HAS_MEMBER, IS_SNAPSHOT_OF, RELATIONSHIPS};
use xds::rim::{Class, Link, RegistryObject, entry};

use crate::records;

/// The two objects that an association joins.
pub struct Ends {
    /// The association's sourceObject.
    pub source: RegistryObject,
    /// The association's targetObject.
    pub target: RegistryObject,
}

impl Ends {
    /// Reads both ends. Returns `None` if one is not stored; [`missing_end`] tells which.
    pub fn read(transaction: &Transaction<'_>, link: &Link) -> Result<Option<Self>, Error> {
        let source = records::get(transaction, &link.source)?;
        let target = records::get(transaction, &link.target)?;
        match (source, target) {
            (Some(source), Some(target)) => Ok(Some(Self { source, target })),
            _ => Ok(None),
        }
    }

    /// Returns the source and then the target.
    pub fn both(&self) -> [&RegistryObject; 2] {
        [&self.source, &self.target]
    }

    /// Whether `link` is a folder membership or a relationship, and these objects are of the kinds
    /// that it may join (TF-3 4.2.2).
    pub fn are_valid_for(&self, link: &Link) -> bool {
        let Self { source, target } = self;
        match link.kind.as_str() {
            HAS_MEMBER => source.class == Class::Folder && target.is_entry(),
            IS_SNAPSHOT_OF => {
                source.object_type() == Some(entry::STABLE)
                    && target.object_type() == Some(entry::ON_DEMAND)
            }
            kind => {
                RELATIONSHIPS.contains(&kind)
                    && source.is_entry()
                    && target.is_entry()
                    && source.id != target.id
            }
        }
    }

    /// Returns the patients of the two ends, if they differ.
    pub fn patient_mismatch(&self) -> Option<PatientMismatch> {
        PatientMismatch::between(&self.source, &self.target)
    }
}

/// Returns the id of the end that [`Ends::read`] did not find, or the source's if it found neither.
pub fn missing_end<'a>(transaction: &Transaction<'_>, link: &'a Link) -> Result<&'a str, Error> {
    if records::get(transaction, &link.source)?.is_none() {
        Ok(&link.source)
    } else {
        Ok(&link.target)
    }
}

/// The differing patient ids of two objects that should belong to one patient.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PatientMismatch {
    first: String,
    second: String,
}

impl PatientMismatch {
    /// Compares the patients of two objects. An object without a patient matches any other.
    pub fn between(first: &RegistryObject, second: &RegistryObject) -> Option<Self> {
        let first = first.patient_id()?;
        let second = second.patient_id()?;
        if first == second {
            return None;
        }
        Some(Self {
            first: first.to_owned(),
            second: second.to_owned(),
        })
    }
}

impl fmt::Display for PatientMismatch {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} and {}", self.first, self.second)
    }
}
