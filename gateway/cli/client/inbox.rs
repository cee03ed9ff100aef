//! Sends a Deferred-Capable request, and hands over its Deferred Results one message at a time.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use deferred_store::Side;
use rustls::ServerConfig;
use soap::Attachment;
use tokio::net::TcpListener;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use url::Url;
use xds::{Answer, Request};

use super::calls::Client;
use super::results_endpoint::{Arrival, ResultsEndpoint, SentRequest};
use crate::transport::listen;

/// How long closing an inbox waits for the last acknowledgement to be sent.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(10);

/// A listener for the Deferred Results of one request.
pub struct Inbox {
    client: Client,
    /// The URL that the request names as its DeferredResponseEndpoint.
    callback_url: String,
    endpoint: Arc<ResultsEndpoint>,
    arrivals: mpsc::Receiver<Arrival>,
    tasks: TaskTracker,
    shutdown: CancellationToken,
}

impl Inbox {
    /// Starts to listen on `address`. Give a `callback_url` if the gateway reaches that address under another name.
    pub async fn open(
        client: &Client,
        address: SocketAddr,
        callback_url: Option<String>,
        tls: Option<Arc<ServerConfig>>,
    ) -> std::io::Result<Self> {
        let listener = TcpListener::bind(address).await?;
        let scheme = if tls.is_some() { "https" } else { "http" };
        let own_url = format!("{scheme}://{}/", listener.local_addr()?);
        let (sender, arrivals) = mpsc::channel(1);
        let endpoint = Arc::new(ResultsEndpoint::new(client.clone(), tls, sender));
        let tasks = TaskTracker::new();
        let shutdown = CancellationToken::new();
        tasks.spawn(listen::serve(
            listener,
            endpoint.clone(),
            tasks.clone(),
            shutdown.clone(),
        ));
        Ok(Self {
            client: client.clone(),
            callback_url: callback_url.unwrap_or(own_url),
            endpoint,
            arrivals,
            tasks,
            shutdown,
        })
    }

    /// Sends a query or a retrieve as Deferred-Capable, and returns the first answer. If that says that more will
    /// follow, [`Self::next`] receives it. See [`Client::request`] for `side`.
    pub async fn request(
        &self,
        url: &Url,
        side: Side,
        mut request: Request,
    ) -> anyhow::Result<Answer<Attachment>> {
        let mut header = self.client.header(url);
        header
            .blocks
            .push(xds::deferred_response_endpoint(&self.callback_url));
        if let Request::Query(query) = &mut request {
            query.id = Some(header.message_id.clone());
        }
        self.endpoint.expect_results_of(SentRequest {
            id: header.message_id.clone(),
            request: request.clone(),
            side,
            gateway: url.clone(),
        });
        self.client
            .request_with_header(url, side, &request, header)
            .await
    }

    /// Waits for the next results and passes them to `handle`. They are acknowledged only if that succeeds.
    pub async fn next<T>(
        &mut self,
        handle: impl AsyncFnOnce(Answer<Attachment>) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        let arrival = self
            .arrivals
            .recv()
            .await
            .context("the listener has stopped")?;
        let output = handle(arrival.answer).await?;
        // Nobody waits for this if the gateway has hung up.
        let _ = arrival.handled.send(());
        Ok(output)
    }

    /// Stops listening, and waits for the last acknowledgement to be sent.
    pub async fn close(self) {
        self.shutdown.cancel();
        self.tasks.close();
        let _ = tokio::time::timeout(CLOSE_TIMEOUT, self.tasks.wait()).await;
    }
}
