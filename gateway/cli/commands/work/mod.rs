//! The `work` command lists the requests that wait for staff, and decides on them.

mod view;

use std::path::PathBuf;

use anyhow::Context;
use deferred_store::ExchangeId;
use http::Method;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use super::api::{Api, with_parameters};
use super::config_file::ConfigFile;
use crate::admin::media_types;
use crate::cli::output::{Format, print_json, print_line};

/// The arguments of `work`, which lists the work items if no action is given.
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

/// What `work` can do with one work item.
#[derive(clap::Subcommand)]
enum Action {
    /// Show one, with what would be sent
    Show { id: ExchangeId },
    /// Release everything, or a part
    Release(Release),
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
    Scan(Scan),
    /// Delete a scan that has not been released
    DeleteScan {
        id: ExchangeId,
        /// The scan's uniqueId
        scan: String,
    },
}

/// The arguments of `work release`.
#[derive(clap::Args)]
struct Release {
    id: ExchangeId,
    /// Release only these documents, each named by its uniqueId or its row
    #[arg(long, value_name = "ID", num_args = 1..)]
    only: Vec<String>,
    /// Keep the item open
    #[arg(long)]
    more: bool,
}

/// The arguments of `work scan`.
#[derive(clap::Args)]
struct Scan {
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
}

/// The outcome of an action that changed a work item, in both output formats.
struct Confirmation {
    /// The admin API's answer, which `--json` prints.
    answer: Value,
    /// The sentence that is printed otherwise.
    message: String,
}

impl Work {
    pub async fn run(self, file: &ConfigFile) -> anyhow::Result<()> {
        let api = Api::open(file).await?;
        let format = Format::from_json_flag(self.json);
        let Some(action) = self.action else {
            let items = api.list("/work", &[], self.limit.get()).await?;
            view::print_items(&items, format);
            return Ok(());
        };
        let confirmation = match action {
            Action::Show { id } => return show(&api, id, format).await,
            Action::Release(release) => release.run(&api).await?,
            Action::Refuse { id, reason } => refuse(&api, id, &reason).await?,
            Action::Revise {
                id,
                reason,
                estimate,
            } => revise(&api, id, reason, estimate).await?,
            Action::Scan(scan) => scan.run(&api).await?,
            Action::DeleteScan { id, scan } => delete_scan(&api, id, &scan).await?,
        };
        match format {
            Format::Json => print_json(&confirmation.answer),
            Format::Text => print_line(confirmation.message),
        }
        Ok(())
    }
}

impl Release {
    async fn run(self, api: &Api) -> anyhow::Result<Confirmation> {
        let mut body = json!({ "more": self.more });
        if !self.only.is_empty() {
            body["only"] = json!(self.only);
        }
        let answer: Value = api
            .post(&format!("/work/{}/release", self.id), body)
            .await?;
        let count = answer["released"].as_array().map_or(0, Vec::len);
        let message = format!("Released {count} document(s).");
        Ok(Confirmation { answer, message })
    }
}

impl Scan {
    /// Uploads the file as the request's body, with its metadata in the query string.
    async fn run(self, api: &Api) -> anyhow::Result<Confirmation> {
        let mime_type = media_types::of_file(&self.file).to_owned();
        let metadata = [
            ("title", Some(self.title)),
            ("created", Some(self.created)),
            ("type", Some(self.kind)),
            ("mime_type", Some(mime_type)),
            ("confidentiality", self.confidentiality),
            ("author", self.author),
            ("unique_id", self.unique_id),
            ("patient", self.patient),
        ];
        let path = with_parameters(&format!("/work/{}/scans", self.id), &metadata);
        let content = tokio::fs::read(&self.file)
            .await
            .with_context(|| format!("cannot read {}", self.file.display()))?;
        let answer: Value = api.send(Method::POST, &path, content).await?.json().await?;
        let unique_id = answer["unique_id"].as_str().unwrap_or_default();
        let message = format!("Added as {unique_id}.");
        Ok(Confirmation { answer, message })
    }
}

async fn show(api: &Api, id: ExchangeId, format: Format) -> anyhow::Result<()> {
    let item = api.get(&format!("/work/{id}"), &[]).await?;
    match format {
        Format::Json => print_json(&item),
        Format::Text => view::print_item(&item),
    }
    Ok(())
}

async fn refuse(api: &Api, id: ExchangeId, reason: &str) -> anyhow::Result<Confirmation> {
    let body = json!({ "reason": reason });
    Ok(Confirmation {
        answer: api.post(&format!("/work/{id}/refuse"), body).await?,
        message: "Refused.".to_owned(),
    })
}

/// Tells the requester a new reason for the delay, a new estimate, or both.
async fn revise(
    api: &Api,
    id: ExchangeId,
    reason: Option<String>,
    estimate: Option<String>,
) -> anyhow::Result<Confirmation> {
    let body = json!({ "reason": reason, "estimate": estimate });
    Ok(Confirmation {
        answer: api.post(&format!("/work/{id}/revise"), body).await?,
        message: "The requester is told.".to_owned(),
    })
}

async fn delete_scan(api: &Api, id: ExchangeId, unique_id: &str) -> anyhow::Result<Confirmation> {
    let unique_id = utf8_percent_encode(unique_id, NON_ALPHANUMERIC);
    let path = format!("/work/{id}/scans/{unique_id}");
    let response = api.send(Method::DELETE, &path, Vec::new()).await?;
    Ok(Confirmation {
        answer: response.json().await?,
        message: "Deleted.".to_owned(),
    })
}
