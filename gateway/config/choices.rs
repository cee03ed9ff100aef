//! The settings that are one of a few words, in the file and in the resolved configuration alike.

use serde::Deserialize;

/// How a partner's id for a patient is found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PatientIds {
    /// The partner is asked with the consumer's id.
    Same,
    /// The id is in the gateway's own cross-reference.
    Table,
    /// The PIX manager is asked for the id.
    Pix,
}

/// A group of transactions that a consumer or a partner may be allowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Permission {
    /// ITI-18 or ITI-38.
    Query,
    /// ITI-43 or ITI-39.
    Retrieve,
    /// ITI-92.
    Update,
    /// ITI-41, ITI-42 and ITI-61, for consumers only.
    Submit,
    /// ITI-57, ITI-62 and ITI-86, for consumers only.
    Administer,
}

/// How the Responding Gateway answers. docs/deferred.md describes each way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Answer {
    Immediate,
    WhenSlow,
    Archive,
    Review,
}
