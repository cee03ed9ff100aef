//! The `query` command runs a stored query, and shows the entries that it finds.

use std::process::ExitCode;

use serde_json::json;
use soap::Attachment;
use soap::xml::Fragment;
use xds::{AdhocQueryRequest, Answer, Dtm, HomeCommunityId, Slot, Status, StoredQuery, rim};

use super::answers::{AnswerHandler, DeferredOptions, request_and_follow};
use super::connection::Connection;
use super::connection_options::ConnectionOptions;
use super::parse::{self, Assignment};
use super::report::Report;
use crate::actors::summary::Entry;
use crate::cli::client::{document_entries, find_documents, get_documents};
use crate::cli::commands::config_file::ConfigFile;
use crate::cli::output::{Format, print_line, print_table};

/// The arguments of `query`.
#[derive(clap::Args)]
pub struct Query {
    /// Find this patient's documents: like '123^^^&2.999.1.2&ISO'
    #[arg(required_unless_present_any = ["document", "stored_query"], conflicts_with_all = ["document", "stored_query"])]
    patient: Option<String>,
    /// Get this document's entry instead
    #[arg(long, value_name = "UNIQUE_ID", conflicts_with = "stored_query")]
    document: Vec<String>,
    /// Run this stored query instead, such as FindFolders, with the parameters in --param
    #[arg(long, value_name = "NAME", value_parser = parse::stored_query)]
    stored_query: Option<StoredQuery>,
    /// Ask only this community
    #[arg(long, value_parser = parse::home)]
    home: Option<HomeCommunityId>,
    /// Only documents created on or after this date
    #[arg(long, value_name = "DATE", value_parser = parse::date)]
    from: Option<Dtm>,
    /// Only documents created before this date
    #[arg(long, value_name = "DATE", value_parser = parse::date)]
    before: Option<Dtm>,
    /// Also deprecated entries and earlier versions
    #[arg(long)]
    history: bool,
    /// Any other parameter, like "$XDSDocumentEntryClassCode=('11488-4^^2.16.840.1.113883.6.1')"
    #[arg(long, value_name = "NAME=VALUE", value_parser = parse::assignment)]
    param: Vec<Assignment>,
    #[command(flatten)]
    deferred: DeferredOptions,
    #[command(flatten)]
    options: ConnectionOptions,
}

impl Query {
    pub async fn run(self, file: &ConfigFile) -> anyhow::Result<ExitCode> {
        let connection = self.options.connect(file, "/iti18").await?;
        let query = self.build(&connection)?;
        let printer = ResultsPrinter {
            format: self.options.format(),
            all_empty: true,
        };
        request_and_follow(&connection, query.into(), &self.deferred, printer).await
    }

    /// Builds the query that the arguments describe.
    fn build(&self, connection: &Connection) -> anyhow::Result<AdhocQueryRequest> {
        let mut query = if let Some(patient) = &self.patient {
            find_documents(&connection.full_patient_id(patient)?)
        } else if let Some(stored_query) = self.stored_query {
            AdhocQueryRequest::new(stored_query, Vec::new())
        } else {
            get_documents(self.document.iter().map(String::as_str))
        };

        // A query by patient can go to all communities. Any other needs one, by default the gateway's own.
        let is_by_patient = query
            .stored_query()
            .is_some_and(|query| query.patient_parameter().is_some());
        query.home = self.home.clone();
        if query.home.is_none() && !is_by_patient {
            query.home = connection.gateway_home();
        }

        let given = self.given_parameters();
        query
            .slots
            .retain(|slot| given.iter().all(|other| other.name != slot.name));
        query.slots.extend(given);
        Ok(query)
    }

    /// Returns the parameters that the options set. They replace the query's own of the same name.
    fn given_parameters(&self) -> Vec<Slot> {
        let mut slots = Vec::new();
        for Assignment { name, value } in &self.param {
            let name = format!("${}", name.trim_start_matches('$'));
            slots.push(Slot::new(&name, [value]));
        }
        if let Some(time) = &self.from {
            slots.push(Slot::new(
                "$XDSDocumentEntryCreationTimeFrom",
                [time.to_string()],
            ));
        }
        if let Some(time) = &self.before {
            slots.push(Slot::new(
                "$XDSDocumentEntryCreationTimeTo",
                [time.to_string()],
            ));
        }
        if self.history {
            slots.push(Slot::new("$MetadataLevel", ["2"]));
            if self.patient.is_some() {
                let statuses = [rim::APPROVED, rim::DEPRECATED];
                slots.push(Slot::list("$XDSDocumentEntryStatus", statuses));
            }
        }
        slots
    }
}

/// Prints each message of a query's answer.
struct ResultsPrinter {
    format: Format,
    /// Whether every message so far had no object, no error and no warning.
    all_empty: bool,
}

impl AnswerHandler for ResultsPrinter {
    async fn handle(&mut self, answer: Answer<Attachment>) -> anyhow::Result<Status> {
        let results = &answer.results;
        if !results.objects.is_empty() || !results.errors.is_empty() {
            self.all_empty = false;
        }
        let entries: Vec<_> = document_entries(results).iter().map(Entry::from).collect();
        let others: Vec<_> = results
            .objects
            .iter()
            .filter(|xml| is_other_object(xml))
            .collect();
        let report = Report::of_answer(&answer);
        match self.format {
            Format::Json => {
                report.print_json_with(json!({ "entries": entries, "other_objects": others }));
            }
            Format::Text => {
                print_table(HEADINGS, entries.into_iter().map(entry_row));
                if !others.is_empty() {
                    let count = others.len();
                    print_line(format_args!(
                        "{count} folders, submission sets or associations; --json shows them."
                    ));
                }
                if self.all_empty && answer.deferral.is_none() {
                    print_line("Nothing was found.");
                }
                report.print_remarks();
            }
        }
        Ok(report.status)
    }
}

/// Returns whether a registry object is something other than a DocumentEntry, such as a folder.
fn is_other_object(xml: &Fragment) -> bool {
    xml.parse()
        .is_ok_and(|object| object.root().name() != "ExtrinsicObject")
}

const HEADINGS: [&str; 6] = [
    "DATE",
    "TITLE",
    "CONFIDENTIALITY",
    "VERSION",
    "HOME",
    "UNIQUE ID",
];

fn entry_row(entry: Entry) -> [String; 6] {
    let mut version = entry
        .version
        .map(|number| number.to_string())
        .unwrap_or_default();
    if entry.status.as_deref() == Some("Deprecated") {
        version.push_str(" (deprecated)");
    }
    let confidentiality = entry.confidentiality();
    [
        entry.created.unwrap_or_default(),
        entry.title.unwrap_or_default(),
        confidentiality,
        version,
        entry.home.unwrap_or_default(),
        entry.unique_id,
    ]
}
