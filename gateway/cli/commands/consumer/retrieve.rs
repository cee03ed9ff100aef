//! The `retrieve` command fetches documents, and saves each as a file.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Context;
use futures_util::TryStreamExt;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Serialize;
use serde_json::json;
use soap::Attachment;
use xds::{Answer, DocumentRequest, DocumentResponse, HomeCommunityId, Request, Status};

use super::answers::{AnswerHandler, DeferredOptions, request_and_follow};
use super::connection::Connection;
use super::connection_options::ConnectionOptions;
use super::parse;
use super::report::Report;
use crate::actors::summary::Entry;
use crate::admin::media_types;
use crate::cli::commands::config_file::ConfigFile;
use crate::cli::output::{Format, print_table};

/// The characters of a uniqueId that are percent-encoded in a file's name.
const UNSAFE_IN_NAME: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');

/// The most characters of a file's name that are taken from the uniqueId.
const MAX_STEM_LENGTH: usize = 200;

/// The arguments of `retrieve`.
#[derive(clap::Args)]
pub struct Retrieve {
    /// The documents' uniqueIds
    #[arg(required = true, value_name = "UNIQUE_ID")]
    documents: Vec<String>,
    /// Their community; by default, the gateway's own
    #[arg(long, value_parser = parse::home)]
    home: Option<HomeCommunityId>,
    /// Their repositoryUniqueId; by default it is looked up
    #[arg(long)]
    repository: Option<String>,
    /// The directory to save them in. No file is overwritten
    #[arg(long, short, value_name = "DIR", default_value = ".")]
    output: PathBuf,
    #[command(flatten)]
    deferred: DeferredOptions,
    #[command(flatten)]
    options: ConnectionOptions,
}

impl Retrieve {
    pub async fn run(self, file: &ConfigFile) -> anyhow::Result<ExitCode> {
        let mut connection = self.options.connect(file, "/iti43").await?;
        let requests = self.document_requests(&connection).await?;
        std::fs::create_dir_all(&self.output)
            .with_context(|| format!("cannot make {}", self.output.display()))?;
        connection.show_progress();
        let saver = DocumentSaver {
            connection: &connection,
            directory: &self.output,
            format: self.options.format(),
            outstanding: requests.clone(),
        };
        request_and_follow(
            &connection,
            Request::Retrieve(requests),
            &self.deferred,
            saver,
        )
        .await
    }

    /// Builds a DocumentRequest for each uniqueId. Without `--repository`, each document's entry is looked up.
    async fn document_requests(
        &self,
        connection: &Connection,
    ) -> anyhow::Result<Vec<DocumentRequest>> {
        let home = self.home.clone().or_else(|| connection.gateway_home());
        let mut requests = Vec::new();
        for unique_id in &self.documents {
            let repository = match &self.repository {
                Some(repository) => repository.clone(),
                None => {
                    let entry = connection
                        .latest_entry(home.clone(), unique_id)
                        .await
                        .context("give --repository, which `query --json` shows")?;
                    Entry::from(&entry).repository
                }
            };
            requests.push(DocumentRequest {
                home: home.clone(),
                repository,
                document: unique_id.clone(),
            });
        }
        Ok(requests)
    }
}

/// Saves and lists the documents in each message of a retrieve's answer.
struct DocumentSaver<'a> {
    connection: &'a Connection,
    directory: &'a Path,
    format: Format,
    /// The requested documents for which neither the content nor an error has come.
    outstanding: Vec<DocumentRequest>,
}

impl AnswerHandler for DocumentSaver<'_> {
    async fn handle(&mut self, mut answer: Answer<Attachment>) -> anyhow::Result<Status> {
        let mut saved = Vec::new();
        for document in &answer.results.documents {
            let file = save(document, self.directory)
                .await
                .with_context(|| format!("the document {} was not saved", document.id.document))?;
            saved.push(file);
        }
        self.connection.clear_progress();
        self.update_outstanding(&mut answer);

        let report = Report::of_answer(&answer);
        match self.format {
            Format::Json => report.print_json_with(json!({ "documents": saved })),
            Format::Text => {
                print_table(
                    ["FILE", "TYPE", "SIZE"],
                    saved.iter().map(SavedDocument::row),
                );
                report.print_remarks();
            }
        }
        Ok(report.status)
    }
}

impl DocumentSaver<'_> {
    /// Crosses off the documents that a message settles. The last message gets an error for each that is left.
    fn update_outstanding(&mut self, answer: &mut Answer<Attachment>) {
        let settled = answer.results.settles(&self.outstanding);
        let awaited = std::mem::take(&mut self.outstanding);
        for (request, is_settled) in awaited.into_iter().zip(settled) {
            if !is_settled {
                self.outstanding.push(request);
            }
        }
        if answer.deferral.is_none() {
            answer.results.account_for(&self.outstanding, "the server");
        }
    }
}

/// A document that has been saved, as `--json` describes it.
#[derive(Serialize)]
struct SavedDocument {
    unique_id: String,
    new_unique_id: Option<String>,
    mime_type: String,
    size: u64,
    file: PathBuf,
}

impl SavedDocument {
    fn row(&self) -> [String; 3] {
        [
            self.file.display().to_string(),
            self.mime_type.clone(),
            bytesize::ByteSize(self.size).to_string(),
        ]
    }
}

/// Saves a document as a new file in `directory`. The file gets its name only when it is whole and on disk, because
/// Deferred Results are acknowledged after this.
async fn save(
    document: &DocumentResponse<Attachment>,
    directory: &Path,
) -> anyhow::Result<SavedDocument> {
    let mut draft = tempfile::NamedTempFile::new_in(directory)?;
    let mut chunks = document.content.clone().stream();
    while let Some(chunk) = chunks.try_next().await? {
        draft.write_all(&chunk)?;
    }
    draft.as_file().sync_all()?;
    let size = draft.as_file().metadata()?.len();
    let file = unused_path(directory, &document.id.document, &document.mime_type);
    draft.persist_noclobber(&file)?;
    Ok(SavedDocument {
        unique_id: document.id.document.clone(),
        new_unique_id: document.new_document.clone(),
        mime_type: document.mime_type.clone(),
        size,
        file,
    })
}

/// Names a file after a document's uniqueId and type, with a number such as ` (2)` if that name is taken.
fn unused_path(directory: &Path, unique_id: &str, mime_type: &str) -> PathBuf {
    // A leading dot would hide the file, and a leading hyphen would make its name look like an option.
    let unique_id = unique_id.trim_start_matches(['.', '-']);
    let encoded = utf8_percent_encode(unique_id, UNSAFE_IN_NAME).to_string();
    let stem: String = encoded.chars().take(MAX_STEM_LENGTH).collect();
    let ending = media_types::ending_for(mime_type);

    let mut path = directory.join(format!("{stem}.{ending}"));
    let mut number = 1;
    while path.symlink_metadata().is_ok() {
        number += 1;
        path = directory.join(format!("{stem} ({number}).{ending}"));
    }
    path
}
