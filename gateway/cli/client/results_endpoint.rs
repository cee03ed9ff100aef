//! The SOAP endpoint at which a Document Consumer receives and acknowledges Deferred Results
//! (3.18.4.2.3, 3.43.4.3.3).

use std::collections::HashSet;
use std::sync::{Arc, OnceLock};

use axum::body::HttpBody;
use axum::response::{IntoResponse, Response};
use deferred_store::Side;
use futures_util::TryStreamExt;
use http::StatusCode;
use rustls::ServerConfig;
use soap::{Addressing, Attachment, EndpointReference, Fault, Header, Message, Outgoing};
use tokio::sync::{Mutex, mpsc, oneshot};
use url::Url;
use xds::{Answer, ErrorCode, RegistryError, RegistryResponse, Request};

use super::calls::{Client, answer_with_documents};
use crate::server::soap_response;
use crate::transport::addresses::results_transaction;
use crate::transport::listen::{Connection, Site};
use crate::transport::outbound::metered;

/// Checks each results message, passes it on as an [`Arrival`], and acknowledges it once it has been handled.
pub struct ResultsEndpoint {
    client: Client,
    tls: Option<Arc<ServerConfig>>,
    sent: OnceLock<SentRequest>,
    received: Mutex<Received>,
    arrivals: mpsc::Sender<Arrival>,
}

/// The request whose results an endpoint accepts.
pub struct SentRequest {
    /// The request's MessageID, which its results give as their requestId.
    pub id: String,
    pub request: Request,
    pub side: Side,
    /// The URL to which the request was sent.
    pub gateway: Url,
}

/// The results of one message, whose sender waits for the acknowledgement.
pub struct Arrival {
    pub answer: Answer<Attachment>,
    /// Sending on this acknowledges the results. Dropping it answers them with a fault.
    pub handled: oneshot::Sender<()>,
}

/// The record of the messages that have been handled.
#[derive(Default)]
struct Received {
    messages: HashSet<MessageKey>,
    has_final_results: bool,
}

/// Identifies a message that is sent again. The MessageID is not enough, since other results may come under a
/// known one.
#[derive(PartialEq, Eq, Hash)]
struct MessageKey {
    message_id: String,
    fingerprint: String,
}

/// What the acknowledgement says about the results.
enum Verdict {
    Accepted,
    Refused { cause: String },
}

/// The way by which an acknowledgement reaches the gateway.
enum ReplyRoute {
    SameConnection,
    /// A call of its own to the message's ReplyTo.
    Callback(Url),
}

impl Site for Arc<ResultsEndpoint> {
    type Session = ();

    fn tls(&self) -> Option<Arc<ServerConfig>> {
        self.tls.clone()
    }

    fn connect(&self, _: Connection) {}

    async fn respond(&self, (): &(), request: axum::extract::Request) -> Response {
        match self.serve(request).await {
            Ok(response) => response,
            Err(fault) => {
                let header = Header::reply(EndpointReference::default(), None);
                soap_response(fault.status(), Outgoing::fault(header, &fault))
            }
        }
    }
}

impl ResultsEndpoint {
    pub fn new(
        client: Client,
        tls: Option<Arc<ServerConfig>>,
        arrivals: mpsc::Sender<Arrival>,
    ) -> Self {
        Self {
            client,
            tls,
            sent: OnceLock::new(),
            received: Mutex::default(),
            arrivals,
        }
    }

    /// Names the request whose results are accepted. Only the first call has an effect.
    pub fn expect_results_of(&self, request: SentRequest) {
        self.sent.get_or_init(|| request);
    }

    /// Receives one results message, checks its headers, passes its results on, and acknowledges it.
    async fn serve(&self, request: axum::extract::Request) -> Result<Response, Fault> {
        let message = self.receive(request).await?;
        message.envelope.check_understood(&[])?;
        let Addressing {
            action,
            message_id,
            reply_to,
            ..
        } = Addressing::read(&message.envelope)?;
        let message_id = message_id.ok_or_else(|| Fault::header_required("MessageID"))?;
        let Some(sent) = self.sent.get() else {
            return Err(Fault::receiver("no request has been sent yet"));
        };
        let transaction = results_transaction(sent.side, sent.request.kind());
        if action.as_deref() != Some(transaction.action) {
            return Err(Fault::action_not_supported(
                &action.unwrap_or_default(),
                &format!("this endpoint takes {}", transaction.action),
            ));
        }
        let route = ReplyRoute::choose(&reply_to, &sent.gateway)?;

        let verdict = self.pass_on(sent, &message_id, &message).await?;

        let body = verdict.into_registry_response();
        let acknowledgement = Outgoing::new(
            transaction.reply_action,
            &Header::reply(reply_to, Some(message_id)),
            transaction.packaging,
            |writer, _| body.write(writer),
        );
        self.acknowledge(route, acknowledgement).await
    }

