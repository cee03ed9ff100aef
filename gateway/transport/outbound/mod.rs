//! Calls to partners, consumers and the backend.

mod circuit_breaker;
mod client;
mod documents;
mod failure;
mod replies;

use std::future::ready;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use axum::body::{Body, HttpBody};
pub use circuit_breaker::CircuitBreakers;
pub use client::Http;
pub use documents::{as_attachments, attach, spool_documents};
pub use failure::Failure;
use futures_util::future::BoxFuture;
use futures_util::{StreamExt, TryStreamExt};
use http::header::{CONTENT_LENGTH, CONTENT_TYPE, TRANSFER_ENCODING};
use http::response::Parts;
use http::{HeaderMap, HeaderName, Response, StatusCode};
use indicatif::ProgressBar;
pub use replies::{Awaited, Handover, Replies, WaitingCalls};
use soap::xml::Writer;
use soap::{Addressing, Attachments, Header, Message, Outgoing, Packaging};
use tokio::sync::Notify;
use tokio::time::{Instant, timeout, timeout_at};
use url::Url;
use xds::Transaction;

pub struct Endpoint {
    pub url: Url,
    pub http: Http,
    /// Its idle limit is also the time-out of a call.
    pub receiver: soap::Receiver,
    pub traceparent: Option<String>,
    /// Shows a person how a large transfer is going.
    pub meter: Option<ProgressBar>,
}

impl Endpoint {
    fn timeout(&self) -> Duration {
        self.receiver.limits.idle
    }

    /// A header for a request to this endpoint, with the caller's assertions if there are any.
    pub fn header(&self, assertions: Option<&soap::Assertions>) -> Header {
        let blocks = assertions
            .map(|assertions| assertions.header_block().clone())
            .into_iter()
            .collect();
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
        let response = self
            .post(Outgoing::new(
                transaction.action,
                &header,
                transaction.packaging,
                body,
            ))
            .await?;
        let status = response.status();
        // Documents may take as long as they like, so long as they keep coming.
        let with_documents = transaction.packaging == Packaging::Mtom;
        let deadline = if with_documents {
            Instant::now()
        } else {
            started
        } + self.timeout();
        let timed_out = |_| Failure::TimedOut(self.timeout());
        let reply = match with_documents {
            true => self.read(response, true).await,
            false => timeout_at(deadline, self.read(response, false))
                .await
                .map_err(timed_out)?,
        };
        let message = match (awaited, reply) {
            (Some(awaited), reply) if is_acceptance(status, &reply) => {
                timeout_at(deadline, awaited.reply())
                    .await
                    .map_err(timed_out)?
            }
            (_, Ok(reply)) if !status.is_success() && claims_success(&reply) => {
                return Err(Failure::Status(status));
            }
            (_, reply) => Arc::new(reply?),
        };
        check_reply(&message, &header.message_id)?;
        Ok(message)
    }

    /// Sends a message that has no reply.
    pub async fn notify(&self, message: Outgoing) -> Result<(), Failure> {
        let response = self.post(message).await?;
        let status = response.status();
        let reply = timeout(self.timeout(), self.read(response, false))
            .await
            .map_err(|_| Failure::TimedOut(self.timeout()))?;
        if is_acceptance(status, &reply) {
            return Ok(());
        }
        match reply?.envelope.fault() {
            Some(fault) => Err(Failure::Fault(fault)),
            None if status.is_success() => Ok(()),
            None => Err(Failure::Status(status)),
        }
    }

