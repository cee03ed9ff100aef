//! `submit`: files as new documents, through ITI-41.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use serde_json::json;
use soap::{Attachment, Content};
use xds::Dtm;
use xds::rim::{Code, NewEntry, entry};

use super::connection::Options;
use super::report_change;
use super::update::Attributes;
use crate::cli::commands::ConfigFile;
use crate::cli::commands::table::table;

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
    options: Options,
}

impl Submit {
    pub async fn run(self, file: &ConfigFile) -> anyhow::Result<ExitCode> {
        let mut connection = self.options.connect(file, "/iti41").await?;
        let (source_id, mut documents, mut rows) = (
            self.attributes.source_id(&connection)?,
            Vec::new(),
            Vec::new(),
        );
        for path in &self.files {
            let content = Content::of_file(path)
                .with_context(|| format!("cannot read {}", path.display()))?;
            let new = NewEntry {
                patient_id: connection.patient(&self.patient)?,
                unique_id: None,
                title: path
                    .file_name()
                    .unwrap_or_default()
                    .to_string_lossy()
                    .into_owned(),
                mime_type: crate::admin::media_types::of_file(path).to_owned(),
                created: Dtm::at(chrono::Utc::now()),
                language: "en".to_owned(),
                author: None,
                codes: Code::confidentiality("N")
                    .map(|code| (entry::CONFIDENTIALITY_CODE, code))
                    .into_iter()
                    .collect(),
            };
            let mut entry = new.build();
            entry.details.set("hash", [&content.digest().sha1]);
            entry
                .details
                .set("size", [content.digest().size.to_string()]);
            self.attributes.apply(&mut entry)?;
            rows.push([
                path.display().to_string(),
                entry.unique_id().unwrap_or_default().to_owned(),
            ]);
            documents.push((entry, Attachment::Held(content)));
        }
        connection.show_progress();
        let response = connection
            .client
            .submit(&connection.url, &source_id, documents)
            .await;
        connection
            .client
            .meter
            .iter()
            .for_each(indicatif::ProgressBar::finish_and_clear);
        let content = json!({ "documents": rows.iter().map(|[file, id]| json!({ "file": file, "unique_id": id })).collect::<Vec<_>>() });
        Ok(report_change(
            self.options.json,
            &response?,
            content,
            || table(["FILE", "UNIQUE ID"], rows),
        ))
    }
}
