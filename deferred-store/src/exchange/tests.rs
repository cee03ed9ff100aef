//! Drives exchanges through random histories, and checks the invariants on what the requester got.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use fastrand::Rng;
use xds::{
    AdhocQueryRequest, DocumentRequest, Dtm, ErrorCode, HomeCommunityId, RegistryResponse, Results,
    StoredQuery,
};

use super::*;
use crate::after;

const EXPIRE_AFTER: Duration = Duration::from_secs(1000);

/// A results message, as its partner remembers it.
#[derive(Clone)]
struct Sent {
    leg: usize,
    message_id: String,
    results: Stored,
    progress: Progress,
    documents: Vec<DocumentRequest>,
}

struct World {
    rng: Rng,
    now: Timestamp,
    exchange: Exchange,
    /// For each leg, the documents that its partner has not sent yet.
    unsent: Vec<Vec<DocumentRequest>>,
    /// The messages that were taken, in order, each with the MessageID under which it goes on.
    accepted: Vec<(Sent, String)>,
    told_deferred: Option<bool>,
    abandoned: bool,
    closed: HashSet<usize>,
    /// Every attempt's content and whether it was final, by MessageID.
    attempts: HashMap<String, (Option<Stored>, bool)>,
    delivered: Vec<String>,
    /// How often the requester has heard of each document, as a document or as an error.
    heard: HashMap<String, usize>,
    serial: usize,
}

fn home(leg: usize) -> HomeCommunityId {
    HomeCommunityId::claimed(&format!("2.999.{leg}"))
}

