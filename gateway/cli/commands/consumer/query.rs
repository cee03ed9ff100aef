//! `query`: a stored query, shown as a table of entries.

use std::process::ExitCode;

use serde_json::json;
use xds::{AdhocQueryRequest, Dtm, HomeCommunityId, Slot, StoredQuery, rim};

use super::connection::{Deferred, Options};
use super::{home, report};
use crate::actors::summary::Entry;
use crate::cli::client::{entries, find_documents};
use crate::cli::commands::ConfigFile;
use crate::cli::commands::table::{line, table};

#[derive(clap::Args)]
pub struct Query {
    /// Find this patient's documents: like '123^^^&2.999.1.2&ISO'
    #[arg(required_unless_present_any = ["document", "stored_query"], conflicts_with_all = ["document", "stored_query"])]
    patient: Option<String>,
    /// Get this document's entry instead
    #[arg(long, value_name = "UNIQUE_ID", conflicts_with = "stored_query")]
    document: Vec<String>,
    /// Run this stored query instead, such as FindFolders, with the parameters in --param
    #[arg(long, value_name = "NAME", value_parser = stored_query)]
    stored_query: Option<StoredQuery>,
    /// Ask only this community
    #[arg(long, value_parser = home)]
    home: Option<HomeCommunityId>,
    /// Only documents created on or after this date
    #[arg(long, value_name = "DATE", value_parser = date)]
    from: Option<Dtm>,
    /// Only documents created before this date
    #[arg(long, value_name = "DATE", value_parser = date)]
    before: Option<Dtm>,
    /// Also deprecated entries and earlier versions
    #[arg(long)]
    history: bool,
    /// Any other parameter, like "$XDSDocumentEntryClassCode=('11488-4^^2.16.840.1.113883.6.1')"
    #[arg(long, value_name = "NAME=VALUE", value_parser = super::update::assignment)]
    param: Vec<(String, String)>,
    #[command(flatten)]
    deferred: Deferred,
    #[command(flatten)]
    options: Options,
}

fn stored_query(text: &str) -> Result<StoredQuery, String> {
    let named = StoredQuery::all()
        .find(|query| format!("{query:?}").eq_ignore_ascii_case(text) || query.id() == text);
    named.ok_or_else(|| {
        format!(
            "the stored queries are {:?}",
            StoredQuery::all().collect::<Vec<_>>()
        )
    })
}

pub fn date(text: &str) -> Result<Dtm, String> {
    text.to_owned().try_into()
}

impl Query {
    pub async fn run(self, file: &ConfigFile) -> anyhow::Result<ExitCode> {
        let connection = self.options.connect(file, "/iti18").await?;
        let mut query = match (&self.patient, self.stored_query) {
            (Some(patient), _) => find_documents(&connection.patient(patient)?),
            (None, Some(query)) => AdhocQueryRequest::new(query, Vec::new()),
            (None, None) => AdhocQueryRequest::new(
                StoredQuery::GetDocuments,
                vec![Slot::list("$XDSDocumentEntryUniqueId", &self.document)],
            ),
        };
        let by_patient = query
            .stored_query()
            .is_some_and(|query| query.patient_parameter().is_some());
        query.home = if by_patient {
            self.home
        } else {
            connection.home(self.home)
        };
        let mut given: Vec<_> = self
            .param
            .iter()
            .map(|(name, value)| Slot::new(&format!("${}", name.trim_start_matches('$')), [value]))
            .collect();
        for (ending, bound) in [("From", &self.from), ("To", &self.before)] {
            given.extend(bound.as_ref().map(|time| {
                Slot::new(
                    &format!("$XDSDocumentEntryCreationTime{ending}"),
                    [time.to_string()],
                )
            }));
        }
        if self.history {
            given.push(Slot::new("$MetadataLevel", ["2"]));
            given.extend(
                self.patient.as_ref().map(|_| {
                    Slot::list("$XDSDocumentEntryStatus", [rim::APPROVED, rim::DEPRECATED])
                }),
            );
        }
        query
            .slots
            .retain(|slot| given.iter().all(|other| other.name != slot.name));
        query.slots.extend(given);

        // Whether every message so far had no object, no error and no warning.
        let mut all_empty = true;
        let show = async |answer: xds::Answer<_>| {
            let (results, status) = (&answer.results, answer.results.status());
            let found: Vec<_> = entries(results).iter().map(Entry::from).collect();
            let others: Vec<_> = results
                .objects
                .iter()
                .filter(|xml| {
                    xml.parse()
                        .is_ok_and(|d| d.root().name() != "ExtrinsicObject")
                })
                .collect();
            if !results.objects.is_empty() || !results.errors.is_empty() {
                all_empty = false;
            }
            report(
                self.options.json,
                status,
                &results.errors,
                answer.deferral.as_ref(),
                json!({ "entries": found, "other_objects": others }),
                || {
                    table(
                        [
                            "DATE",
                            "TITLE",
                            "CONFIDENTIALITY",
                            "VERSION",
                            "HOME",
                            "UNIQUE ID",
                        ],
                        found.iter().cloned().map(row),
                    );
                    if !others.is_empty() {
                        let count = others.len();
                        line(format_args!(
                            "{count} folders, submission sets or associations; --json shows them."
                        ));
                    }
                    if all_empty && answer.deferral.is_none() {
                        line("Nothing was found.");
                    }
                },
            );
            Ok(status)
        };
        connection.ask(query.into(), &self.deferred, show).await
    }
}

fn row(entry: Entry) -> [String; 6] {
    let outdated = if entry.status.as_deref() == Some("Deprecated") {
        " (deprecated)"
    } else {
        ""
    };
    let (version, confidentiality) = (
        entry
            .version
            .map(|version| version.to_string())
            .unwrap_or_default()
            + outdated,
        entry.confidentiality(),
    );
    [
        entry.created.unwrap_or_default(),
        entry.title.unwrap_or_default(),
        confidentiality,
        version,
        entry.home.unwrap_or_default(),
        entry.unique_id,
    ]
}