    /// The time-out begins again whenever a piece of the request has been taken.
    async fn post(&self, message: Outgoing) -> Result<Response<Body>, Failure> {
        let headers = [
            (CONTENT_TYPE, Some(message.content_type.clone())),
            // Some peers refuse a chunked request.
            (CONTENT_LENGTH, message.size().map(|size| size.to_string())),
            (
                HeaderName::from_static("traceparent"),
                self.traceparent.clone(),
            ),
        ];
        let headers: HeaderMap = headers
            .into_iter()
            .filter_map(|(name, value)| Some((name, value?.try_into().ok()?)))
            .collect();
        // Whoever comes first decides, so that a request never leaves after it was reported as not sent.
        let (progress, begun) = (Arc::new(Notify::new()), Arc::new(OnceLock::new()));
        let (notifier, begins, count) = (
            progress.clone(),
            begun.clone(),
            metered(self.meter.as_ref(), message.size()),
        );
        let body = Body::from_stream(message.stream().inspect_ok(count).take_while(move |_| {
            notifier.notify_one();
            ready(*begins.get_or_init(|| true))
        }));
        let mut response = Box::pin(self.http.post(&self.url, headers, body));
        loop {
            tokio::select! {
                biased;
                response = &mut response => return response,
                () = progress.notified() => {}
                () = tokio::time::sleep(self.timeout()) => {
                    return Err(if *begun.get_or_init(|| false) { Failure::TimedOut(self.timeout()) } else { Failure::Unreachable("the connection timed out".to_owned()) });
                }
            }
        }
    }

    /// Reads the body whatever the status: faults come under 200 too.
    fn read(
        &self,
        response: Response<Body>,
        with_documents: bool,
    ) -> BoxFuture<'static, Result<Message, Failure>> {
        let (
            Parts {
                status, headers, ..
            },
            body,
        ) = response.into_parts();
        let receiver = soap::Receiver {
            documents: if with_documents {
                self.receiver.documents
            } else {
                &[]
            },
            ..self.receiver.clone()
        };
        let count = metered(self.meter.as_ref(), body.size_hint().exact());
        // Many close without TLS's close_notify. The last end tag or boundary shows whether it was whole.
        let is_framed =
            headers.contains_key(CONTENT_LENGTH) || headers.contains_key(TRANSFER_ENCODING);
        let body = body
            .into_data_stream()
            .take_while(move |chunk| ready(is_framed || chunk.is_ok()));
        Box::pin(async move {
            receiver
                .receive(&headers, body.inspect_ok(count))
                .await
                .map_err(|cause| {
                    let media_type = headers
                        .get(CONTENT_TYPE)
                        .and_then(|value| value.to_str().ok()?.split(';').next());
                    Failure::NotSoap {
                        status,
                        media_type: media_type
                            .unwrap_or("no media type")
                            .chars()
                            .take(80)
                            .collect(),
                        cause,
                    }
                })
        })
    }
}

/// Counts a transfer on the meter, once it has turned out to be large.
pub fn metered(
    meter: Option<&ProgressBar>,
    size: Option<u64>,
) -> impl FnMut(&bytes::Bytes) + use<> {
    const LARGE: u64 = 4 * 1024 * 1024;
    let (meter, mut done) = (meter.cloned(), 0);
    move |chunk| {
        done += chunk.len() as u64;
        if let Some(meter) = meter.as_ref().filter(|_| done > LARGE) {
            meter.is_finished().then(|| meter.reset());
            meter.update(|state| {
                state.set_len(size.unwrap_or(done));
                state.set_pos(done);
            });
        }
    }
}

pub fn check_reply(reply: &Message, message_id: &str) -> Result<(), Failure> {
    if let Some(fault) = reply.envelope.fault() {
        return Err(Failure::Fault(fault));
    }
    reply
        .envelope
        .check_understood(&[])
        .map_err(Failure::Headers)?;
    if Addressing::answers_another(&reply.envelope, message_id) {
        Err(Failure::Unrelated)
    } else {
        Ok(())
    }
}

/// A 2xx says that a message was taken, unless it comes with a web page, as from a proxy.
fn is_acceptance(status: StatusCode, reply: &Result<Message, Failure>) -> bool {
    status.is_success()
        && match reply {
            Ok(reply) => reply.envelope.is_empty(),
            Err(Failure::NotSoap {
                media_type, cause, ..
            }) => *cause == soap::Error::Empty || !media_type.to_ascii_lowercase().contains("html"),
            Err(_) => false,
        }
}

/// Under an HTTP error, a status of Success is not to be believed.
fn claims_success(reply: &Message) -> bool {
    let Ok(body) = reply.envelope.body() else {
        return false;
    };
    std::iter::once(body).chain(body.children()).any(|head| {
        head.token("status")
            .is_some_and(|status| status.ends_with(":Success"))
    })
}
