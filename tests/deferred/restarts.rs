//! Two real gateways run the supplement's three cases, and one of them is killed at every stage.

use crate::support::*;

struct Network {
    ehr: Mock,
    gateways: [Gateway; 2],
    /// Which of them is killed.
    victim: usize,
    received: Vec<Soap>,
}

impl Network {
    async fn start(responding: &str, victim: usize, asynchronous: bool) -> Self {
        let (ehr, one, two) = (
            Mock::start(|_| Reply::empty(503)).await,
            Gateway::new(1),
            Gateway::new(2),
        );
        let [to_one, to_two] = [&one, &two].map(|gateway| {
            format!(
                "{}async = {asynchronous}\ntimeout = '3s'",
                partner_at(gateway.n, &gateway.partner(""))
            )
        });
        let gateways = [
            one.configured(&[NO_BACKEND, &ehr.ehr(), &to_two]).await,
            two.configured(&[&to_one, responding]).await,
        ];
        Self {
            ehr,
            gateways,
            victim,
            received: Vec::new(),
        }
    }

    async fn ask(&mut self, request: Message) -> Vec<String> {
        let answer = self.gateways[0]
            .send(&request.deferred(&self.ehr.url))
            .await;
        assert_eq!(
            (answer.outcome().as_str(), answer.is_deferred()),
            ("Success", true)
        );
        self.gateways[self.victim].has_no_gaps().await;
        self.gateways[self.victim].restart().await;
        answer.results()
    }

    /// Makes a decision while the victim is down or about to be, and waits until the consumer is tried.
    async fn release(&mut self, body: Value) {
        if self.victim == 0 {
            self.gateways[0].kill();
        }
        assert_eq!(self.gateways[1].decide("release", body).await, 200);
        self.gateways[self.victim].restart().await;
    }

    /// The consumer has been down so far. Returns what each message held, up to the final one.
    async fn receive(&mut self) -> Vec<String> {
        self.received.push(self.ehr.next().await);
        self.gateways[self.victim].restart().await;
        self.ehr.set(acknowledge);
        while self.received.last().unwrap().is_deferred() {
            let next = self.ehr.next().await;
            // Only the message that is due may be repeated.
            if next.message_id() != self.received.last().unwrap().message_id() {
                self.received.push(next);
            }
        }
        for gateway in &self.gateways {
            let finished = async || {
                gateway
                    .list("/exchanges")
                    .await
                    .iter()
                    .all(|exchange| exchange["state"] == "done")
                    .then_some(())
            };
            eventually("every exchange is done", finished).await;
        }
        assert!(
            self.ehr
                .drain()
                .await
                .iter()
                .all(|repeat| repeat.message_id() == self.received.last().unwrap().message_id())
        );
        assert!(
            self.received
                .iter()
                .all(|results| results.outcome() == "Success")
        );
        self.received
            .iter()
            .map(|results| results.results().join(" "))
            .collect()
    }
}

/// Query and retrieve, with either gateway as the victim, synchronous and asynchronous.
fn variants() -> impl Iterator<Item = (Message, usize, bool)> {
    (0..8).map(|n| {
        (
            both(&[(2, "a"), (2, "b"), (2, "c")])[n & 1].clone(),
            n >> 1 & 1,
            n > 3,
        )
    })
}

#[tokio::test]
async fn when_slow() {
    for (request, victim, asynchronous) in variants() {
        let backend = Mock::start(|_| Reply::never()).await;
        let mut network = Network::start(
            &(backend.backend(2) + "timeout = '500ms'\n[responding]\ndefer_after = '50ms'"),
            victim,
            asynchronous,
        )
        .await;
        assert!(network.ask(request).await.is_empty());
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
    for (request, victim, asynchronous) in variants() {
        let mut network =
            Network::start("[responding]\nanswer = 'archive'", victim, asynchronous).await;
        network.gateways[1].provide(&["a"]).await;
        assert_eq!(network.ask(request.clone()).await, ["a"]);
        for (scan, more) in [("b", true), ("c", false)] {
            network.gateways[1].provide(&[scan]).await;
            network.release(json!({ "more": more })).await;
        }
        assert_eq!(
            network.receive().await,
            if request.action.ends_with("Query") {
                ["a b", "a b c"]
            } else {
                ["b", "c"]
            }
        );
    }
}

#[tokio::test]
async fn review() {
    for (request, victim, asynchronous) in variants() {
        let mut network =
            Network::start("[responding]\nanswer = 'review'", victim, asynchronous).await;
        network.gateways[1].provide(&["a", "b", "c"]).await;
        assert!(network.ask(request.clone()).await.is_empty());
        network.release(json!({"only": ["b"], "more": true})).await;
        network.release(json!({})).await;
        assert_eq!(
            network.receive().await,
            if request.action.ends_with("Query") {
                ["b", "a b c"]
            } else {
                ["b", "a c"]
            }
        );
    }
}
