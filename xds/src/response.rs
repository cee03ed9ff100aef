//! Reads responses, Deferred Results and acknowledgements, and writes what they share.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use soap::xml::{Element, Tag, Writer};

use crate::error::{exactly_one, expect};
use crate::{
    DocumentResponse, Dtm, Kind, LONG_NAME, Malformed, RegistryError, Severity, Slot, Status, ns,
};

const REQUIRED: &str = "DeferredProcessingRequired";
pub(crate) const ESTIMATE: &str = "DeferredProcessingEstimatedCompletion";

/// Says that more results will follow (3.18.4.1.3.4).
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Deferral {
    pub reasons: Vec<String>,
    pub estimate: Option<Dtm>,
}

impl Deferral {
    pub fn new(reason: &str, estimate: Option<Dtm>) -> Self {
        Self {
            reasons: vec![reason.to_owned()],
            estimate,
        }
    }

    /// All the reasons, and the latest estimate if every one gave one (3.38.4.1.3.3).
    pub fn consolidate<'a>(all: impl IntoIterator<Item = &'a Self>) -> Self {
        let (mut reasons, mut estimates) = (Vec::new(), Vec::new());
        for deferral in all {
            for reason in &deferral.reasons {
                if !reasons.contains(reason) {
                    reasons.push(reason.clone());
                }
            }
            estimates.push(deferral.estimate.clone());
        }
        let estimates: Option<Vec<Dtm>> = estimates.into_iter().collect();
        Self {
            reasons,
            estimate: estimates.and_then(|all| all.into_iter().max_by_key(Dtm::end)),
        }
    }

    fn read(slots: &[Slot]) -> Option<Self> {
        let values = |name| {
            slots
                .iter()
                .filter(move |slot| slot.name == name)
                .flat_map(|slot| &slot.values)
        };
        slots
            .iter()
            .any(|slot| slot.name == REQUIRED)
            .then(|| Self {
                reasons: values(REQUIRED)
                    .map(|reason| shorten(reason))
                    .filter(|reason| !reason.is_empty())
                    .take(100)
                    .collect(),
                estimate: values(ESTIMATE)
                    .next()
                    .and_then(|text| Dtm::parse_leniently(text)),
            })
    }

    fn write(&self, w: &mut Writer) {
        Slot::new(REQUIRED, self.reasons.iter().map(|reason| shorten(reason))).write(w);
        self.estimate
            .iter()
            .for_each(|estimate| Slot::new(ESTIMATE, [estimate.to_string()]).write(w));
    }
}

fn shorten(reason: &str) -> String {
    reason.trim().chars().take(LONG_NAME).collect()
}

/// An ebRS RegistryResponse: a whole acknowledgement, and the head of every other response.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RegistryResponse {
    pub status: Status,
    pub errors: Vec<RegistryError>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub request_id: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub deferral: Option<Deferral>,
    /// Those of its ResponseSlotList that we do not read.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub slots: Vec<Slot>,
}

impl RegistryResponse {
    /// Failure if there is an Error, otherwise Success.
    pub fn new(errors: impl IntoIterator<Item = RegistryError>) -> Self {
        let errors: Vec<_> = errors.into_iter().collect();
        let status = if errors.iter().any(RegistryError::is_error) {
            Status::Failure
        } else {
            Status::Success
        };
        Self {
            status,
            errors,
            request_id: None,
            deferral: None,
            slots: Vec::new(),
        }
    }

    pub fn success() -> Self {
        Self::new([])
    }

    pub fn is_success(&self) -> bool {
        self.status == Status::Success && !self.errors.iter().any(RegistryError::is_error)
    }

    pub fn read(element: Element<'_>) -> Result<Self, Malformed> {
        Self::read_head(expect(element, ns::RS, "RegistryResponse")?, None)
    }

    /// Refuses a child that it does not know: it might be errors or results under a wrong name.
    fn read_head(element: Element<'_>, also: Option<(&str, &str)>) -> Result<Self, Malformed> {
        let status = Status::read(
            &element
                .token("status")
                .ok_or_else(|| Malformed::missing(element, "status"))?,
        );
        let status = status.ok_or(Malformed::Value {
            name: "status",
            expected: "Success, PartialSuccess or Failure",
        })?;
        let (mut slots, mut errors) = (Vec::new(), Vec::new());
        for child in element.children() {
            // The Deferred supplement's samples put these in the rim namespace.
            match (child.namespace(), child.name()) {
                (ns::RS | ns::RIM, "ResponseSlotList") => {
                    slots.extend(
                        child
                            .children()
                            .map(Slot::read)
                            .collect::<Result<Vec<_>, _>>()?,
                    );
                }
                (ns::RS | ns::RIM, "RegistryErrorList") => {
                    errors.extend(child.children().map(RegistryError::read))
                }
                name if Some(name) == also => {}
                _ => return Err(Malformed::unexpected(element, child)),
            }
        }
        let deferral = Deferral::read(&slots);
        slots.retain(|slot| deferral.is_none() || ![REQUIRED, ESTIMATE].contains(&&*slot.name));
        Ok(Self {
            status,
            errors,
            request_id: element.token("requestId"),
            deferral,
            slots,
        })
    }

