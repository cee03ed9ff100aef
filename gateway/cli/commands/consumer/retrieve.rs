//! `retrieve`: documents into files.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Context;
use futures_util::TryStreamExt;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Serialize;
use serde_json::json;
use soap::Attachment;
use xds::{Answer, DocumentRequest, DocumentResponse, HomeCommunityId, Request};

use super::connection::{Deferred, Options};
use super::{home, report};
use crate::cli::commands::ConfigFile;
use crate::cli::commands::table::table;

#[derive(clap::Args)]
pub struct Retrieve {
    /// The documents' uniqueIds
    #[arg(required = true, value_name = "UNIQUE_ID")]
    documents: Vec<String>,
    /// Their community; by default, the gateway's own
    #[arg(long, value_parser = home)]
    home: Option<HomeCommunityId>,
    /// Their repositoryUniqueId; by default it is looked up
    #[arg(long)]
    repository: Option<String>,
    /// The directory to save them in. No file is overwritten
    #[arg(long, short, value_name = "DIR", default_value = ".")]
    output: PathBuf,
    #[command(flatten)]
    deferred: Deferred,
    #[command(flatten)]
    options: Options,
}

#[derive(Serialize)]
struct Saved {
    unique_id: String,
    new_unique_id: Option<String>,
    mime_type: String,
    size: u64,
    file: PathBuf,
}

impl Retrieve {
    pub async fn run(self, file: &ConfigFile) -> anyhow::Result<ExitCode> {
        let mut connection = self.options.connect(file, "/iti43").await?;
        let (home, mut items) = (connection.home(self.home), Vec::new());
        for document in self.documents {
            let repository = match &self.repository {
                Some(repository) => repository.clone(),
                None => {
                    crate::actors::summary::Entry::from(
                        &connection
                            .entry(home.clone(), &document)
                            .await
                            .context("give --repository, which `query --json` shows")?,
                    )
                    .repository
                }
            };
            items.push(DocumentRequest {
                home: home.clone(),
                repository,
                document,
            });
        }
        std::fs::create_dir_all(&self.output)
            .with_context(|| format!("cannot make {}", self.output.display()))?;
        connection.show_progress();
        let mut outstanding = items.clone();
        let take = async |Answer {
                              mut results,
                              deferral,
                          }: Answer<Attachment>| {
            let mut saved = Vec::new();
            for document in &results.documents {
                saved.push(save(document, &self.output).await.with_context(|| {
                    format!("the document {} was not saved", document.id.document)
                })?);
            }
            connection
                .client
                .meter
                .iter()
                .for_each(indicatif::ProgressBar::finish_and_clear);
            let mut settled = results.settles(&outstanding).into_iter();
            outstanding.retain(|_| settled.next() == Some(false));
            if deferral.is_none() {
                results.account_for(&outstanding, "the server");
            }
            report(
                self.options.json,
                results.status(),
                &results.errors,
                deferral.as_ref(),
                json!({ "documents": saved }),
                || {
                    table(
                        ["FILE", "TYPE", "SIZE"],
                        saved.iter().map(|s| {
                            [
                                s.file.display().to_string(),
                                s.mime_type.clone(),
                                bytesize::ByteSize(s.size).to_string(),
                            ]
                        }),
                    );
                },
            );
            Ok(results.status())
        };
        connection
            .ask(Request::Retrieve(items), &self.deferred, take)
            .await
    }
}

/// A document gets its name only when it is whole, and on disk: Deferred Results are acknowledged after this.
async fn save(document: &DocumentResponse<Attachment>, directory: &Path) -> anyhow::Result<Saved> {
    const UNSAFE: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');
    let (mut draft, mut chunks) = (
        tempfile::NamedTempFile::new_in(directory)?,
        document.content.clone().stream(),
    );
    while let Some(chunk) = chunks.try_next().await? {
        draft.write_all(&chunk)?;
    }
    draft.as_file().sync_all()?;
    let size = draft.as_file().metadata()?.len();
    let stem: String =
        utf8_percent_encode(document.id.document.trim_start_matches(['.', '-']), UNSAFE)
            .to_string()
            .chars()
            .take(200)
            .collect();
    let ending = crate::admin::media_types::ending_for(&document.mime_type);
    let names = std::iter::once(format!("{stem}.{ending}"))
        .chain((2..).map(|n| format!("{stem} ({n}).{ending}")));
    let file = names
        .map(|name| directory.join(name))
        .find(|path| path.symlink_metadata().is_err())
        .unwrap_or_default();
    draft.persist_noclobber(&file)?;
    Ok(Saved {
        unique_id: document.id.document.clone(),
        new_unique_id: document.new_document.clone(),
        mime_type: document.mime_type.clone(),
        size,
        file,
    })
}
