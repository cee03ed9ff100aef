//! The contents of `expected.json.gz`: what the release showed and sent.

use std::collections::BTreeMap;

use serde::Deserialize;

use crate::support::Value;

/// The record of one installation. Unknown fields are refused, so that none goes unchecked.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Expected {
    /// The exchanges, by the last segment of the address that they deliver to.
    pub exchanges: BTreeMap<String, Exchange>,
    /// The answers of the admin API, by path.
    pub api: BTreeMap<String, Value>,
    /// The passwords of the console accounts, by name.
    pub passwords: BTreeMap<String, String>,
    /// The uniqueIds of the documents that each partner under review may retrieve.
    pub releases: BTreeMap<String, Vec<String>>,
    /// The peers that are asked again after the start, each with the NameID of the assertion that it must get.
    pub still_sends: BTreeMap<String, String>,
    /// The embedded registry's answers, if the installation has one.
    pub registry: Option<Registry>,
}

/// One stored exchange.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Exchange {
    /// Its view in the admin API, without what changes with time.
    pub shown: Value,
    /// The steps that bring it to its end.
    pub finish: Vec<Step>,
    /// The messages that its requester then gets, in order, in the form of [`super::summary::summarize`].
    pub delivers: Vec<Value>,
}

impl Exchange {
    pub fn id(&self) -> &str {
        self.shown["id"].as_str().unwrap()
    }

    /// The URL that it delivers to.
    pub fn endpoint(&self) -> &str {
        self.shown["endpoint"].as_str().unwrap()
    }

    /// Whether it stays in the store after its end. One that nobody deferred is removed at once.
    pub fn is_kept_when_done(&self) -> bool {
        let is_results = |message: &Value| {
            message["action"]
                .as_str()
                .unwrap()
                .ends_with("DeferredResults")
        };
        self.shown["state"] == "done" || self.delivers.iter().any(is_results)
    }
}

/// One step towards the end of an exchange.
#[derive(Deserialize)]
#[serde(untagged)]
pub enum Step {
    /// An operator posts to this path of the admin API, in which `{id}` stands for the exchange's id.
    Operator { post: String },
    /// A partner sends Deferred Results.
    Partner(DeferredResults),
}

/// The Deferred Results that a partner sends for one leg.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DeferredResults {
    pub partner: String,
    pub kind: Kind,
    /// The id of the leg, which is the requestId.
    pub leg: String,
    pub unique_ids: Vec<String>,
    /// Why more will follow. Final results have no reason.
    pub reason: Option<String>,
    /// Present if this repeats a message that the release had already taken.
    pub message_id: Option<String>,
}

/// What an exchange asked for.
#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Query,
    Retrieve,
}

/// What the embedded registry and repository held.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Registry {
    /// The ids of the listed patients.
    pub listed: Vec<String>,
    /// The uniqueId of an entry that has several versions.
    pub versioned: String,
    /// Stored queries, by a descriptive name.
    pub queries: BTreeMap<String, StoredQuery>,
    /// The response to a retrieve of all documents.
    pub retrieved: Value,
}

/// A stored query and its answer.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct StoredQuery {
    pub id: String,
    /// Each value is a string or a number.
    pub parameters: BTreeMap<String, Value>,
    pub answer: Value,
}
