//! What other stacks really send. docs/interoperability.md lists the same forms.

mod content;
mod documents;
mod http;
mod packaging;

use crate::support::*;

/// One way to put a message on the wire.
type Form = fn(Message) -> Reply;

/// A gateway with the document `a`, between a consumer and the partner 2.
struct Network {
    gateway: Gateway,
    ehr: Mock,
    two: Mock,
}

impl Network {
    async fn start() -> Self {
        let ehr = Mock::consumer().await;
        let two = Mock::consumer().await;
        let gateway = Gateway::with(&[&ehr.ehr(), &two.partner(2)]).await;
        gateway.provide(&["a"]).await;
        Self { gateway, ehr, two }
    }

    /// Sends a message to the gateway in this form.
    async fn send_in(&self, form: impl Fn(Message) -> Reply, message: Message) -> Soap {
        self.gateway
            .post(&self.gateway.url_for(&message), form(message))
            .await
    }

    /// What the consumer gets when the partner says this in its response, and in Deferred Results.
    async fn relay(
        &self,
        request: &Message,
        said: MockAnswer,
        form: impl Fn(Message) -> Reply + Clone + Send + 'static,
    ) -> [Soap; 2] {
        let now = said.clone();
        let formed = form.clone();
        self.two.set(move |asked| formed(now.response(asked)));
        let response = self.gateway.send(request).await;

        self.two.drain().await;
        self.two
            .set(|asked| says(2, &[]).defers("later").response(asked));
        let again = Message {
            id: uuid(),
            ..request.clone()
        };
        self.gateway.send(&again.deferred(&self.ehr.url)).await;
        let acknowledgement = self
            .send_in(form, said.results(&self.two.next().await))
            .await;
        assert_eq!(acknowledgement.outcome(), "Success");
        [response, self.ehr.next().await]
    }

    /// Asserts that the form is read in every place where a message can arrive, and changes nothing.
    async fn assert_accepts(&self, name: &str, form: Form) {
        eprintln!("{name}");
        for request in [only_two(), retrieve(&[(2, "b")])] {
            for answer in self.relay(&request, says(2, &["b"]), form).await {
                assert_eq!(
                    (answer.outcome(), answer.results()),
                    ("Success".into(), vec!["b".into()])
                );
                assert!(answer.xml.starts_with("<?xml"));
            }
        }
        for request in [get_document(Some(1), "a"), retrieve(&[(1, "a")])] {
            for request in [request.clone(), request.cross_gateway()] {
                assert_eq!(self.send_in(form, request).await.results(), ["a"]);
            }
        }
    }

    /// The one error that the consumer gets when the partner's reply to a query or a retrieve is this.
    async fn error_for(&self, reply: impl Fn(&Soap) -> Reply + Clone + Send + 'static) -> String {
        let mut context = String::new();
        for request in [only_two(), retrieve(&[(2, "b")])] {
            self.two.set(reply.clone());
            let answer = self.gateway.send(&request).await;
            assert_eq!(answer.outcome(), "Failure XDSUnavailableCommunity");
            let error = answer.errors().remove(0);
            assert!(error.location.starts_with(&home(2)));
            assert!(!error.is_warning);
            context = error.context;
            // A success, so that the partner is not taken to be down.
            self.two.set(|asked| says(2, &[]).response(asked));
            self.gateway.send(&request).await;
        }
        context
    }
}

/// A query for the partner 2 alone.
fn only_two() -> Message {
    find_with(&[("$targetCommunityIdList", "('2.999.2')")])
}

/// Plain SOAP with this body.
fn plain(body: impl Into<bytes::Bytes>) -> Reply {
    Reply::new(200, "application/soap+xml", body)
}

/// An MTOM message whose root part comes first.
fn mtom(message: &Message, parts: &str) -> Reply {
    let body = format!(
        "--b\r\nContent-ID: <root>\r\n\r\n{}\r\n{parts}--b--\r\n",
        message.xml()
    );
    Reply::new(200, "multipart/related; boundary=b; start=\"<root>\"", body)
}