    pub fn write(&self, w: &mut Writer) {
        self.write_as(w.element("rs:RegistryResponse"), |_| {});
    }

    pub(crate) fn write_as(&self, tag: Tag<'_>, rest: impl FnOnce(&mut Writer)) {
        let tag = tag
            .attribute("xmlns:rs", ns::RS)
            .attribute("status", self.status.urn());
        tag.optional("requestId", self.request_id.as_ref())
            .children(|w| {
                if self.deferral.is_some() || !self.slots.is_empty() {
                    w.element("rs:ResponseSlotList")
                        .attribute("xmlns:rim", ns::RIM)
                        .children(|w| {
                            self.deferral.iter().for_each(|deferral| deferral.write(w));
                            self.slots.iter().for_each(|slot| slot.write(w));
                        });
                }
                // The schema forbids an empty list.
                if !self.errors.is_empty() {
                    let worst = if self.errors.iter().any(RegistryError::is_error) {
                        Severity::Error
                    } else {
                        Severity::Warning
                    };
                    let list = w
                        .element("rs:RegistryErrorList")
                        .attribute("highestSeverity", worst.urn());
                    list.children(|w| self.errors.iter().for_each(|error| error.write(w)));
                }
                rest(w);
            });
    }
}

/// A query's or a retrieve's response or Deferred Results, as it came.
pub struct Response<'a> {
    pub head: RegistryResponse,
    pub objects: Vec<Element<'a>>,
    pub documents: Vec<DocumentResponse<Element<'a>>>,
    pub(crate) body: Element<'a>,
    /// Why some DocumentResponses could not be read.
    pub(crate) unreadable: Vec<Malformed>,
    /// How many objects it came with, before any were left out.
    pub(crate) object_count: usize,
}

impl<'a> Response<'a> {
    pub fn read(kind: Kind, body: Element<'a>) -> Result<Self, Malformed> {
        let (mut objects, mut documents, mut unreadable) = (Vec::new(), Vec::new(), Vec::new());
        let head = match kind {
            Kind::Query => {
                let list = (ns::RIM, "RegistryObjectList");
                let mut head = RegistryResponse::read_head(
                    expect(body, ns::QUERY, "AdhocQueryResponse")?,
                    Some(list),
                )?;
                for child in body
                    .children_named(list.0, list.1)
                    .flat_map(Element::children)
                {
                    match child.name() {
                        "RegistryErrorList" => head
                            .errors
                            .extend(child.children().map(RegistryError::read)),
                        "RegistryError" => head.errors.push(RegistryError::read(child)),
                        _ => objects.push(child),
                    }
                }
                head
            }
            Kind::Retrieve => {
                let head = exactly_one(
                    expect(body, ns::XDS, "RetrieveDocumentSetResponse")?,
                    ns::RS,
                    "RegistryResponse",
                )?;
                for child in body
                    .children()
                    .filter(|child| !child.is(ns::RS, "RegistryResponse"))
                {
                    match expect(child, ns::XDS, "DocumentResponse")
                        .and_then(DocumentResponse::read)
                    {
                        Ok(document) => documents.push(document),
                        Err(Malformed::TwoHomes) => return Err(Malformed::TwoHomes),
                        Err(defect) => unreadable.push(defect),
                    }
                }
                RegistryResponse::read(head)?
            }
        };
        Ok(Self {
            head,
            object_count: objects.len(),
            objects,
            documents,
            body,
            unreadable,
        })
    }

    /// The requestId of Deferred Results, even if the rest of them is not valid.
    pub fn request_id_in(body: Element<'_>) -> Option<String> {
        body.child(ns::RS, "RegistryResponse")
            .unwrap_or(body)
            .token("requestId")
    }

    /// Tells a repeat from other results under the same MessageID. An honest repeat may differ in
    /// its bytes, but not in its objects and their status, its documents, its error codes or in being final.
    pub fn fingerprint(&self) -> String {
        let mut parts = BTreeSet::new();
        for object in &self.objects {
            let id = object.token("id").unwrap_or_default();
            parts.insert(format!(
                "object {id} {}",
                object.token("status").unwrap_or_default()
            ));
            for identifier in object.children_named(ns::RIM, "ExternalIdentifier") {
                parts.insert(format!(
                    "identifier {}",
                    identifier.token("value").unwrap_or_default()
                ));
            }
        }
        for document in &self.documents {
            parts.insert(format!(
                "document {} {}",
                document.id.repository, document.id.document
            ));
        }
        for error in &self.head.errors {
            parts.insert(format!("error {}", error.code));
        }
        parts.insert(format!("final {}", self.head.deferral.is_none()));
        crate::fingerprint(parts)
    }
}
