//! `work`: the staff queue.

use std::collections::HashMap;
use std::path::PathBuf;

use anyhow::Context;
use deferred_store::ExchangeId;
use http::Method;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use super::ConfigFile;
use super::api::{Api, with_parameters};
use super::table::{self, facts, line, table, time};
use crate::actors::responding::work::{Document, Item};
use crate::text::word;

#[derive(clap::Args)]
pub struct Work {
    #[command(subcommand)]
    action: Option<Action>,
    /// List at most so many, newest first
    #[arg(long, default_value = "100")]
    limit: std::num::NonZeroUsize,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show one, with what would be sent
    Show { id: ExchangeId },
    /// Release everything, or a part
    Release {
        id: ExchangeId,
        /// Release only these documents, each named by its uniqueId or its row
        #[arg(long, value_name = "ID", num_args = 1..)]
        only: Vec<String>,
        /// Keep the item open
        #[arg(long)]
        more: bool,
    },
    /// End it without sending anything more
    Refuse {
        id: ExchangeId,
        /// What the requester is told
        #[arg(long)]
        reason: String,
    },
    /// Tell the requester a new reason for the delay, or a new estimate
    Revise {
        id: ExchangeId,
        #[arg(long)]
        reason: Option<String>,
        /// Like 2027-01-31
        #[arg(long)]
        estimate: Option<String>,
    },
    /// Add a scan to an archive's item. No partner can see it until it is released
    Scan {
        id: ExchangeId,
        file: PathBuf,
        #[arg(long)]
        title: String,
        /// The date of the original
        #[arg(long)]
        created: String,
        /// The code of one of the types under [scans]
        #[arg(long = "type", value_name = "CODE")]
        kind: String,
        #[arg(long, value_parser = ["N", "R", "V"])]
        confidentiality: Option<String>,
        #[arg(long)]
        author: Option<String>,
        /// For a retrieve: which of the requested documents it is
        #[arg(long)]
        unique_id: Option<String>,
        /// Whose it is, unless the query or the requested document's own entry says so
        #[arg(long)]
        patient: Option<String>,
    },
    /// Delete a scan that has not been released
    DeleteScan {
        id: ExchangeId,
        /// The scan's uniqueId
        scan: String,
    },
}

impl Work {
    pub async fn run(self, file: &ConfigFile) -> anyhow::Result<()> {
        let api = Api::open(file).await?;
        let (answer, said): (Value, String) = match self.action {
            None => {
                let row = |item: &Item| {
                    let task = format!("{} {}", word(&item.policy), word(&item.kind));
                    [
                        item.id.to_string(),
                        task,
                        item.patient
                            .clone()
                            .unwrap_or_else(|| item.patients_in_words()),
                        item.asker().to_owned(),
                        time(item.deadline),
                    ]
                };
                return api
                    .list(
                        "/work",
                        &[],
                        self.limit.get(),
                        self.json,
                        ["ID", "TASK", "PATIENT", "ASKED BY", "DEADLINE"],
                        row,
                    )
                    .await;
            }
            Some(Action::Show { id }) => {
                let item = api.get(&format!("/work/{id}"), &[]).await?;
                if self.json {
                    table::json(&item)
                } else {
                    show(item)
                }
                return Ok(());
            }
            Some(Action::Release { id, only, more }) => {
                let body = if only.is_empty() {
                    json!({ "more": more })
                } else {
                    json!({ "more": more, "only": only })
                };
                let answer: Value = api.post(&format!("/work/{id}/release"), body).await?;
                let count = answer["released"].as_array().map_or(0, Vec::len);
                (answer, format!("Released {count} document(s)."))
            }
            Some(Action::Refuse { id, reason }) => (
                api.post(&format!("/work/{id}/refuse"), json!({ "reason": reason }))
                    .await?,
                "Refused.".to_owned(),
            ),
            Some(Action::Revise {
                id,
                reason,
                estimate,
            }) => (
                api.post(
                    &format!("/work/{id}/revise"),
                    json!({ "reason": reason, "estimate": estimate }),
                )
                .await?,
                "The requester is told.".to_owned(),
            ),
            Some(Action::Scan {
                id,
                file,
                title,
                created,
                kind,
                confidentiality,
                author,
                unique_id,
                patient,
            }) => {
                let required = [
                    ("title", title),
                    ("created", created),
                    ("type", kind),
                    (
                        "mime_type",
                        crate::admin::media_types::of_file(&file).to_owned(),
                    ),
                ];
                let optional = [
                    ("confidentiality", confidentiality),
                    ("author", author),
                    ("unique_id", unique_id),
                    ("patient", patient),
                ];
                let path = with_parameters(
                    &format!("/work/{id}/scans"),
                    &[
                        &required.map(|(name, value)| (name, Some(value)))[..],
                        &optional,
                    ]
                    .concat(),
                );
                let content = tokio::fs::read(&file)
                    .await
                    .with_context(|| format!("cannot read {}", file.display()))?;
                let answer: Value = api.send(Method::POST, &path, content).await?.json().await?;
                let said = format!(
                    "Added as {}.",
                    answer["unique_id"].as_str().unwrap_or_default()
                );
                (answer, said)
            }
            Some(Action::DeleteScan { id, scan }) => {
                let path = format!(
                    "/work/{id}/scans/{}",
                    utf8_percent_encode(&scan, NON_ALPHANUMERIC)
                );
                (
                    api.send(Method::DELETE, &path, Vec::new())
                        .await?
                        .json()
                        .await?,
                    "Deleted.".to_owned(),
                )
            }
        };
        if self.json {
            table::json(&answer)
        } else {
            line(said)
        }
        Ok(())
    }
}

