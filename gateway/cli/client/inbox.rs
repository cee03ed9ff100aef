//! Where a Document Consumer receives Deferred Results (3.18.4.2.3, 3.43.4.3.3).

use std::collections::HashSet;
use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use axum::body::HttpBody;
use axum::response::{IntoResponse, Response};
use deferred_store::Side;
use futures_util::TryStreamExt;
use http::StatusCode;
use rustls::ServerConfig;
use soap::{Addressing, Attachment, EndpointReference, Fault, Header, Message, Outgoing};
use tokio::net::TcpListener;
use tokio::sync::{Mutex, mpsc, oneshot};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use url::Url;
use xds::{Answer, ErrorCode, RegistryError, RegistryResponse, Request};

use super::Client;
use crate::server::soap_response;
use crate::transport::addresses::results_transaction;
use crate::transport::listen::{self, Connection, Site};

/// Listens for the results of one request.
pub struct Inbox {
    pub url: String,
    shared: Arc<Shared>,
    arrivals: mpsc::Receiver<(Answer<Attachment>, oneshot::Sender<()>)>,
    tasks: TaskTracker,
    shutdown: CancellationToken,
}

struct Shared {
    client: Client,
    tls: Option<Arc<ServerConfig>>,
    expected: OnceLock<Expected>,
    received: Mutex<Received>,
    arrivals: mpsc::Sender<(Answer<Attachment>, oneshot::Sender<()>)>,
}

struct Expected {
    request_id: String,
    request: Request,
    side: Side,
    gateway: Url,
}

#[derive(Default)]
struct Received {
    /// The MessageID and the fingerprint of each message, since other results may come under a known MessageID.
    messages: HashSet<(String, String)>,
    finished: bool,
}

impl Inbox {
    /// `url` is how the gateway reaches `address`, if not as it stands.
    pub async fn open(
        client: &Client,
        address: SocketAddr,
        url: Option<String>,
        tls: Option<Arc<ServerConfig>>,
    ) -> std::io::Result<Self> {
        let listener = TcpListener::bind(address).await?;
        let url = url.unwrap_or(format!(
            "{}://{}/",
            if tls.is_some() { "https" } else { "http" },
            listener.local_addr()?
        ));
        let (sender, arrivals) = mpsc::channel(1);
        let shared = Arc::new(Shared {
            client: client.clone(),
            tls,
            expected: OnceLock::new(),
            received: Mutex::default(),
            arrivals: sender,
        });
        let (tasks, shutdown) = (TaskTracker::new(), CancellationToken::new());
        tasks.spawn(listen::serve(
            listener,
            shared.clone(),
            tasks.clone(),
            shutdown.clone(),
        ));
        Ok(Self {
            url,
            shared,
            arrivals,
            tasks,
            shutdown,
        })
    }

    pub(super) fn expect(&self, request_id: &str, request: &Request, side: Side, gateway: &Url) {
        self.shared.expected.get_or_init(|| Expected {
            request_id: request_id.to_owned(),
            request: request.clone(),
            side,
            gateway: gateway.clone(),
        });
    }

    /// Waits for the next results. They are acknowledged only when `keep` has succeeded.
    pub async fn next<T>(
        &mut self,
        keep: impl AsyncFnOnce(Answer<Attachment>) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        let (answer, kept) = self
            .arrivals
            .recv()
            .await
            .ok_or_else(|| anyhow::anyhow!("the listener has stopped"))?;
        keep(answer).await.inspect(|_| _ = kept.send(()))
    }

    /// Lets the last acknowledgement leave.
    pub async fn close(self) {
        self.shutdown.cancel();
        self.tasks.close();
        let _ = tokio::time::timeout(Duration::from_secs(10), self.tasks.wait()).await;
    }
}

impl Site for Arc<Shared> {
    type Session = ();

    fn tls(&self) -> Option<Arc<ServerConfig>> {
        self.tls.clone()
    }

