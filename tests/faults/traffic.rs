//! A consumer that asks, and a partner that answers in part and then sends its results until each is acknowledged.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use fastrand::Rng;
use tokio::time::sleep;

use super::documents::{content_of, fill, unique_id};
use super::history::{Delivery, History, Received, Sent};
use crate::support::*;

const RESULTS_PER_EXCHANGE: usize = 10;
const PATIENT_PREFIX: &str = "RUN-";
const PATIENT_LENGTH: usize = PATIENT_PREFIX.len() + 32;

#[derive(Default)]
pub struct Traffic {
    /// By the consumer's MessageID.
    pub histories: Mutex<HashMap<String, History>>,
    /// What the partner is to put in its response, by patient.
    responses: Mutex<HashMap<String, Vec<String>>>,
    /// What the partner was asked, by patient.
    asked: Mutex<HashMap<String, Soap>>,
    pub acknowledged: AtomicUsize,
    /// Counted before a backup starts. Each is restored before the next starts.
    pub backups: AtomicUsize,
    /// Counted after a restore, before any node starts.
    pub restores: AtomicUsize,
    pub consumer_is_down: AtomicBool,
    pub stop: AtomicBool,
}

/// The URLs by which the gateway's listeners and the consumer are reached.
#[derive(Clone)]
pub struct Urls {
    pub local: String,
    pub partner: String,
    pub consumer: String,
}

fn read(message: &Soap) -> Received {
    let documents = message.document_bytes();
    let is_intact = documents.iter().all(|(id, bytes)| *bytes == content_of(id));
    let mut items = message.entries();
    items.extend(documents.into_iter().map(|(id, _)| id));
    items.sort();
    Received {
        message_id: message.message_id(),
        items,
        outcome: message.outcome(),
        is_intact,
        is_final: !message.is_deferred(),
    }
}

impl Traffic {
    fn note(&self, id: &str, change: impl FnOnce(&mut History)) {
        change(self.histories.lock().unwrap().get_mut(id).unwrap());
    }

    /// How many restores undo what the gateway may have done since `restores_before` of them were over.
    fn restores_since(&self, restores_before: usize) -> usize {
        self.backups.load(SeqCst) - restores_before
    }

    pub async fn partner(self: Arc<Self>) -> Mock {
        Mock::start(move |request| {
            let start = request.xml.find(PATIENT_PREFIX).unwrap();
            let patient = &request.xml[start..start + PATIENT_LENGTH];
            self.asked
                .lock()
                .unwrap()
                .insert(patient.to_owned(), request.clone());
            let ids = self.responses.lock().unwrap()[patient].clone();
            let ids: Vec<_> = ids.iter().map(String::as_str).collect();
            fill(says(2, &ids).defers("").response(request), patient, &ids)
        })
        .await
    }

    pub async fn consumer(self: Arc<Self>) -> Mock {
        Mock::start(move |results| {
            if self.consumer_is_down.load(SeqCst) {
                return Reply::empty(503);
            }
            let delivery = Delivery {
                message: read(results),
                restores_before: self.restores.load(SeqCst),
            };
            self.note(&results.request_id().unwrap(), |history| {
                history.deliveries.push(delivery)
            });
            acknowledge(results)
        })
        .await
    }
}

/// One exchange after another.
pub struct Lane {
    traffic: Arc<Traffic>,
    urls: Urls,
    http: reqwest::Client,
    random: Rng,
    /// How long the partner waits between results. A slow one is still sending when a backup is restored.
    pause: Duration,
}

impl Lane {
    pub fn new(traffic: Arc<Traffic>, urls: Urls, random: Rng, pause: Duration) -> Self {
        let http = reqwest::Client::builder()
            .tls_backend_preconfigured(no_trust())
            .no_proxy()
            .timeout(PATIENCE)
            .build()
            .unwrap();
        Self {
            traffic,
            urls,
            http,
            random,
            pause,
        }
    }

    pub async fn run(mut self) {
        while !self.traffic.stop.load(SeqCst) {
            let patient = format!("{PATIENT_PREFIX}{}", uuid::Uuid::new_v4().simple());
            let history = self.plan(&patient);
            let request_id = self.ask(&patient, &history).await;
            let asked = self.traffic.asked.lock().unwrap().remove(&patient);
            if let Some(asked) = asked {
                self.send_results(&request_id, &patient, &history, &asked)
                    .await;
            }
        }
    }

