//! One SOAP call: sending the request, reading the response, and checking that it is the reply.

use std::future::ready;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use axum::body::{Body, HttpBody};
use futures_util::future::BoxFuture;
use futures_util::{StreamExt, TryFutureExt, TryStreamExt};
use http::header::{CONTENT_LENGTH, CONTENT_TYPE, TRANSFER_ENCODING};
use http::{HeaderMap, HeaderValue, Response, StatusCode};
use indicatif::ProgressBar;
use soap::xml::{Element, Writer};
use soap::{Addressing, Attachments, Header, Message, Outgoing, Packaging};
use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};
use url::Url;
use xds::Transaction;

use super::client::Http;
use super::failure::Failure;
use super::meter::metered;
use super::replies::Awaited;

/// The most characters of a response's media type that an error repeats.
const MAX_MEDIA_TYPE_CHARS: usize = 80;

/// A URL that takes SOAP requests, with all that is needed to call it.
pub struct Endpoint {
    pub url: Url,
    pub http: Http,
    /// Reads the responses. Its idle limit is also the time-out of a call.
    pub receiver: soap::Receiver,
    /// The W3C Trace Context header to send with each request.
    pub traceparent: Option<String>,
    /// Shows a person how a large transfer is going.
    pub meter: Option<ProgressBar>,
}

impl Endpoint {
    /// Makes the header of a request to this endpoint, with the caller's assertions if there are any.
    pub fn header(&self, assertions: Option<&soap::Assertions>) -> Header {
        let blocks = match assertions {
            Some(assertions) => vec![assertions.header_block().clone()],
            None => Vec::new(),
        };
        Header {
            blocks,
            ..Header::request(self.url.as_str())
        }
    }

    /// Sends a request and returns its reply, which is no fault. With `awaited` the call is asynchronous.
    pub async fn call(
        &self,
        transaction: &Transaction,
        mut header: Header,
        awaited: Option<Awaited<'_>>,
        body: impl FnOnce(&mut Writer, &mut Attachments),
    ) -> Result<Arc<Message>, Failure> {
        if let Some(awaited) = &awaited {
            header.reply_to = Some(awaited.address.clone());
        }
        let started = Instant::now();
        let request = Outgoing::new(transaction.action, &header, transaction.packaging, body);
        let response = self.post(request).await?;
        let status = response.status();

        let deadline;
        let received = if transaction.packaging == Packaging::Mtom {
            // Documents may take as long as they like, so long as they keep coming. The deadline is
            // only for an asynchronous reply.
            deadline = Instant::now() + self.timeout();
            self.read(response, self.receiver.clone()).await
        } else {
            deadline = started + self.timeout();
            let reading = self.read(response, self.receiver_without_documents());
            self.before(deadline, reading).await?
        };

        let reply = if let Some(awaited) = awaited
            && is_acceptance(status, &received)
        {
            self.before(deadline, awaited.reply()).await?
        } else {
            let reply = received?;
            if !status.is_success() && claims_success(&reply) {
                return Err(Failure::Status(status));
            }
            Arc::new(reply)
        };
        check_reply(&reply, &header.message_id)?;
        Ok(reply)
    }

    /// Sends a message that has no reply.
    pub async fn notify(&self, message: Outgoing) -> Result<(), Failure> {
        let response = self.post(message).await?;
        let status = response.status();
        let deadline = Instant::now() + self.timeout();
        let reading = self.read(response, self.receiver_without_documents());
        let received = self.before(deadline, reading).await?;
        if is_acceptance(status, &received) {
            return Ok(());
        }
        match received?.envelope.fault() {
            Some(fault) => Err(Failure::Fault(fault)),
            None if status.is_success() => Ok(()),
            None => Err(Failure::Status(status)),
        }
    }

    fn timeout(&self) -> Duration {
        self.receiver.limits.idle
    }

    /// Runs a step of a call, which fails as timed out at the deadline.
    fn before<T>(
        &self,
        deadline: Instant,
        step: impl Future<Output = T>,
    ) -> impl Future<Output = Result<T, Failure>> {
        let limit = self.timeout();
        // An `async fn` would hold the step twice.
        timeout_at(deadline, step).map_err(move |_| Failure::TimedOut(limit))
    }

    /// Sends a message, and returns once the head of the response has arrived.
    ///
    /// The time-out begins again whenever a piece of the request has been taken.
    async fn post(&self, message: Outgoing) -> Result<Response<Body>, Failure> {
        let headers = self.http_headers(&message);
        let upload = Arc::new(Upload::default());
        let body = self.http_body(message, upload.clone());
        let mut response = Box::pin(self.http.post(&self.url, headers, body));
        loop {
            tokio::select! {
                biased;
                response = &mut response => return response,
                () = upload.progress.notified() => {}
                () = tokio::time::sleep(self.timeout()) => break,
            }
        }
        match upload.cancel_unless_begun() {
            UploadState::Begun => Err(Failure::TimedOut(self.timeout())),
            UploadState::Cancelled => Err(Failure::connection_timed_out()),
        }
    }