    /// Reads a message to its end, with all its documents.
    async fn receive(&self, request: axum::extract::Request) -> Result<Message, Fault> {
        let (head, body) = request.into_parts();
        let show_progress = metered(self.client.progress_bar.as_ref(), body.size_hint().exact());
        let chunks = body.into_data_stream().inspect_ok(show_progress);
        let message = self.client.receiver.receive(&head.headers, chunks).await?;
        message.read_to_end().await?;
        Ok(message)
    }

    /// Passes a message's results on, and waits until they have been handled. A message that was handled before is
    /// accepted again, but not passed on.
    async fn pass_on(
        &self,
        sent: &SentRequest,
        message_id: &str,
        message: &Message,
    ) -> Result<Verdict, Fault> {
        let response = match xds::Response::read(sent.request.kind(), message.envelope.body()?) {
            Ok(response) => response,
            Err(malformed) => return Ok(Verdict::refused(malformed)),
        };
        if response.head.request_id.as_ref() != Some(&sent.id) {
            return Ok(Verdict::refused(
                "the requestId is missing, or is not that of this consumer's request",
            ));
        }

        // The lock is kept to the end, so that messages are handled one at a time.
        let mut received = self.received.lock().await;
        let key = MessageKey {
            message_id: message_id.to_owned(),
            fingerprint: response.fingerprint(),
        };
        if received.messages.contains(&key) {
            return Ok(Verdict::Accepted);
        }
        if received.has_final_results {
            return Ok(Verdict::refused("the request has had its final results"));
        }

        let answer = answer_with_documents(&sent.request, response, message);
        let is_final = answer.deferral.is_none();
        let (handled, confirmation) = oneshot::channel();
        // If the inbox is gone, `handled` is dropped and the confirmation fails.
        let _ = self.arrivals.send(Arrival { answer, handled }).await;
        confirmation
            .await
            .map_err(|_| Fault::receiver("the consumer could not keep the results"))?;
        received.messages.insert(key);
        received.has_final_results = is_final;
        Ok(Verdict::Accepted)
    }

    /// Sends an acknowledgement by its route, and returns the HTTP response to the results message.
    async fn acknowledge(
        &self,
        route: ReplyRoute,
        acknowledgement: Outgoing,
    ) -> Result<Response, Fault> {
        match route {
            ReplyRoute::SameConnection => Ok(soap_response(StatusCode::OK, acknowledgement)),
            ReplyRoute::Callback(url) => {
                self.client
                    .endpoint(&url)
                    .notify(acknowledgement)
                    .await
                    .map_err(|failure| Fault::receiver(format!("the ReplyTo {failure}")))?;
                Ok(StatusCode::ACCEPTED.into_response())
            }
        }
    }
}

impl Verdict {
    fn refused(cause: impl ToString) -> Self {
        Self::Refused {
            cause: cause.to_string(),
        }
    }

    fn into_registry_response(self) -> RegistryResponse {
        let error = match self {
            Self::Accepted => None,
            Self::Refused { cause } => Some(RegistryError::new(ErrorCode::XDSRegistryError, cause)),
        };
        RegistryResponse::new(error)
    }
}

impl ReplyRoute {
    /// Follows a message's ReplyTo, which must be anonymous or at the origin of the `gateway` that was asked.
    fn choose(reply_to: &EndpointReference, gateway: &Url) -> Result<Self, Fault> {
        match Url::parse(&reply_to.address) {
            Ok(url) if url.origin() == gateway.origin() => Ok(Self::Callback(url)),
            _ if reply_to.is_anonymous() => Ok(Self::SameConnection),
            _ => Err(Fault::invalid_header(
                "ReplyTo",
                "InvalidAddress",
                "is not at the gateway that was asked",
            )),
        }
    }
}