impl World {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let (legs, per_leg) = (rng.usize(1..4), if rng.bool() { 0 } else { 3 });
        let document = |leg, n| DocumentRequest {
            home: Some(home(leg)),
            repository: "2.999".into(),
            document: format!("d{leg}x{n}"),
        };
        let unsent: Vec<Vec<_>> =
            (0..legs).map(|leg| (0..per_leg).map(|n| document(leg, n)).collect()).collect();
        let request = match per_leg {
            0 => AdhocQueryRequest::new(StoredQuery::FindDocuments, Vec::new()).into(),
            _ => Request::Retrieve(unsent.concat()),
        };
        let callback =
            Some(Callback { endpoint: "https://ehr.example/".into(), request_id: "theirs".into() });
        let requester =
            Requester { caller: None, address: None, message_id: "theirs".into(), reply_to: None, callback };
        let now = Timestamp::UNIX_EPOCH;
        let mut exchange =
            Exchange::new(Side::Initiating, requester, Some(request), now, after(now, EXPIRE_AFTER));
        exchange.ask(
            (0..legs)
                .map(|leg| Leg::new(Party::Partner, home(leg), format!("partner {leg}"), unsent[leg].clone()))
                .collect(),
        );
        let (accepted, closed, attempts, delivered, heard) = Default::default();
        Self {
            rng,
            now,
            exchange,
            unsent,
            accepted,
            told_deferred: None,
            abandoned: false,
            closed,
            attempts,
            delivered,
            heard,
            serial: 0,
        }
    }

    /// Some of what a partner has left, and whether it says that more will follow.
    fn produce(&mut self, leg: usize) -> Sent {
        self.serial += 1;
        let count = self.rng.usize(..=self.unsent[leg].len());
        let documents: Vec<_> = self.unsent[leg].drain(..count).collect();
        let mut results =
            Results::failed([RegistryError::new(ErrorCode::XDSRegistryError, self.serial).warning()]);
        let response = |id: &DocumentRequest| xds::DocumentResponse {
            id: id.clone(),
            new_repository: None,
            new_document: None,
            mime_type: String::new(),
            content: (),
        };
        results.documents.extend(documents.iter().map(response));
        let estimate = self.rng.choice([None, Dtm::parse("2030"), Dtm::parse("20300615")]).unwrap();
        let next = (self.rng.u8(..3) > 0).then(|| Deferral::new(&format!("reason {leg}"), estimate)).into();
        let progress = self.exchange.legs[leg].progress(&results, next);
        Sent {
            leg,
            message_id: format!("m{}", self.serial),
            results: Stored::inline(&results).unwrap(),
            progress,
            documents,
        }
    }

    fn hear(&mut self, documents: &[DocumentRequest], errors: &[RegistryError]) {
        let located =
            errors.iter().filter_map(|error| Some(error.location.as_ref()?.split_once(' ')?.1.to_owned()));
        for id in documents.iter().map(|item| item.document.clone()).chain(located) {
            *self.heard.entry(id).or_default() += 1;
        }
    }

    fn answer(&mut self) {
        let (mut responses, mut documents) = (Vec::new(), Vec::new());
        for leg in 0..self.unsent.len() {
            let sent = self.produce(leg);
            let failed = self.rng.u8(..5) == 0;
            documents.extend(sent.documents.into_iter().filter(|_| !failed));
            responses.push(if failed {
                Next::Failed(self.exchange.legs[leg].unavailable("is down")).into()
            } else {
                sent.progress
            });
        }
        let finishing: Vec<_> =
            (0..responses.len()).filter(|&leg| !matches!(responses[leg].next, Next::Deferred(_))).collect();
        match self.exchange.answer(responses, None, self.now) {
            Ok((errors, deferral)) => {
                assert!(self.told_deferred.is_none() && !self.abandoned, "one initial response");
                self.closed.extend(finishing);
                let owed = self.closed.len() < self.unsent.len() || !self.accepted.is_empty();
                assert_eq!(
                    deferral.is_some(),
                    owed,
                    "invariant 6: results that overtook the response are announced"
                );
                self.told_deferred = Some(owed);
                self.hear(&documents, &errors);
            }
            Err(_) => assert!(self.told_deferred.is_some() || self.abandoned),
        }
    }

    fn send(&mut self, sent: Sent) {
        let (leg, kind) = (&self.exchange.legs[sent.leg], self.exchange.kind().unwrap());
        assert_eq!(
            self.exchange.admit(kind, &leg.id, Some(&home(9)), &sent.message_id),
            Err(Refusal::Unknown),
            "invariant 5"
        );
        let earlier = self
            .accepted
            .iter()
            .find(|(other, _)| other.message_id == sent.message_id)
            .map(|(_, ours)| ours.clone());
        let (admitted, queued) = (
            self.exchange.admit(kind, &leg.id, Some(&home(sent.leg)), &sent.message_id),
            self.exchange.outbox.len(),
        );
        let expected = match () {
            () if self.abandoned => Err(Refusal::Abandoned),
            () if earlier.is_none() && self.closed.contains(&sent.leg) => Err(Refusal::Finished),
            () => Ok((sent.leg, earlier.is_some())),
        };
        assert_eq!(admitted, expected, "invariants 5, 8 and 10");
        if admitted.is_err() {
            return;
        }
        let ours = self
            .exchange
            .receive(sent.leg, &sent.message_id, Some(sent.results.clone()), sent.progress.clone(), self.now)
            .unwrap();
        if let Some(earlier) = earlier {
            assert_eq!(
                (ours.as_str(), self.exchange.outbox.len()),
                (earlier.as_str(), queued),
                "invariant 5: a repeat is not queued again"
            );
            assert!(
                self.exchange.outbox.front().is_none_or(|next| next.id != ours || next.due.is_some()),
                "a repeat unparks"
            );
        } else {
            self.closed.extend(matches!(sent.progress.next, Next::Finished).then_some(sent.leg));
            self.accepted.push((sent, ours));
        }
    }

    fn attempt(&mut self, outcome: Outcome) {
        let Some((message, deferral)) = self.exchange.next_message() else { return };
        assert_eq!(self.told_deferred, Some(true), "invariant 6: only after a response that deferred");
        let (id, payload) = (message.id.clone(), message.body.payload().unwrap().clone());
        let open: Vec<_> = (0..self.unsent.len()).filter(|leg| !self.closed.contains(leg)).collect();
        assert_eq!(deferral.is_some(), !open.is_empty() || self.exchange.outbox.len() > 1, "invariant 7");
        if let Some(deferral) = &deferral {
            assert_eq!(deferral.reasons, open.iter().map(|leg| format!("reason {leg}")).collect::<Vec<_>>());
            let estimates: Option<Vec<_>> = open
                .iter()
                .map(|&leg| self.exchange.legs[leg].deferral().unwrap().estimate.as_ref().map(Dtm::to_string))
                .collect();
            // "2030" ends after "20300615", and sorts before it.
            assert_eq!(
                deferral.estimate.as_ref().map(Dtm::to_string),
                estimates.and_then(|all| all.into_iter().min()),
                "invariant 7"
            );
        }
        let content = (payload.results.clone(), deferral.is_none());
        assert_eq!(
            *self.attempts.entry(id.clone()).or_insert(content.clone()),
            content,
            "invariant 6: a retry is the same message"
        );

        let backoff = Backoff {
            first: Duration::from_secs(5),
            max: Duration::from_secs(60),
            park_after: Duration::from_secs(300),
            jitter: self.rng.f64(),
        };
        self.exchange.attempted(&id, outcome.clone(), backoff, self.now);
        let next = self.exchange.outbox.front();
        match outcome {
            Outcome::Acknowledged(response) if response.is_success() => {
                let documents = self
                    .accepted
                    .iter()
                    .find(|(_, ours)| *ours == id)
                    .map(|(sent, _)| sent.documents.clone());
                self.hear(&documents.unwrap_or_default(), &payload.errors);
                self.delivered.push(id);
            }
            Outcome::Failed(_) => assert!(next.is_some_and(|m| m.id == id
                && m.due.is_none_or(|due| due > self.now && due <= after(self.now, backoff.max)))),
            _ => assert!(
                next.is_some_and(|m| m.id == id) && self.exchange.state() == State::Parked,
                "invariant 11"
            ),
        }
    }

    fn pass(&mut self, time: Duration) {
        self.now = after(self.now, time);
        self.exchange.expire(self.now);
        if self.told_deferred.is_some() && self.now >= self.exchange.expires {
            self.closed.extend(0..self.unsent.len());
        }
    }

    fn step(&mut self) {
        match self.rng.u8(..20) {
            0..=2 => self.answer(),
            3..=8 => {
                let leg = self.rng.usize(..self.unsent.len());
                let sent = self.produce(leg);
                self.send(sent);
            }
            9..=10 => {
                self.rng.choice(self.accepted.clone()).into_iter().for_each(|(sent, _)| self.send(sent))
            }
            11..=13 => self.attempt(Outcome::Acknowledged(RegistryResponse::success())),
            14 => self.attempt(Outcome::Failed("down".into())),
            15 => self.attempt(Outcome::Acknowledged(RegistryResponse::new([RegistryError::new(
                ErrorCode::XDSRegistryError,
                "no",
            )]))),
            16 => drop(self.exchange.retry(self.now)),
            17 => {
                let seconds = self.rng.u64(..700);
                self.pass(Duration::from_secs(seconds));
            }
            // A restart, which abandons what has not been answered.
            _ => {
                self.exchange =
                    serde_json::from_str(&serde_json::to_string(&self.exchange).unwrap()).unwrap();
                if self.rng.u8(..3) == 0 {
                    self.exchange.abandon(self.now);
                    self.abandoned |= self.told_deferred.is_none();
                }
            }
        }
        let scheduled = !self.exchange.schedule().is_empty();
        assert!(scheduled || self.exchange.state() == State::Parked, "nothing is left without a next step");
    }

    /// Lets everything run out, and checks the whole history.
    fn finish(mut self) -> usize {
        self.answer();
        self.pass(EXPIRE_AFTER);
        while self.exchange.retry(self.now) {
            self.attempt(Outcome::Acknowledged(RegistryResponse::success()));
        }
        assert_eq!(self.exchange.state(), State::Done);
        assert_eq!(self.exchange.stored().count(), 0, "invariant 11: delivered results are deleted");
        if self.abandoned {
            assert!(self.delivered.is_empty(), "invariant 10");
            return 0;
        }
        let accepted: Vec<_> = self.accepted.iter().map(|(_, ours)| ours).collect();
        assert_eq!(
            self.delivered.iter().filter(|id| accepted.contains(id)).collect::<Vec<_>>(),
            accepted,
            "nothing acknowledged is lost, or out of order"
        );
        assert!(
            self.accepted.iter().all(|(sent, ours)| self.attempts[ours].0.as_ref() == Some(&sent.results))
        );
        let finals: Vec<_> = self.delivered.iter().filter(|id| self.attempts[*id].1).collect();
        assert_eq!(
            finals,
            Vec::from_iter(self.delivered.last()),
            "invariant 6: one message is final, and it is the last"
        );
        assert_eq!(self.told_deferred, Some(!self.delivered.is_empty()), "invariant 9");
        assert_eq!(self.exchange.is_spent(), self.delivered.is_empty(), "invariant 3");
        for item in self.exchange.request.iter().flat_map(Request::documents) {
            assert_eq!(
                self.heard.get(&item.document),
                Some(&1),
                "each document comes once, as a document or as an error"
            );
        }
        self.delivered.len()
    }
}

#[test]
fn the_invariants_hold_in_any_order_of_events() {
    let mut delivered = 0;
    for seed in 0..2000 {
        let mut world = World::new(seed);
        let run = std::panic::AssertUnwindSafe(|| {
            (0..world.rng.usize(..40)).for_each(|_| world.step());
            world.finish()
        });
        delivered += std::panic::catch_unwind(run).unwrap_or_else(|_| panic!("with seed {seed}"));
    }
    assert!(delivered > 2000, "the histories should deliver something, but delivered {delivered}");
}
