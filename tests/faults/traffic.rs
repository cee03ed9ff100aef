//! A consumer that asks, and a partner that defers and then sends its results until each is acknowledged.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::history::{Delivery, History};
use crate::support::*;

const RESULTS_PER_EXCHANGE: usize = 10;

#[derive(Default)]
pub struct Traffic {
    /// By the consumer's MessageID.
    pub histories: Mutex<HashMap<String, History>>,
    /// What the partner was asked, by the name that the consumer put in its request.
    asked: Mutex<HashMap<String, Soap>>,
    pub acknowledged: AtomicUsize,
    pub consumer_is_down: AtomicBool,
    pub stop: AtomicBool,
}

/// The URLs by which the gateway's listeners and the consumer are reached.
#[derive(Clone)]
pub struct Ways {
    pub local: String,
    pub partner: String,
    pub consumer: String,
}

impl Traffic {
    fn note(&self, id: &str, change: impl FnOnce(&mut History)) {
        change(self.histories.lock().unwrap().entry(id.to_owned()).or_default());
    }

    pub async fn partner(self: Arc<Self>) -> Mock {
        Mock::start(move |request| {
            let name = request.xml.split_once("RUN-").unwrap().1[..32].to_owned();
            self.asked.lock().unwrap().insert(name, request.clone());
            says(2, &[]).more("").response(request)
        })
        .await
    }

    pub async fn consumer(self: Arc<Self>) -> Mock {
        Mock::start(move |results| {
            if self.consumer_is_down.load(Relaxed) {
                return Reply::empty(503);
            }
            let documents = results.document_bytes();
            let is_intact = documents.iter().all(|(id, bytes)| bytes == content(id).as_bytes());
            let ids = if results.is_mtom() {
                documents.into_iter().map(|(id, _)| id).collect()
            } else {
                results.entries()
            };
            let content = format!("{} {}", ids.join(" "), results.outcome());
            let delivery = Delivery {
                message_id: results.message_id(),
                content,
                is_intact,
                is_final: !results.is_deferred(),
            };
            self.note(&results.request_id().unwrap(), |history| history.deliveries.push(delivery));
            acknowledge(results)
        })
        .await
    }

    /// One exchange after another, queries and retrieves by turns.
    pub async fn lane(self: Arc<Self>, ways: Ways) {
        let http = reqwest::Client::builder()
            .tls_backend_preconfigured(no_trust())
            .no_proxy()
            .timeout(PATIENCE)
            .build()
            .unwrap();
        let mut is_query = false;
        while !self.stop.load(Relaxed) {
            is_query = !is_query;
            let name = uuid::Uuid::new_v4().simple().to_string();
            let ids: Vec<_> = (0..RESULTS_PER_EXCHANGE).map(|n| format!("RUN-{name}-{n}")).collect();
            let (request, route, results_route) = match is_query {
                true => (find().edit("TEST-1", &format!("RUN-{name}")), "iti18", "iti38"),
                false => {
                    (retrieve(&ids.iter().map(|id| (2, id.as_str())).collect::<Vec<_>>()), "iti43", "iti39")
                }
            };
            let request = request.deferred(&ways.consumer);
            let answer = send(&http, &format!("{}/{route}", ways.local), &request).await;
            if answer.is_some_and(|answer| answer.is_deferred()) {
                self.note(&request.id, |history| history.promised = true);
            } else {
                // The request may yet reach the partner.
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
            let Some(asked) = self.asked.lock().unwrap().remove(&name) else { continue };
            for id in &ids {
                let says = if Some(id) == ids.last() { says(2, &[id]) } else { says(2, &[id]).more("") };
                let (results, url) =
                    (says.results(&asked), format!("{}/{results_route}/deferred-results", ways.partner));
                let acknowledgement = insist(&http, &url, &results).await;
                if acknowledgement.status() != "Success" {
                    self.note(&request.id, |history| history.refused = true);
                    break;
                }
                self.note(&request.id, |history| history.acknowledged.push(format!("{id} Success")));
                self.acknowledged.fetch_add(1, Relaxed);
            }
        }
    }
}

/// `None` if it is worth sending again.
async fn send(http: &reqwest::Client, url: &str, message: &Message) -> Option<Soap> {
    let answer = try_post(http, url, "application/soap+xml", message.xml()).await;
    let answer = answer.ok().filter(|answer| answer.fault().is_none_or(|code| code != "Receiver"));
    if answer.is_none() {
        tokio::time::sleep(Duration::from_millis(30)).await;
    }
    answer
}

async fn insist(http: &reqwest::Client, url: &str, message: &Message) -> Soap {
    for _ in 0..1000 {
        if let Some(answer) = send(http, url, message).await {
            return answer;
        }
    }
    panic!("the gateway never took {}", message.id)
}
