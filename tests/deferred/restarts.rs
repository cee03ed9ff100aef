//! Two real gateways run the supplement's three cases, and one of them is killed at every stage.

use crate::support::*;

/// One of the two gateways.
#[derive(Clone, Copy, PartialEq)]
enum Side {
    Initiating,
    Responding,
}

/// One way to run a case.
struct Variant {
    request: Message,
    /// The gateway that is killed.
    victim: Side,
    /// Whether the gateways call each other asynchronously.
    asynchronous: bool,
}

/// Query and retrieve, with either gateway as the victim, synchronous and asynchronous.
fn variants() -> Vec<Variant> {
    let mut variants = Vec::new();
    for asynchronous in [false, true] {
        for victim in [Side::Initiating, Side::Responding] {
            for request in query_and_retrieve(&[(2, "a"), (2, "b"), (2, "c")]) {
                variants.push(Variant {
                    request,
                    victim,
                    asynchronous,
                });
            }
        }
    }
    variants
}

/// A consumer that is down at first, its gateway, and the gateway of community 2.
struct Network {
    ehr: Mock,
    initiating: Gateway,
    responding: Gateway,
    victim: Side,
}

impl Network {
    /// Starts all three. `responding_tables` configure the Responding Gateway.
    async fn start(responding_tables: &str, variant: &Variant) -> Self {
        let ehr = Mock::start(|_| Reply::empty(503)).await;
        let one = Gateway::new(1);
        let two = Gateway::new(2);
        let partner_table = |gateway: &Gateway| {
            let table = partner_at(gateway.n, &gateway.partner_url(""));
            format!("{table}async = {}\ntimeout = '3s'", variant.asynchronous)
        };
        let to_one = partner_table(&one);
        let to_two = partner_table(&two);
        let initiating = one.configured(&[NO_BACKEND, &ehr.ehr(), &to_two]).await;
        let responding = two.configured(&[&to_one, responding_tables]).await;
        Self {
            ehr,
            initiating,
            responding,
            victim: variant.victim,
        }
    }

    fn victim(&mut self) -> &mut Gateway {
        match self.victim {
            Side::Initiating => &mut self.initiating,
            Side::Responding => &mut self.responding,
        }
    }

    /// Sends a request that must be deferred, restarts the victim, and returns what the response held.
    async fn ask(&mut self, request: &Message) -> Vec<String> {
        let request = request.clone().deferred(&self.ehr.url);
        let answer = self.initiating.send(&request).await;
        assert_eq!(
            (answer.outcome().as_str(), answer.is_deferred()),
            ("Success", true)
        );
        self.victim().wait_until_no_gaps().await;
        self.victim().restart().await;
        answer.results()
    }

    /// Has staff release results while the victim is down or about to be, and then restarts it.
    async fn release(&mut self, body: Value) {
        if self.victim == Side::Initiating {
            self.initiating.kill();
        }
        assert_eq!(self.responding.decide("release", body).await, 200);
        self.victim().restart().await;
    }

    /// Brings the consumer up after one more restart, and returns what each message held, up to the final one.
    async fn receive(&mut self) -> Vec<String> {
        let mut received = vec![self.ehr.next().await];
        self.victim().restart().await;
        self.ehr.set(acknowledge);
        while received.last().unwrap().is_deferred() {
            // Only the message that is due may be repeated.
            let next = self.ehr.next_after(&[received.last().unwrap()]).await;
            received.push(next);
        }
        for gateway in [&self.initiating, &self.responding] {
            wait_until("every exchange is done", async || {
                let exchanges = gateway.list("/exchanges").await;
                exchanges.iter().all(|exchange| exchange["state"] == "done")
            })
            .await;
        }
        for repeat in self.ehr.drain().await {
            assert_eq!(repeat.message_id(), received.last().unwrap().message_id());
        }
        for results in &received {
            assert_eq!(results.outcome(), "Success");
        }
        received
            .iter()
            .map(|results| results.results().join(" "))
            .collect()
    }
}

#[tokio::test]
async fn when_slow() {
    for variant in variants() {
        let backend = Mock::start(|_| Reply::never()).await;
        let mut network = Network::start(
            &(backend.backend(2) + "timeout = '500ms'\n[responding]\ndefer_after = '50ms'"),
            &variant,
        )
        .await;
        assert!(network.ask(&variant.request).await.is_empty());
        backend.set(|request| {
            if request.is_mtom() {
                echo(2)(request)
            } else {
                says(2, &["a", "b", "c"]).response(request)
            }
        });
        let mut received = network.receive().await;
        received.sort();
        assert_eq!(received.join(" "), "a b c");
    }
}

#[tokio::test]
async fn archive() {
    for variant in variants() {
        let mut network = Network::start("[responding]\nanswer = 'archive'", &variant).await;
        network.responding.provide(&["a"]).await;
        assert_eq!(network.ask(&variant.request).await, ["a"]);
        for (scan, more) in [("b", true), ("c", false)] {
            network.responding.provide(&[scan]).await;
            network.release(json!({ "more": more })).await;
        }
        let expected = if variant.request.action.ends_with("Query") {
            ["a b", "a b c"]
        } else {
            ["b", "c"]
        };
        assert_eq!(network.receive().await, expected);
    }
}

#[tokio::test]
async fn review() {
    for variant in variants() {
        let mut network = Network::start("[responding]\nanswer = 'review'", &variant).await;
        network.responding.provide(&["a", "b", "c"]).await;
        assert!(network.ask(&variant.request).await.is_empty());
        network.release(json!({"only": ["b"], "more": true})).await;
        network.release(json!({})).await;
        let expected = if variant.request.action.ends_with("Query") {
            ["b", "a b c"]
        } else {
            ["b", "a c"]
        };
        assert_eq!(network.receive().await, expected);
    }
}
