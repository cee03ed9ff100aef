//! What the partners have produced and what the requester has seen. Neither knows of the exchange's gaps.

use std::collections::BTreeSet;

use fastrand::Rng;
use soap::xml::Fragment;
use xds::{
    Answer, Deferral, DocumentRequest, DocumentResponse, Dtm, HomeCommunityId, Kind, RegistryError,
    Results,
};

const DOCUMENTS_PER_PARTNER: usize = 3;

pub fn home(leg: usize) -> HomeCommunityId {
    HomeCommunityId::claimed(&format!("2.999.{leg}"))
}

/// The names of the entries and documents in these results.
pub fn items(results: &Results<()>) -> Vec<String> {
    let entries = results.objects.iter().map(Fragment::text);
    let documents = results
        .documents
        .iter()
        .map(|document| document.id.document.clone());
    entries.chain(documents).collect()
}

/// A response or a results message, as its partner remembers it.
#[derive(Clone)]
pub struct PartnerMessage {
    pub leg: usize,
    pub message_id: String,
    /// Stands for what it holds, and differs for every message.
    pub fingerprint: String,
    pub results: Results<()>,
    pub deferral: Option<Deferral>,
}

/// What a partner's next message does.
#[derive(Clone, Copy, PartialEq)]
pub enum Intent {
    PromiseMore,
    Finish,
    FinishWithoutTheRest,
}

pub struct Partner {
    leg: usize,
    kind: Kind,
    messages: usize,
    /// The documents that it was asked for and has not sent yet.
    pub unsent: Vec<DocumentRequest>,
    pub has_finished: bool,
    /// Every entry and document that it has produced.
    pub produced: Vec<String>,
    /// Those that came up to its final message, and the documents that it was asked for.
    pub owed: Vec<String>,
}

impl Partner {
    pub fn new(leg: usize, kind: Kind) -> Self {
        let document = |number| DocumentRequest {
            home: Some(home(leg)),
            repository: "2.999".into(),
            document: format!("d{leg}x{number}"),
        };
        let unsent: Vec<_> = match kind {
            Kind::Query => Vec::new(),
            Kind::Retrieve => (0..DOCUMENTS_PER_PARTNER).map(document).collect(),
        };
        let owed = unsent.iter().map(|item| item.document.clone()).collect();
        Self {
            leg,
            kind,
            messages: 0,
            unsent,
            has_finished: false,
            produced: Vec::new(),
            owed,
        }
    }

    /// Makes the next message, with some entries or some of the documents that are left.
    pub fn produce(&mut self, intent: Intent, rng: &mut Rng) -> PartnerMessage {
        self.messages += 1;
        let name = format!("m{}x{}", self.leg, self.messages);
        let mut results = Results::default();
        if self.kind == Kind::Query && rng.u8(..4) > 0 {
            results
                .objects
                .push(Fragment::build(|w| w.element("entry").text(&name)));
        }
        let count = if intent == Intent::Finish {
            self.unsent.len()
        } else {
            rng.usize(..=self.unsent.len())
        };
        for id in self.unsent.drain(..count) {
            results.documents.push(DocumentResponse {
                id,
                new_repository: None,
                new_document: None,
                mime_type: String::new(),
                content: (),
            });
        }
        self.produced.extend(items(&results));
        if !self.has_finished {
            self.owed.extend(items(&results));
        }
        let mut deferral = None;
        if intent == Intent::PromiseMore {
            let estimate = rng
                .choice([None, Dtm::parse("2030"), Dtm::parse("20300615")])
                .unwrap();
            deferral = Some(Deferral::new(&format!("reason {}", self.leg), estimate));
        } else {
            self.has_finished = true;
        }
        PartnerMessage {
            leg: self.leg,
            message_id: name.clone(),
            fingerprint: name,
            results,
            deferral,
        }
    }
}

/// A final message, and what the requester had by then.
pub struct FinalMessage {
    /// Its errors and warnings.
    pub errors: Vec<RegistryError>,
    pub received: BTreeSet<String>,
    pub follows_errors: bool,
}

/// What has reached the requester. A restore takes none of it back.
#[derive(Default)]
pub struct Inbox {
    message_ids: BTreeSet<String>,
    received: BTreeSet<String>,
    has_seen_errors: bool,
    pub finals: Vec<FinalMessage>,
}

impl Inbox {
    /// Takes a message. Of a repeat, the requester keeps nothing.
    pub fn take(&mut self, message_id: &str, answer: &Answer<()>) {
        if self.message_ids.insert(message_id.to_owned()) {
            self.received.extend(items(&answer.results));
        }
        if answer.deferral.is_none() {
            self.finals.push(FinalMessage {
                errors: answer.results.errors.clone(),
                received: self.received.clone(),
                follows_errors: self.has_seen_errors,
            });
        } else {
            self.has_seen_errors |= !answer.results.errors.is_empty();
        }
    }
}