    fn connect(&self, _: Connection) {}

    async fn respond(&self, (): &(), request: axum::extract::Request) -> Response {
        self.acknowledge(request).await.unwrap_or_else(|fault| {
            soap_response(
                fault.status(),
                Outgoing::fault(Header::reply(EndpointReference::default(), None), &fault),
            )
        })
    }
}

impl Shared {
    async fn acknowledge(&self, request: axum::extract::Request) -> Result<Response, Fault> {
        let (head, body) = request.into_parts();
        let count = crate::transport::outbound::metered(
            self.client.meter.as_ref(),
            body.size_hint().exact(),
        );
        let message = self
            .client
            .receiver
            .receive(&head.headers, body.into_data_stream().inspect_ok(count))
            .await?;
        message.hold().await.map_or(Ok(()), Err)?;
        message.envelope.check_understood(&[])?;
        let Addressing {
            action,
            message_id,
            reply_to,
            ..
        } = Addressing::read(&message.envelope)?;
        let message_id = message_id.ok_or_else(|| Fault::header_required("MessageID"))?;
        let expected = self
            .expected
            .get()
            .ok_or_else(|| Fault::receiver("no request has been sent yet"))?;
        let transaction = results_transaction(expected.side, expected.request.kind());
        if action.as_deref() != Some(transaction.action) {
            return Err(Fault::action_not_supported(
                &action.unwrap_or_default(),
                &format!("this endpoint takes {}", transaction.action),
            ));
        }
        let later = Url::parse(&reply_to.address)
            .ok()
            .filter(|url| url.origin() == expected.gateway.origin());
        if later.is_none() && !reply_to.is_anonymous() {
            return Err(Fault::invalid_header(
                "ReplyTo",
                "InvalidAddress",
                "is not at the gateway that was asked",
            ));
        }
        let refusal = self.take(expected, &message_id, &message).await?;
        let outcome = RegistryResponse::new(
            refusal.map(|cause| RegistryError::new(ErrorCode::XDSRegistryError, cause)),
        );
        let header = Header::reply(reply_to, Some(message_id));
        let acknowledgement = Outgoing::new(
            transaction.reply_action,
            &header,
            transaction.packaging,
            |w, _| outcome.write(w),
        );
        let Some(url) = later else {
            return Ok(soap_response(StatusCode::OK, acknowledgement));
        };
        self.client
            .endpoint(&url)
            .notify(acknowledgement)
            .await
            .map_err(|failure| Fault::receiver(format!("the ReplyTo {failure}")))?;
        Ok(StatusCode::ACCEPTED.into_response())
    }

    /// Returns why the results are refused, if they are.
    async fn take(
        &self,
        expected: &Expected,
        message_id: &str,
        message: &Message,
    ) -> Result<Option<String>, Fault> {
        let response = match xds::Response::read(expected.request.kind(), message.envelope.body()?)
        {
            Ok(response) if response.head.request_id.as_ref() == Some(&expected.request_id) => {
                response
            }
            Ok(_) => {
                return Ok(Some(
                    "the requestId is missing, or is not that of this consumer's request"
                        .to_owned(),
                ));
            }
            Err(malformed) => return Ok(Some(malformed.to_string())),
        };
        let mut received = self.received.lock().await;
        let identity = (message_id.to_owned(), response.fingerprint());
        if received.messages.contains(&identity) {
            return Ok(None);
        }
        if received.finished {
            return Ok(Some("the request has had its final results".to_owned()));
        }
        let (answer, (kept, confirmation)) = (
            super::read_answer(&expected.request, response, message),
            oneshot::channel(),
        );
        let is_final = answer.deferral.is_none();
        let _ = self.arrivals.send((answer, kept)).await;
        confirmation
            .await
            .map_err(|_| Fault::receiver("the consumer could not keep the results"))?;
        received.messages.insert(identity);
        received.finished = is_final;
        Ok(None)
    }
}
