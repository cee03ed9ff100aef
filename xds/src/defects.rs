//! Finds the ways in which a well-formed answer is poor, incomplete, or contradicts itself.

use std::collections::BTreeSet;

use soap::xml::Element;

use crate::deferral::ESTIMATE_SLOT;
use crate::{AdhocQueryRequest, Request, Response, ReturnType, Severity, Status, ns};

/// Something wrong with an answer, of which the requester must be told.
#[derive(PartialEq, Eq)]
pub(crate) struct Defect {
    pub severity: Severity,
    /// The end of a sentence that begins with "the source returned".
    pub description: String,
}

impl Defect {
    pub fn error(description: impl Into<String>) -> Self {
        Self {
            severity: Severity::Error,
            description: description.into(),
        }
    }

    fn warning(description: impl Into<String>) -> Self {
        Self {
            severity: Severity::Warning,
            description: description.into(),
        }
    }
}

impl Response<'_> {
    /// Returns the defects of this response as an answer to `request`.
    pub(crate) fn defects(&self, request: &Request) -> Vec<Defect> {
        let mut defects = Vec::new();
        for cause in &self.unreadable {
            defects.push(Defect::error(format!(
                "a DocumentResponse that cannot be read: {cause}"
            )));
        }
        if let Some(defect) = self.missing_error() {
            defects.push(defect);
        }
        // The estimate of a proper deferral is no longer among the slots.
        if self
            .head
            .slots
            .iter()
            .any(|slot| slot.name == ESTIMATE_SLOT)
        {
            defects.push(Defect::error(
                "an estimate of when it will finish, but did not say that more will follow",
            ));
        }
        if has_text(self.body) || self.object_lists().any(has_text) {
            defects.push(Defect::error(
                "text where results should be, which was left out",
            ));
        }
        if self.head.deferral.is_none()
            && let Some(query) = request.query()
            && let Some(defect) = self.incomplete_results(query)
        {
            defects.push(defect);
        }
        defects
    }

    /// Finds a status or a RegistryErrorList that implies an error which the response lacks.
    fn missing_error(&self) -> Option<Defect> {
        if self.head.has_errors() {
            return None;
        }
        match self.head.status {
            Status::Success if self.has_hollow_error_list() => Some(Defect::error(
                "a RegistryErrorList that speaks of an error, and holds none",
            )),
            Status::Success => None,
            // The Deferred supplement's samples give PartialSuccess for a mere deferral.
            Status::PartialSuccess if self.head.deferral.is_some() => None,
            status => Some(Defect::error(format!(
                "the status {status:?} and no reason for it"
            ))),
        }
    }

    fn has_hollow_error_list(&self) -> bool {
        let head = self
            .body
            .child(ns::RS, "RegistryResponse")
            .unwrap_or(self.body);
        head.children().any(is_hollow_error_list)
    }

    fn object_lists(&self) -> impl Iterator<Item = Element<'_>> {
        self.body.children_named(ns::RIM, "RegistryObjectList")
    }

    /// Finds the first sign that a final response holds less than the query matched.
    fn incomplete_results(&self, query: &AdhocQueryRequest) -> Option<Defect> {
        let page = query.page();
        let total = self.number_attribute("totalResultCount");
        let count = self.object_count;
        let expected = total.saturating_sub(page.start_index).min(page.max_results);

        if count < expected {
            return Some(Defect::error(format!(
                "only {count} of its {total} results"
            )));
        }
        if self.number_attribute("startIndex") > page.start_index {
            return Some(Defect::error(
                "a later page of its results than was asked for",
            ));
        }
        if count < total {
            return Some(Defect::warning(format!(
                "a page with {count} of its {total} results; there are more"
            )));
        }
        if count == page.max_results && total == 0 {
            return Some(Defect::warning(
                "as many results as maxResults allows; there may be more",
            ));
        }
        if query.return_type == ReturnType::LeafClass && self.has_only_references() {
            return Some(Defect::warning(
                "only references where whole objects were asked for",
            ));
        }
        if self.head.is_success() && self.object_lists().next().is_none() {
            return Some(Defect::warning(
                "no RegistryObjectList, not even an empty one",
            ));
        }
        None
    }

    /// Reads an attribute of the response's element. It counts as 0 if it is absent or no number.
    fn number_attribute(&self, name: &str) -> usize {
        let text = self.body.token(name).unwrap_or_default();
        text.parse().unwrap_or(0)
    }

    fn has_only_references(&self) -> bool {
        !self.objects.is_empty()
            && self
                .objects
                .iter()
                .all(|object| object.name() == "ObjectRef")
    }

    /// Describes the kinds of metadata that the response's DocumentEntries lack.
    ///
    /// The descriptions quote no values, so they are safe to log.
    pub fn sparse_metadata(&self) -> BTreeSet<&'static str> {
        let mut omissions = BTreeSet::new();
        for object in &self.objects {
            if !object.is(ns::RIM, "ExtrinsicObject") {
                continue;
            }
            if !object.children().any(is_repository_slot) {
                omissions.insert("no repositoryUniqueId");
            }
            omissions.extend(object.descendants().filter_map(omission_in));
        }
        omissions
    }
}

/// Whether this is a RegistryErrorList without children, whose severity or text implies an error.
fn is_hollow_error_list(element: Element<'_>) -> bool {
    if element.name() != "RegistryErrorList" || has_children(element) {
        return false;
    }
    let severity = element.token("highestSeverity").unwrap_or_default();
    severity.ends_with("Error") || has_text(element)
}

fn is_repository_slot(element: Element<'_>) -> bool {
    element
        .attribute("name")
        .is_some_and(|name| name == "repositoryUniqueId")
}

/// Describes what an element inside a DocumentEntry lacks, if anything.
fn omission_in(element: Element<'_>) -> Option<&'static str> {
    match element.name() {
        "ValueList" if !has_children(element) => Some("an empty ValueList"),
        "LocalizedString" if !element.has("value") => Some("an empty LocalizedString"),
        "Classification" if !is_complete_classification(element) => {
            Some("a Classification without its scheme or slot")
        }
        _ => None,
    }
}

fn is_complete_classification(element: Element<'_>) -> bool {
    let has_scheme_and_slot =
        element.has("classificationScheme") && element.child(ns::RIM, "Slot").is_some();
    has_scheme_and_slot || element.has("classificationNode")
}

fn has_children(element: Element<'_>) -> bool {
    element.children().next().is_some()
}

fn has_text(element: Element<'_>) -> bool {
    !element.trimmed_text().is_empty()
}
