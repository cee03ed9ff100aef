//! The `patients` command manages the embedded registry's list of patients, and their ids at partners.

use std::path::PathBuf;

use anyhow::{Context, ensure};
use http::Method;
use serde_json::{Value, json};

use super::api::Api;
use super::config_file::ConfigFile;
use crate::admin::patients::Links;
use crate::cli::output::print_line;

/// The subcommands of `patients`.
#[derive(clap::Subcommand)]
pub enum Patients {
    /// Let the embedded registry take documents for these patients, under `patients = "listed"`
    Add {
        /// Like '123^^^&2.999.1.2&ISO'
        #[arg(required = true)]
        ids: Vec<String>,
    },
    /// Read our patients' ids at partners from CSV, all rows or none
    Import(Import),
    /// Show a patient's ids at partners
    Show { id: String },
    /// Forget a patient's id at a partner
    Unlink {
        id: String,
        /// The partner's id or name
        partner: String,
    },
}

/// The arguments of `patients import`.
#[derive(clap::Args)]
pub struct Import {
    /// With the columns patient_id, partner and partner_patient_id
    file: PathBuf,
    /// Let several of our patients have one id at a partner, as duplicate records of one person do
    #[arg(long)]
    allow_shared: bool,
}

impl Patients {
    pub async fn run(self, file: &ConfigFile) -> anyhow::Result<()> {
        let api = Api::open(file).await?;
        match self {
            Self::Add { ids } => add(&api, &ids).await,
            Self::Import(import) => import.run(&api).await,
            Self::Show { id } => show_links(&api, id).await,
            Self::Unlink { id, partner } => unlink(&api, &id, &partner).await,
        }
    }
}

impl Import {
    async fn run(self, api: &Api) -> anyhow::Result<()> {
        let csv = tokio::fs::read(&self.file)
            .await
            .with_context(|| format!("cannot read {}", self.file.display()))?;
        let path = format!("/patients/import?allow_shared={}", self.allow_shared);
        let response = api
            .send(Method::POST, &path, csv)
            .await
            .with_context(|| self.file.display().to_string())?;
        let answer: Value = response.json().await?;
        println!("Imported {} link(s).", answer["links"]);
        Ok(())
    }
}

async fn add(api: &Api, patient_ids: &[String]) -> anyhow::Result<()> {
    let answer: Value = api.post("/patients", json!({ "ids": patient_ids })).await?;
    println!("Added {} patient(s).", answer["added"]);
    Ok(())
}

/// Prints a patient's id at each partner, and fails if there is none.
async fn show_links(api: &Api, patient_id: String) -> anyhow::Result<()> {
    let parameters = [("patient_id", Some(patient_id))];
    let Links { links } = api.get("/patients/links", &parameters).await?;
    ensure!(!links.is_empty(), "this patient has no id at any partner");
    for link in &links {
        let id_at_partner = link.partner_patient_id.as_deref().unwrap_or_default();
        print_line(format_args!("{}  {id_at_partner}", link.partner));
    }
    Ok(())
}

/// Removes a patient's id at a partner, by setting it to null.
async fn unlink(api: &Api, patient_id: &str, partner: &str) -> anyhow::Result<()> {
    let link = json!({ "patient_id": patient_id, "partner": partner, "partner_patient_id": null });
    api.post::<Value>("/patients/links", json!({ "links": [link] }))
        .await?;
    Ok(())
}
