//! `patients`: the embedded registry's list of patients.

use serde_json::{Value, json};

use super::ConfigFile;
use super::api::Api;

#[derive(clap::Subcommand)]
pub enum Patients {
    /// Let the embedded registry take documents for these patients, under `patients = "listed"`
    Add {
        /// Like '123^^^&2.999.1.2&ISO'
        #[arg(required = true)]
        ids: Vec<String>,
    },
}

impl Patients {
    pub async fn run(self, file: &ConfigFile) -> anyhow::Result<()> {
        let api = Api::open(file).await?;
        match self {
            Self::Add { ids } => {
                let answer: Value = api.post("/patients", json!({ "ids": ids })).await?;
                println!("Added {} patient(s).", answer["added"]);
            }
        }
        Ok(())
    }
}
