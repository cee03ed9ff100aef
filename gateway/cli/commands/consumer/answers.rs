//! Sends a query or retrieve, and follows its answer through the response and any Deferred Results.

use std::net::SocketAddr;
use std::process::ExitCode;

use anyhow::Context;
use soap::Attachment;
use url::Url;
use xds::{Answer, Request, Status};

use super::connection::Connection;
use super::report::exit_code;
use crate::cli::client::Inbox;

/// The options that make a request Deferred-Capable.
#[derive(clap::Args)]
#[command(next_help_heading = "Deferred Response")]
pub struct DeferredOptions {
    /// Accept Deferred Results: listen, and show them as they arrive, until the last
    #[arg(long)]
    deferred: bool,
    /// Where to listen; it must be among this consumer's callbacks
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8090")]
    listen: SocketAddr,
    /// The URL by which the gateway reaches --listen, if that is not the address itself
    #[arg(long, value_name = "URL")]
    callback: Option<Url>,
}

/// What a command does with each message of an answer.
pub trait AnswerHandler {
    /// Shows or saves one message's results, and returns its status. Deferred Results are acknowledged afterwards.
    async fn handle(&mut self, answer: Answer<Attachment>) -> anyhow::Result<Status>;
}

/// Sends a request, and passes its response to `handler`. With `--deferred`, every results message follows, up to
/// the last. Returns the exit code for the whole answer.
pub async fn request_and_follow(
    connection: &Connection,
    request: Request,
    options: &DeferredOptions,
    mut handler: impl AnswerHandler,
) -> anyhow::Result<ExitCode> {
    let Connection {
        client, url, side, ..
    } = connection;
    let mut progress = Progress::default();
    if options.deferred {
        let mut inbox = options.open_inbox(connection).await?;
        let response = inbox.request(url, *side, request).await?;
        progress.handle(response, &mut handler).await?;
        while progress.more_follows {
            inbox
                .next(async |results| progress.handle(results, &mut handler).await)
                .await?;
        }
        inbox.close().await;
    } else {
        let response = client.request(url, *side, &request).await?;
        progress.handle(response, &mut handler).await?;
    }
    Ok(exit_code(progress.overall_status()))
}

impl DeferredOptions {
    /// Listens for Deferred Results. It uses TLS if the connection does, unless `--callback` is not https.
    async fn open_inbox(&self, connection: &Connection) -> anyhow::Result<Inbox> {
        let callback_allows_tls = self
            .callback
            .as_ref()
            .is_none_or(|url| url.scheme() == "https");
        let tls = match &connection.tls {
            Some(tls) if callback_allows_tls => Some(tls.server(Some(Vec::new()))?),
            _ => None,
        };
        let callback_url = self.callback.as_ref().map(Url::to_string);
        Inbox::open(&connection.client, self.listen, callback_url, tls)
            .await
            .with_context(|| format!("cannot listen on {}", self.listen))
    }
}

/// What the messages of an answer have said so far.
#[derive(Default)]
struct Progress {
    statuses: Vec<Status>,
    more_follows: bool,
}

impl Progress {
    /// Passes one message to the handler, and records its status.
    async fn handle(
        &mut self,
        answer: Answer<Attachment>,
        handler: &mut impl AnswerHandler,
    ) -> anyhow::Result<()> {
        self.more_follows = answer.deferral.is_some();
        let is_empty = !answer.results.has_content() && !answer.results.has_errors();
        let is_empty_deferral = self.more_follows && is_empty;
        let status = handler.handle(answer).await?;
        // An empty deferral has succeeded at nothing yet.
        if !is_empty_deferral {
            self.statuses.push(status);
        }
        Ok(())
    }

    /// Returns Success or Failure if the answer is complete and all its messages agree, and else PartialSuccess.
    fn overall_status(&self) -> Status {
        let all_are = |wanted| self.statuses.iter().all(|&status| status == wanted);
        if self.more_follows {
            Status::PartialSuccess
        } else if all_are(Status::Success) {
            Status::Success
        } else if all_are(Status::Failure) {
            Status::Failure
        } else {
            Status::PartialSuccess
        }
    }
}
