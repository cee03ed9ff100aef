//! One history: an exchange, the parties around it, and the checks at its end.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use fastrand::Rng;
use xds::{AdhocQueryRequest, Kind, RegistryError, RegistryResponse, Request, StoredQuery};

use super::parties::{Inbox, Intent, Partner, PartnerMessage, home, items};
use crate::exchange::{Callback, Exchange, Leg, Outcome, Party, Requester, Side, State};
use crate::{Timestamp, after};

pub const EXPIRE_AFTER: Duration = Duration::from_secs(1000);

/// An event that may keep an answer from ending clean.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    PartnerDown,
    PartnerWarning,
    DocumentsOmitted,
    ResultsAfterFinal,
    Expiry,
    /// The gateway stops before it has responded, or before it knows that the response has arrived.
    Crash,
    /// The response is lost or cut off, which to the requester is the same.
    LostResponse,
    WithdrawnResponse,
    Restore,
    RemovedPartner,
    ChangedPatientId,
    RefusedResults,
    Superseding,
}

impl Fault {
    pub const ALL: [Self; 13] = [
        Self::PartnerDown,
        Self::PartnerWarning,
        Self::DocumentsOmitted,
        Self::ResultsAfterFinal,
        Self::Expiry,
        Self::Crash,
        Self::LostResponse,
        Self::WithdrawnResponse,
        Self::Restore,
        Self::RemovedPartner,
        Self::ChangedPatientId,
        Self::RefusedResults,
        Self::Superseding,
    ];
}

/// Something that a history had, which the test counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Occurrence {
    Fault(Fault),
    ResponseWithContent,
    ResultsBeforeResponse,
    Repeat,
    ReusedMessageId,
    RefusedResultsTaken,
    ResultsLeftOut,
    CleanEnding,
    CleanEndingAfterDeferral,
    EndingWithWarning,
    EndingWithError,
    EndingWithItemsMissing,
    NoEnding,
}

impl Occurrence {
    /// All that are not faults.
    pub const OTHERS: [Self; 12] = [
        Self::ResponseWithContent,
        Self::ResultsBeforeResponse,
        Self::Repeat,
        Self::ReusedMessageId,
        Self::RefusedResultsTaken,
        Self::ResultsLeftOut,
        Self::CleanEnding,
        Self::CleanEndingAfterDeferral,
        Self::EndingWithWarning,
        Self::EndingWithError,
        Self::EndingWithItemsMissing,
        Self::NoEnding,
    ];
}

/// Why an exchange has ended without a final message.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum EarlyEnd {
    Abandoned,
    Superseded,
}

/// What one attempt at delivery held.
#[derive(Clone, Debug, PartialEq)]
pub struct Attempt {
    pub items: Vec<String>,
    pub errors: Vec<RegistryError>,
    pub is_final: bool,
}

/// What the gateway has taken and done. A restore sets it back together with the exchange.
#[derive(Clone, Default)]
pub struct Ledger {
    /// The messages that were taken, in order, each with the MessageID under which it goes on.
    pub accepted: Vec<(PartnerMessage, String)>,
    pub has_responded: bool,
    pub has_deferred: bool,
    pub early_end: Option<EarlyEnd>,
    pub closed_legs: BTreeSet<usize>,
    /// The legs whose partner was removed while they were open.
    pub removed_legs: BTreeSet<usize>,
    /// The latest attempt, by MessageID.
    pub attempts: BTreeMap<String, Attempt>,
    /// A refusal, or its repair, has changed what the final message must say since the latest attempt.
    pub final_errors_may_change: bool,
    pub delivered: Vec<String>,
    /// How often each document has gone out, as a document or as an error.
    pub mentions: BTreeMap<String, usize>,
}

/// What a restore sets the gateway back to.
#[derive(Clone)]
pub struct Backup {
    pub exchange: Exchange,
    pub ledger: Ledger,
}

/// The state of one history.
pub struct World {
    pub rng: Rng,
    pub now: Timestamp,
    pub kind: Kind,
    pub exchange: Exchange,
    pub ledger: Ledger,
    pub backup: Option<Backup>,
    pub partners: Vec<Partner>,
    /// Each partner's response, until the gateway has read them.
    pub responses: Vec<PartnerMessage>,
    /// The messages that partners may repeat.
    pub acknowledged: Vec<PartnerMessage>,
    /// The messages that were refused, and have not been sent again.
    pub refused: Vec<PartnerMessage>,
    /// The legs whose partner now knows the patient by another id.
    pub changed_legs: BTreeSet<usize>,
    pub inbox: Inbox,
    /// The requester has the whole response, and the gateway is about to learn that.
    pub is_confirmation_due: bool,
    /// The faults that this history may have. With few at a time, one does not hide another.
    pub possible_faults: Vec<Fault>,
    /// Nothing has happened that would justify an error or a warning.
    pub must_end_clean: bool,
    pub occurrences: Vec<Occurrence>,
}

fn open_exchange(kind: Kind, partners: &[Partner], now: Timestamp) -> Exchange {
    let request = match kind {
        Kind::Query => AdhocQueryRequest::new(StoredQuery::FindDocuments, Vec::new()).into(),
        Kind::Retrieve => {
            Request::Retrieve(partners.iter().flat_map(|it| it.unsent.clone()).collect())
        }
    };
    let callback = Some(Callback {
        endpoint: "https://ehr.example/".into(),
        request_id: "theirs".into(),
    });
    let requester = Requester {
        caller: None,
        address: None,
        message_id: "theirs".into(),
        reply_to: None,
        callback,
    };
    let mut exchange = Exchange::new(
        Side::Initiating,
        requester,
        Some(request),
        now,
        after(now, EXPIRE_AFTER),
    );
    let mut legs = Vec::new();
    for (leg, partner) in partners.iter().enumerate() {
        legs.push(Leg::new(
            Party::Partner,
            home(leg),
            format!("partner {leg}"),
            partner.unsent.clone(),
        ));
    }
    exchange.ask(legs);
    exchange
}