    /// Chooses a query or a retrieve, and what the partner has for it.
    fn plan(&mut self, patient: &str) -> History {
        let mut history = History::default();
        if self.random.bool() {
            history.patient = Some(patient.to_owned());
        }
        let in_response = self.random.usize(..4);
        for number in 0..in_response {
            history
                .in_response
                .push(unique_id(patient, number, 5, &mut self.random));
        }
        for number in in_response..in_response + RESULTS_PER_EXCHANGE {
            history
                .in_results
                .push(unique_id(patient, number, 30, &mut self.random));
        }
        history
    }

    /// Sends the consumer's request once, and returns its id.
    async fn ask(&self, patient: &str, planned: &History) -> String {
        let (request, route) = if planned.patient.is_some() {
            (find().edit("TEST-1", patient), "iti18")
        } else {
            let ids = planned.in_response.iter().chain(&planned.in_results);
            (
                retrieve(&ids.map(|id| (2, id.as_str())).collect::<Vec<_>>()),
                "iti43",
            )
        };
        let request = request.deferred(&self.urls.consumer);
        self.traffic
            .histories
            .lock()
            .unwrap()
            .insert(request.id.clone(), planned.clone());
        self.traffic
            .responses
            .lock()
            .unwrap()
            .insert(patient.to_owned(), planned.in_response.clone());

        let restores_before = self.traffic.restores.load(SeqCst);
        let response = self
            .send(&format!("{}/{route}", self.urls.local), &request)
            .await;
        if response.is_none() {
            // The request may yet reach the partner.
            sleep(Duration::from_millis(50)).await;
        }
        let may_be_forgotten = self.traffic.restores_since(restores_before) > 0;
        let response = response.as_ref().map(read);
        self.traffic.note(&request.id, |history| {
            history.response = response;
            if may_be_forgotten {
                history.may_be_forgotten_by = Some(restores_before + 1);
            }
        });
        request.id
    }

    /// Sends the partner's results, until the last is acknowledged or one is refused.
    async fn send_results(&self, request_id: &str, patient: &str, planned: &History, asked: &Soap) {
        let route = if planned.patient.is_some() {
            "iti38"
        } else {
            "iti39"
        };
        let url = format!("{}/{route}/deferred-results", self.urls.partner);
        for id in &planned.in_results {
            let mut content = says(2, &[id]);
            if Some(id) != planned.in_results.last() {
                content = content.defers("");
            }
            let sent = self
                .insist(&url, id, &fill(content.results(asked), patient, &[id]))
                .await;
            let is_refused = sent.is_refused;
            self.traffic
                .note(request_id, |history| history.sent.push(sent));
            if is_refused {
                return;
            }
            self.traffic.acknowledged.fetch_add(1, SeqCst);
            sleep(self.pause).await;
        }
    }

    /// Sends a results message until it has an acknowledgement.
    async fn insist(&self, url: &str, item: &str, message: &Message) -> Sent {
        let before_first_attempt = self.traffic.restores.load(SeqCst);
        for _ in 0..1000 {
            let before_this_attempt = self.traffic.restores.load(SeqCst);
            if let Some(acknowledgement) = self.send(url, message).await {
                return Sent {
                    item: item.to_owned(),
                    is_refused: acknowledgement.status() != "Success",
                    may_be_lost: self.traffic.restores_since(before_this_attempt) > 0,
                    restores: self.traffic.restores_since(before_first_attempt),
                };
            }
        }
        panic!("the gateway never took {}", message.id)
    }

    /// Returns the answer, or `None` if the message is worth sending again.
    async fn send(&self, url: &str, message: &Message) -> Option<Soap> {
        let answer = try_post(&self.http, url, "application/soap+xml", message.xml()).await;
        let answer = answer
            .ok()
            .filter(|answer| answer.fault().is_none_or(|code| code != "Receiver"));
        if answer.is_none() {
            sleep(Duration::from_millis(30)).await;
        }
        answer
    }
}