    fn http_headers(&self, message: &Outgoing) -> HeaderMap {
        let mut headers = HeaderMap::new();
        if let Ok(content_type) = HeaderValue::from_str(&message.content_type) {
            headers.insert(CONTENT_TYPE, content_type);
        }
        // Some peers refuse a chunked request.
        if let Some(size) = message.size() {
            headers.insert(CONTENT_LENGTH, size.into());
        }
        if let Some(traceparent) = &self.traceparent
            && let Ok(traceparent) = HeaderValue::from_str(traceparent)
        {
            headers.insert("traceparent", traceparent);
        }
        headers
    }

    /// Streams a message, and tells `upload` of each piece. Nothing comes once that is cancelled.
    fn http_body(&self, message: Outgoing, upload: Arc<Upload>) -> Body {
        let count = metered(self.meter.as_ref(), message.size());
        let pieces = message.stream().inspect_ok(count).take_while(move |_| {
            upload.progress.notify_one();
            ready(upload.begin_unless_cancelled() == UploadState::Begun)
        });
        Body::from_stream(pieces)
    }

    fn receiver_without_documents(&self) -> soap::Receiver {
        soap::Receiver {
            documents: &[],
            ..self.receiver.clone()
        }
    }

    /// Reads a response's body whatever its status, since faults come under 200 too.
    fn read(
        &self,
        response: Response<Body>,
        receiver: soap::Receiver,
    ) -> BoxFuture<'static, Result<Message, Failure>> {
        let (head, body) = response.into_parts();
        let status = head.status;
        let headers = head.headers;
        let count = metered(self.meter.as_ref(), body.size_hint().exact());
        // A body without framing ends with its connection, which many close without TLS's close_notify.
        // The last end tag or boundary shows whether it was whole.
        let is_framed =
            headers.contains_key(CONTENT_LENGTH) || headers.contains_key(TRANSFER_ENCODING);
        let chunks = body
            .into_data_stream()
            .take_while(move |chunk| ready(is_framed || chunk.is_ok()))
            .inspect_ok(count);
        Box::pin(async move {
            let received = receiver.receive(&headers, chunks).await;
            received.map_err(|cause| Failure::NotSoap {
                status,
                media_type: media_type(&headers),
                cause,
            })
        })
    }
}

/// What a request's body and the time-out of its call know of each other.
#[derive(Default)]
struct Upload {
    /// Notified whenever the connection takes a piece of the body.
    progress: Notify,
    /// Set by whichever comes first, so that a request never leaves after it was reported as not sent.
    state: OnceLock<UploadState>,
}

/// Whether the body of a request or its time-out came first.
#[derive(Clone, Copy, PartialEq)]
enum UploadState {
    Begun,
    Cancelled,
}

impl Upload {
    fn begin_unless_cancelled(&self) -> UploadState {
        *self.state.get_or_init(|| UploadState::Begun)
    }

    fn cancel_unless_begun(&self) -> UploadState {
        *self.state.get_or_init(|| UploadState::Cancelled)
    }
}

/// The media type of a response as an error shows it: without parameters, and cut short.
fn media_type(headers: &HeaderMap) -> String {
    let Some(Ok(content_type)) = headers.get(CONTENT_TYPE).map(HeaderValue::to_str) else {
        return "no media type".to_owned();
    };
    content_type
        .chars()
        .take_while(|&c| c != ';')
        .take(MAX_MEDIA_TYPE_CHARS)
        .collect()
}

/// Checks that a reply is no fault, has no mandatory header that we do not understand, and does not
/// answer another message than `message_id`.
pub fn check_reply(reply: &Message, message_id: &str) -> Result<(), Failure> {
    let envelope = &reply.envelope;
    if let Some(fault) = envelope.fault() {
        return Err(Failure::Fault(fault));
    }
    envelope.check_understood(&[]).map_err(Failure::Headers)?;
    if Addressing::answers_another(envelope, message_id) {
        return Err(Failure::Unrelated);
    }
    Ok(())
}

/// Whether a response says only that the message was taken.
///
/// A 2xx without a reply says so, unless it comes with a web page, as from a proxy.
fn is_acceptance(status: StatusCode, received: &Result<Message, Failure>) -> bool {
    if !status.is_success() {
        return false;
    }
    match received {
        Ok(message) => message.envelope.is_empty(),
        Err(Failure::NotSoap {
            media_type, cause, ..
        }) => *cause == soap::Error::Empty || !media_type.to_ascii_lowercase().contains("html"),
        Err(_) => false,
    }
}

/// Whether a reply has the status Success, which is not to be believed under an HTTP error.
fn claims_success(reply: &Message) -> bool {
    let Ok(body) = reply.envelope.body() else {
        return false;
    };
    has_status_success(body) || body.children().any(has_status_success)
}

fn has_status_success(element: Element<'_>) -> bool {
    element
        .token("status")
        .is_some_and(|status| status.ends_with(":Success"))
}