impl World {
    pub fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let now = Timestamp::UNIX_EPOCH;
        let kind = if rng.u8(..3) == 0 {
            Kind::Retrieve
        } else {
            Kind::Query
        };
        let partners: Vec<_> = (0..rng.usize(1..4))
            .map(|leg| Partner::new(leg, kind))
            .collect();
        let fault_count = rng.choice([0, 1, 1, 1, 2, 2, 4, Fault::ALL.len()]).unwrap();
        Self {
            possible_faults: rng.choose_multiple(Fault::ALL, fault_count),
            rng,
            now,
            kind,
            exchange: open_exchange(kind, &partners, now),
            ledger: Ledger::default(),
            backup: None,
            partners,
            responses: Vec::new(),
            acknowledged: Vec::new(),
            refused: Vec::new(),
            changed_legs: BTreeSet::new(),
            inbox: Inbox::default(),
            is_confirmation_due: false,
            must_end_clean: true,
            occurrences: Vec::new(),
        }
    }

    /// Plays the whole history, and checks it.
    pub fn run(&mut self) {
        for leg in 0..self.partners.len() {
            let response = self.produce(leg);
            self.responses.push(response);
        }
        for _ in 0..self.rng.usize(..50) {
            self.step();
            let is_scheduled = !self.exchange.schedule().is_empty();
            assert!(
                is_scheduled || self.exchange.state() == State::Parked,
                "nothing is left without a next step"
            );
        }
        self.run_out();
        self.check_deliveries();
        self.check_final_messages();
    }

    /// Lets the partners finish or their time run out, and delivers what is left.
    fn run_out(&mut self) {
        self.respond();
        if !self.suffers(Fault::Expiry, 2) {
            for leg in 0..self.partners.len() {
                if !self.partners[leg].has_finished {
                    let message = self.partners[leg].produce(Intent::Finish, &mut self.rng);
                    self.send(message);
                }
            }
        }
        self.must_end_clean &= self.refused.is_empty();
        self.pass(EXPIRE_AFTER);
        while self.exchange.retry(self.now) {
            self.attempt(Outcome::Acknowledged(RegistryResponse::success()));
        }
        assert_eq!(self.exchange.state(), State::Done);
        assert_eq!(
            self.exchange.stored().count(),
            0,
            "invariant 11: delivered results are deleted"
        );
    }

    /// Checks that what was acknowledged has been delivered, once and in order.
    fn check_deliveries(&self) {
        let ledger = &self.ledger;
        if let Some(early_end) = ledger.early_end {
            assert!(
                early_end == EarlyEnd::Superseded || ledger.delivered.is_empty(),
                "invariant 10"
            );
            return;
        }
        let accepted: Vec<_> = ledger.accepted.iter().map(|(_, ours)| ours).collect();
        let passed_on: Vec<_> = ledger
            .delivered
            .iter()
            .filter(|id| accepted.contains(id))
            .collect();
        assert_eq!(
            passed_on, accepted,
            "nothing acknowledged is lost, or out of order"
        );
        for (message, ours) in &ledger.accepted {
            if !self.changed_legs.contains(&message.leg) {
                assert_eq!(
                    ledger.attempts[ours].items,
                    items(&message.results),
                    "results go on as they came"
                );
            }
        }
        let finals: Vec<_> = ledger
            .delivered
            .iter()
            .filter(|id| ledger.attempts[*id].is_final)
            .collect();
        assert_eq!(
            finals,
            Vec::from_iter(ledger.delivered.last()),
            "invariant 6: one message is final, and it is the last"
        );
        assert_eq!(
            ledger.has_deferred,
            !ledger.delivered.is_empty(),
            "invariant 9"
        );
        assert_eq!(
            self.exchange.is_spent(),
            ledger.delivered.is_empty(),
            "invariant 3"
        );
        for item in self.exchange.request.iter().flat_map(Request::documents) {
            assert_eq!(
                ledger.mentions.get(&item.document),
                Some(&1),
                "each document comes once, as a document or as an error"
            );
        }
    }

    /// Compares what the requester saw with what the partners produced (invariant 14).
    fn check_final_messages(&mut self) {
        let owed: Vec<_> = self
            .partners
            .iter()
            .flat_map(|partner| &partner.owed)
            .collect();
        for message in &self.inbox.finals {
            let missing: Vec<_> = owed
                .iter()
                .filter(|item| !message.received.contains(**item))
                .collect();
            if message.errors.is_empty() {
                assert!(
                    missing.is_empty(),
                    "the final message is clean, but {missing:?} never came"
                );
                assert!(
                    !message.follows_errors,
                    "the final message is clean, but an earlier one was not"
                );
                self.occurrences.push(Occurrence::CleanEnding);
                if self.ledger.has_deferred {
                    self.occurrences.push(Occurrence::CleanEndingAfterDeferral);
                }
            } else if message.errors.iter().any(RegistryError::is_error) {
                self.occurrences.push(Occurrence::EndingWithError);
            } else {
                self.occurrences.push(Occurrence::EndingWithWarning);
            }
            if !missing.is_empty() {
                self.occurrences.push(Occurrence::EndingWithItemsMissing);
            }
        }
        let last = self.inbox.finals.last();
        if last.is_none() {
            self.occurrences.push(Occurrence::NoEnding);
        }
        if self.must_end_clean {
            let errors = last.map(|message| &message.errors[..]);
            assert_eq!(
                errors,
                Some(&[][..]),
                "a history without a fault ends in a clean final message"
            );
        }
    }
}
