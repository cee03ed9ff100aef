//! The `submit` command sends files as new documents, through ITI-41.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Context;
use serde::Serialize;
use serde_json::json;
use soap::{Attachment, Content};
use xds::Dtm;
use xds::rim::{Code, NewEntry, RegistryObject, entry};

use super::attributes::Attributes;
use super::connection_options::ConnectionOptions;
use super::report::report_change;
use crate::admin::media_types;
use crate::cli::commands::config_file::ConfigFile;
use crate::cli::output::print_table;

/// The arguments of `submit`.
#[derive(clap::Args)]
#[command(
    after_help = "Unless given: the title is the file's name, its type follows its ending, it was created now,\nit is in English and of normal confidentiality, and the other codes say \"unknown\"."
)]
pub struct Submit {
    #[arg(required = true)]
    files: Vec<PathBuf>,
    /// Like '123^^^&2.999.1.2&ISO'
    #[arg(long)]
    patient: String,
    #[command(flatten)]
    attributes: Attributes,
    #[command(flatten)]
    options: ConnectionOptions,
}

/// A file and the uniqueId that it was given, as `--json` describes them.
#[derive(Serialize)]
struct SubmittedFile {
    file: String,
    unique_id: String,
}

impl Submit {
    pub async fn run(self, file: &ConfigFile) -> anyhow::Result<ExitCode> {
        let mut connection = self.options.connect(file, "/iti41").await?;
        let source_id = self.attributes.source_id(&connection)?;
        let mut documents = Vec::new();
        let mut submitted = Vec::new();
        for path in &self.files {
            let content = Content::of_file(path)
                .with_context(|| format!("cannot read {}", path.display()))?;
            let patient_id = connection.full_patient_id(&self.patient)?;
            let mut entry = default_entry(path, &content, patient_id);
            self.attributes.apply(&mut entry)?;
            submitted.push(SubmittedFile {
                file: path.display().to_string(),
                unique_id: entry.unique_id().unwrap_or_default().to_owned(),
            });
            documents.push((entry, Attachment::Held(content)));
        }

        connection.show_progress();
        let outcome = connection
            .client
            .submit(&connection.url, &source_id, documents)
            .await;
        connection.clear_progress();
        let response = outcome?;

        let content = json!({ "documents": submitted });
        let rows = submitted.into_iter().map(|row| [row.file, row.unique_id]);
        let print_content = || print_table(["FILE", "UNIQUE ID"], rows);
        Ok(report_change(
            self.options.format(),
            &response,
            content,
            print_content,
        ))
    }
}

/// Builds the DocumentEntry that a file has before the options change its attributes.
fn default_entry(path: &Path, content: &Content, patient_id: String) -> RegistryObject {
    let file_name = path.file_name().unwrap_or_default();
    let mut codes = Vec::new();
    if let Some(normal) = Code::confidentiality("N") {
        codes.push((entry::CONFIDENTIALITY_CODE, normal));
    }
    let new = NewEntry {
        patient_id,
        unique_id: None,
        title: file_name.to_string_lossy().into_owned(),
        mime_type: media_types::of_file(path).to_owned(),
        created: Dtm::at(chrono::Utc::now()),
        language: "en".to_owned(),
        author: None,
        codes,
    };
    let mut entry = new.build();
    let digest = content.digest();
    entry.details.set("hash", [&digest.sha1]);
    entry.details.set("size", [digest.size.to_string()]);
    entry
}
