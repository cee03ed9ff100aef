//! `patients`: the embedded registry's list of patients, and their ids at partners.

use std::path::PathBuf;

use anyhow::Context;
use http::Method;
use serde_json::{Value, json};

use super::ConfigFile;
use super::api::Api;
use crate::admin::patients::Links;

#[derive(clap::Subcommand)]
pub enum Patients {
    /// Let the embedded registry take documents for these patients, under `patients = "listed"`
    Add {
        /// Like '123^^^&2.999.1.2&ISO'
        #[arg(required = true)]
        ids: Vec<String>,
    },
    /// Read our patients' ids at partners from CSV, all rows or none
    Import {
        /// With the columns patient_id, partner and partner_patient_id
        file: PathBuf,
        /// Let several of our patients have one id at a partner, as duplicate records of one person do
        #[arg(long)]
        allow_shared: bool,
    },
    /// Show a patient's ids at partners
    Show { id: String },
    /// Forget a patient's id at a partner
    Unlink {
        id: String,
        /// The partner's id or name
        partner: String,
    },
}

impl Patients {
    pub async fn run(self, file: &ConfigFile) -> anyhow::Result<()> {
        let api = Api::open(file).await?;
        match self {
            Self::Add { ids } => println!(
                "Added {} patient(s).",
                api.post::<Value>("/patients", json!({ "ids": ids }))
                    .await?["added"]
            ),
            Self::Import { file, allow_shared } => {
                let csv = tokio::fs::read(&file)
                    .await
                    .with_context(|| format!("cannot read {}", file.display()))?;
                let answer = api
                    .send(
                        Method::POST,
                        &format!("/patients/import?allow_shared={allow_shared}"),
                        csv,
                    )
                    .await
                    .with_context(|| file.display().to_string())?;
                println!(
                    "Imported {} link(s).",
                    answer.json::<Value>().await?["links"]
                );
            }
            Self::Show { id } => {
                let Links { links } = api
                    .get("/patients/links", &[("patient_id", Some(id))])
                    .await?;
                for link in &links {
                    let theirs = link.partner_patient_id.as_deref().unwrap_or_default();
                    super::table::line(format_args!("{}  {theirs}", link.partner));
                }
                anyhow::ensure!(!links.is_empty(), "this patient has no id at any partner");
            }
            Self::Unlink { id, partner } => {
                api.post::<Value>("/patients/links", json!({ "links": [{ "patient_id": id, "partner": partner, "partner_patient_id": null }] })).await?;
            }
        }
        Ok(())
    }
}
