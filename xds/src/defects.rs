//! How a well-formed answer can be poor, incomplete, or at odds with itself.

use std::collections::BTreeSet;

use soap::xml::Element;

use crate::response::ESTIMATE;
use crate::{AdhocQueryRequest, Request, Response, ReturnType, Severity, Status, ns};

impl Response<'_> {
    /// What the requester must be told. Each reads as a sentence after "the source returned".
    pub(crate) fn defects(&self, request: &Request) -> Vec<(Severity, String)> {
        let (head, mut defects) = (&self.head, Vec::new());
        let mut error = |text: String| defects.push((Severity::Error, text));
        self.unreadable
            .iter()
            .for_each(|defect| error(format!("a DocumentResponse that cannot be read: {defect}")));
        // The supplement's samples give PartialSuccess for a mere deferral.
        let explained = head.errors.iter().any(|error| error.is_error())
            || (head.status == Status::PartialSuccess && head.deferral.is_some());
        if head.status != Status::Success && !explained {
            error(format!("the status {:?} and no reason for it", head.status));
        }
        if !explained && head.status == Status::Success && self.has_lost_its_errors() {
            error("a RegistryErrorList that speaks of an error, and holds none".to_owned());
        }
        if head.slots.iter().any(|slot| slot.name == ESTIMATE) {
            error(
                "an estimate of when it will finish, but did not say that more will follow"
                    .to_owned(),
            );
        }
        if std::iter::once(self.body)
            .chain(self.lists())
            .any(|element| !element.trimmed_text().is_empty())
        {
            error("text where results should be, which was left out".to_owned());
        }
        defects.extend(
            request
                .query()
                .filter(|_| head.deferral.is_none())
                .and_then(|query| self.shortfall(query)),
        );
        defects
    }

    fn has_lost_its_errors(&self) -> bool {
        let head = self
            .body
            .child(ns::RS, "RegistryResponse")
            .unwrap_or(self.body);
        let mut empty = head
            .children()
            .filter(|list| list.name() == "RegistryErrorList" && list.children().next().is_none());
        empty.any(|list| {
            list.token("highestSeverity")
                .is_some_and(|urn| urn.ends_with("Error"))
                || !list.trimmed_text().is_empty()
        })
    }

    fn lists(&self) -> impl Iterator<Item = Element<'_>> {
        self.body.children_named(ns::RIM, "RegistryObjectList")
    }

    fn shortfall(&self, query: &AdhocQueryRequest) -> Option<(Severity, String)> {
        let number = |name| {
            self.body
                .token(name)
                .and_then(|text| text.parse::<usize>().ok())
                .unwrap_or(0)
        };
        let ((start, most), total, count) =
            (query.page(), number("totalResultCount"), self.object_count);
        let only_references = !self.objects.is_empty()
            && self
                .objects
                .iter()
                .all(|object| object.name() == "ObjectRef");
        if count < total.saturating_sub(start).min(most) {
            Some((
                Severity::Error,
                format!("only {count} of its {total} results"),
            ))
        } else if number("startIndex") > start {
            Some((
                Severity::Error,
                "a later page of its results than was asked for".to_owned(),
            ))
        } else if count < total {
            Some((
                Severity::Warning,
                format!("a page with {count} of its {total} results; there are more"),
            ))
        } else if count == most && total == 0 {
            Some((
                Severity::Warning,
                "as many results as maxResults allows; there may be more".to_owned(),
            ))
        } else if only_references && query.return_type == ReturnType::LeafClass {
            Some((
                Severity::Warning,
                "only references where whole objects were asked for".to_owned(),
            ))
        } else {
            let unlisted = self.head.is_success() && self.lists().next().is_none();
            unlisted.then(|| {
                (
                    Severity::Warning,
                    "no RegistryObjectList, not even an empty one".to_owned(),
                )
            })
        }
    }

    /// The kinds of defect in its DocumentEntries. Quotes no values, so it is safe to log.
    pub fn sparse_metadata(&self) -> BTreeSet<&'static str> {
        let mut defects = BTreeSet::new();
        for entry in self
            .objects
            .iter()
            .filter(|object| object.is(ns::RIM, "ExtrinsicObject"))
        {
            let is_repository = |slot: Element<'_>| {
                slot.attribute("name")
                    .is_some_and(|name| name == "repositoryUniqueId")
            };
            defects
                .extend((!entry.children().any(is_repository)).then_some("no repositoryUniqueId"));
            defects.extend(entry.descendants().filter_map(defect));
        }
        defects
    }
}

fn defect(element: Element<'_>) -> Option<&'static str> {
    let lacks = |name| !element.has(name);
    match element.name() {
        "ValueList" if element.children().next().is_none() => Some("an empty ValueList"),
        "LocalizedString" if lacks("value") => Some("an empty LocalizedString"),
        "Classification"
            if (lacks("classificationScheme") || element.child(ns::RIM, "Slot").is_none())
                && lacks("classificationNode") =>
        {
            Some("a Classification without its scheme or slot")
        }
        _ => None,
    }
}
