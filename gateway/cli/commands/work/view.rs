//! Prints work items, as a list or one in full.

use std::collections::HashMap;

use crate::actors::responding::work::{Document, Item};
use crate::admin::Page;
use crate::cli::output::{
    Format, format_time, print_field, print_line, print_list, print_optional_field, print_table,
};
use crate::text::word;

/// Prints a list of work items, with one row for each.
pub fn print_items(items: &Page<Item>, format: Format) {
    let headings = ["ID", "TASK", "PATIENT", "ASKED BY", "DEADLINE"];
    print_list(items, format, headings, item_row);
}

fn item_row(item: &Item) -> [String; 5] {
    [
        item.id.to_string(),
        task_of(item),
        patient_of(item),
        item.asker().to_owned(),
        format_time(item.deadline),
    ]
}

/// Prints a work item's fields, and then the documents that it could send.
pub fn print_item(item: &Item) {
    print_field("Task", task_of(item));
    print_field("Asked by", item.asker());
    print_field("Patient", patient_of(item));
    let caveat = if item.verified { "" } else { " (not verified)" };
    if let Some(user) = &item.user {
        print_field("User", format_args!("{user}{caveat}"));
    }
    if let Some(purpose) = &item.purpose {
        print_field("Purpose", format_args!("{purpose}{caveat}"));
    }
    print_field("Deadline", format_time(item.deadline));
    print_optional_field("Told", item.reason.as_ref());
    if let Some(estimate) = &item.estimate {
        print_field("Estimate", estimate.readable());
    }
    if item.other_objects > 0 {
        let count = item.other_objects;
        print_field(
            "Also",
            format_args!("{count} folders, submission sets and associations"),
        );
    }
    for package in &item.packages {
        let name = package.title.as_ref().unwrap_or(&package.unique_id);
        let patient = package.patient.as_deref().unwrap_or("not known");
        print_field("Package", format_args!("{name}, patient {patient}"));
    }
    for problem in &item.problems {
        print_field("Problem", problem);
    }
    print_line("");
    print_documents(&item.documents);
}

/// Names what staff have to do: the item's policy, and the kind of its request.
fn task_of(item: &Item) -> String {
    format!("{} {}", word(&item.policy), word(&item.kind))
}

fn patient_of(item: &Item) -> String {
    item.patient
        .clone()
        .unwrap_or_else(|| item.patients_in_words())
}

fn print_documents(documents: &[Document]) {
    let mut rows_per_unique_id = HashMap::<&str, usize>::new();
    for document in documents {
        *rows_per_unique_id
            .entry(&document.entry.unique_id)
            .or_default() += 1;
    }
    let mut rows = Vec::new();
    for document in documents {
        let entry = document.entry.clone();
        let confidentiality = entry.confidentiality();
        // A uniqueId cannot tell the versions of one entry apart.
        let name = match rows_per_unique_id.get(entry.unique_id.as_str()) {
            Some(2..) => format!("{} (row {})", entry.unique_id, document.row),
            _ => entry.unique_id,
        };
        rows.push([
            state_of(document),
            entry.patient.unwrap_or_else(|| "not known".to_owned()),
            entry.created.unwrap_or_default(),
            entry.title.unwrap_or_default(),
            entry.authors.join(", "),
            confidentiality,
            name,
        ]);
    }
    let headings = [
        "STATE",
        "PATIENT",
        "DATE",
        "TITLE",
        "AUTHOR",
        "CONFIDENTIALITY",
        "UNIQUE ID",
    ];
    print_table(headings, rows);
}

/// Says whether a document has been sent, or can be.
fn state_of(document: &Document) -> String {
    let state = if document.released {
        "sent"
    } else if document.withdrawn {
        "no longer current"
    } else if document.scan {
        "scanned"
    } else if document.available {
        "ready"
    } else {
        "not here"
    };
    if document.entry.is_deprecated() {
        format!("{state}, outdated")
    } else {
        state.to_owned()
    }
}