fn show(item: Item) {
    let unverified = |claim: String| {
        if item.verified {
            claim
        } else {
            claim + " (not verified)"
        }
    };
    facts([
        (
            "Task",
            Some(format!("{} {}", word(&item.policy), word(&item.kind))),
        ),
        ("Asked by", Some(item.asker().to_owned())),
        (
            "Patient",
            Some(
                item.patient
                    .clone()
                    .unwrap_or_else(|| item.patients_in_words()),
            ),
        ),
        ("User", item.user.map(unverified)),
        ("Purpose", item.purpose.map(unverified)),
        ("Deadline", Some(time(item.deadline))),
        ("Told", item.reason),
        (
            "Estimate",
            item.estimate.map(|estimate| estimate.readable()),
        ),
        (
            "Also",
            (item.other_objects > 0).then(|| {
                format!(
                    "{} folders, submission sets and associations",
                    item.other_objects
                )
            }),
        ),
    ]);
    for package in &item.packages {
        let name = package.title.as_ref().unwrap_or(&package.unique_id);
        let patient = package.patient.as_deref().unwrap_or("not known");
        facts([("Package", Some(format!("{name}, patient {patient}")))]);
    }
    facts(
        item.problems
            .into_iter()
            .map(|problem| ("Problem", Some(problem))),
    );
    line("");
    let mut counts = HashMap::<&str, usize>::new();
    for document in &item.documents {
        *counts.entry(&document.entry.unique_id).or_default() += 1;
    }
    let row = |document: &Document| {
        let entry = document.entry.clone();
        let confidentiality = entry.confidentiality();
        // A uniqueId cannot tell the versions of one entry apart.
        let name = match counts.get(entry.unique_id.as_str()) {
            Some(2..) => format!("{} (row {})", entry.unique_id, document.row),
            _ => entry.unique_id,
        };
        [
            state_of(document),
            entry.patient.unwrap_or_else(|| "not known".to_owned()),
            entry.created.unwrap_or_default(),
            entry.title.unwrap_or_default(),
            entry.authors.join(", "),
            confidentiality,
            name,
        ]
    };
    table(
        [
            "STATE",
            "PATIENT",
            "DATE",
            "TITLE",
            "AUTHOR",
            "CONFIDENTIALITY",
            "UNIQUE ID",
        ],
        item.documents.iter().map(row),
    );
}

fn state_of(document: &Document) -> String {
    let state = if document.released {
        "sent"
    } else if document.withdrawn {
        "no longer current"
    } else if document.scan {
        "scanned"
    } else if document.available {
        "ready"
    } else {
        "not here"
    };
    if document.entry.is_deprecated() {
        format!("{state}, outdated")
    } else {
        state.to_owned()
    }
}
