//! Accepts connections, shakes hands and speaks HTTP/1.1, for every listener.

mod closing;
mod site;

use std::convert::Infallible;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use axum::body::Body;
use axum::response::Response;
pub use closing::watch_arrival;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
pub use site::{Admission, Connection, Site};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio_io_timeout::TimeoutStream;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::closing::{Arrival, KeptOpen, LINGER, Socket, Tcp, linger};
use crate::transport::quota::{Permit, Quota};
use crate::transport::tls;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a request's head may take, and so also how long a connection may be idle.
const HEAD_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_HEAD_BYTES: usize = 256 * 1024;
const PAUSE_AFTER_ACCEPT_ERROR: Duration = Duration::from_millis(100);

/// Serves a site until `shutdown`. The connections then finish their requests, in `tasks`.
pub async fn serve(
    listener: TcpListener,
    site: impl Site,
    tasks: TaskTracker,
    shutdown: CancellationToken,
) {
    let waiting = Quota::default();
    while let Some(accepted) = shutdown.run_until_cancelled(listener.accept()).await {
        let (stream, address) = match accepted {
            Ok(accepted) => accepted,
            Err(error) => {
                tracing::error!("cannot accept a connection: {error}");
                tokio::time::sleep(PAUSE_AFTER_ACCEPT_ERROR).await;
                continue;
            }
        };
        let waiting_permit = match waiting.take(&address.ip().to_string(), site.max_waiting()) {
            Ok(permit) => permit,
            Err(exceeded) => {
                tracing::debug!(from = %address, "closed: {exceeded} waiting connections");
                continue;
            }
        };
        let site = site.clone();
        let shutdown = shutdown.clone();
        tasks.spawn(serve_tcp(stream, address, waiting_permit, site, shutdown));
    }
}

/// Serves one connection from its start to its end. `waiting_permit` counts it until it is admitted.
async fn serve_tcp(
    stream: TcpStream,
    address: SocketAddr,
    waiting_permit: Permit,
    site: impl Site,
    shutdown: CancellationToken,
) {
    let _ = stream.set_nodelay(true);
    let mut stream = TimeoutStream::new(stream);
    stream.set_write_timeout(Some(site.write_timeout()));
    let stream = Box::pin(stream);

    let Some(config) = site.tls() else {
        let chain = Vec::new();
        let connection = Connection { address, chain };
        return serve_http(stream, connection, waiting_permit, site, shutdown).await;
    };
    let Some(stream) = shake_hands(config.into(), stream, address, &site, &shutdown).await else {
        return;
    };
    let (_, tls_state) = stream.get_ref();
    let chain = tls_state.peer_certificates().unwrap_or_default().to_vec();
    let connection = Connection { address, chain };
    serve_http(stream, connection, waiting_permit, site, shutdown).await;
}

/// Runs the TLS handshake. Returns `None` if it fails, times out or is cut short by `shutdown`.
async fn shake_hands(
    acceptor: TlsAcceptor,
    stream: Tcp,
    address: SocketAddr,
    site: &impl Site,
    shutdown: &CancellationToken,
) -> Option<TlsStream<Tcp>> {
    let handshake =
        tokio::time::timeout(HANDSHAKE_TIMEOUT, acceptor.accept(stream).into_fallible());
    let Some(Ok(outcome)) = shutdown.run_until_cancelled(handshake).await else {
        return None;
    };
    match outcome {
        Ok(stream) => Some(stream),
        Err((error, stream)) => {
            // A connection that merely closes is a port check, not a failed authentication.
            if let Some(cause) = tls::explain(&error) {
                site.handshake_failed(address, cause).await;
            }
            linger(stream).await;
            None
        }
    }
}

/// Answers the requests of a connection, and then closes it.
async fn serve_http<S: Site>(
    stream: impl AsyncRead + AsyncWrite + Socket + Send + Unpin + 'static,
    connection: Connection,
    waiting_permit: Permit,
    site: S,
    shutdown: CancellationToken,
) {
    let session = site.connect(connection);
    let admission = site.admission(&session);
    if admission == Admission::Admitted {
        drop(waiting_permit);
    }
    let write_timeout = site.write_timeout();
    let watched = Arc::new(OnceLock::new());
    let responder = Arc::new(Responder {
        site,
        session,
        watched: watched.clone(),
    });
    let service =
        hyper::service::service_fn(move |request| Box::pin(responder.clone().respond(request)));

    let io = TokioIo::new(KeptOpen(stream));
    let mut http = http_settings(&admission).serve_connection(io, service);
    let outcome = match shutdown.run_until_cancelled(&mut http).await {
        Some(outcome) => outcome,
        None => {
            Pin::new(&mut http).graceful_shutdown();
            (&mut http).await
        }
    };

    let KeptOpen(stream) = http.into_parts().io.into_inner();
    match (outcome, watched.get()) {
        (Ok(()), Some(arrival)) => arrival.report(stream, write_timeout).await,
        // The connection is broken. A head that hyper cannot read is different: hyper answers it by
        // itself before it reports the error, and the caller should get to read that answer.
        (Err(error), _) if !error.is_parse() && !error.is_timeout() => {}
        _ => {
            shutdown.run_until_cancelled(linger(stream)).await;
        }
    }
}

/// The HTTP settings of a connection. One that is refused may send one request, and must be quick.
fn http_settings(admission: &Admission) -> http1::Builder {
    let is_refused = *admission == Admission::Refused;
    let mut builder = http1::Builder::new();
    builder
        .timer(TokioTimer::new())
        .header_read_timeout(if is_refused { LINGER } else { HEAD_TIMEOUT })
        .keep_alive(!is_refused)
        .max_buf_size(MAX_HEAD_BYTES)
        .title_case_headers(true);
    builder
}

/// Passes the requests of one connection to its site.
struct Responder<S: Site> {
    site: S,
    session: S::Session,
    /// Set by a response whose arrival is watched, which is the last on its connection.
    watched: Arc<OnceLock<Arrival>>,
}

impl<S: Site> Responder<S> {
    async fn respond(
        self: Arc<Self>,
        request: hyper::Request<Incoming>,
    ) -> Result<Response, Infallible> {
        let request = request.map(Body::new);
        let mut response = self.site.respond(&self.session, request).await;
        if let Some(arrival) = response.extensions_mut().remove() {
            let _ = self.watched.set(arrival);
        }
        Ok(response)
    }
}
