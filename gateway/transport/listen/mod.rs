//! Accepts connections, shakes hands and speaks HTTP/1.1, for every listener.

mod closing;

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use axum::response::Response;
pub use closing::watch_arrival;
use hyper_util::rt::{TokioIo, TokioTimer};
use rustls::ServerConfig;
use rustls::pki_types::CertificateDer;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio_io_timeout::TimeoutStream;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::closing::{Arrival, KeptOpen, Socket, linger};
use crate::transport::quota::{Permit, Quota};

const HANDSHAKE: Duration = Duration::from_secs(10);
/// For a request's head, and so also for an idle connection.
const HEAD: Duration = Duration::from_secs(30);
/// How long a connection that is refused has to send its request, and then to read why.
const LINGER: Duration = Duration::from_secs(2);
const MAX_HEAD_BYTES: usize = 256 * 1024;

/// The other end of a connection.
pub struct Connection {
    pub address: SocketAddr,
    /// Empty without mutual TLS.
    pub chain: Vec<CertificateDer<'static>>,
}

#[derive(PartialEq)]
pub enum Admission {
    Admitted,
    Uncounted,
    /// It gets one answer, which says why.
    Refused,
}

/// What one listener does.
pub trait Site: Clone + Send + Sync + Unpin + 'static {
    /// What it keeps for the requests of one connection.
    type Session: Send + Sync;

    fn tls(&self) -> Option<Arc<ServerConfig>>;
    fn connect(&self, connection: Connection) -> Self::Session;
    fn respond(
        &self,
        session: &Self::Session,
        request: Request,
    ) -> impl Future<Output = Response> + Send;

    /// How many connections from one address may wait to be admitted. Further ones are closed at once.
    fn max_waiting(&self) -> usize {
        256
    }

    /// Whether the session has a place of its own. If not, it goes on counting as one that waits.
    fn admission(&self, _: &Self::Session) -> Admission {
        Admission::Uncounted
    }

    /// How long a caller may stop reading its response.
    fn write_timeout(&self) -> Duration {
        HEAD
    }

    fn handshake_failed(
        &self,
        address: SocketAddr,
        cause: String,
    ) -> impl Future<Output = ()> + Send {
        async move { tracing::warn!(from = %address, "a TLS handshake failed: {cause}") }
    }
}

/// Serves until `shutdown`; the connections then finish their requests, in `tasks`.
pub async fn serve(
    listener: TcpListener,
    site: impl Site,
    tasks: TaskTracker,
    shutdown: CancellationToken,
) {
    let waiting = Quota::default();
    while let Some(accepted) = shutdown.run_until_cancelled(listener.accept()).await {
        match accepted {
            Ok((stream, address)) => {
                match waiting.take(&address.ip().to_string(), site.max_waiting()) {
                    Ok(place) => drop(tasks.spawn(connection(
                        stream,
                        address,
                        place,
                        site.clone(),
                        shutdown.clone(),
                    ))),
                    Err(exceeded) => {
                        tracing::debug!(from = %address, "closed: {exceeded} waiting connections")
                    }
                }
            }
            Err(error) => {
                tracing::error!("cannot accept a connection: {error}");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

async fn connection(
    stream: TcpStream,
    address: SocketAddr,
    place: Permit,
    site: impl Site,
    shutdown: CancellationToken,
) {
    let _ = stream.set_nodelay(true);
    let mut stream = TimeoutStream::new(stream);
    stream.set_write_timeout(Some(site.write_timeout()));
    let stream = Box::pin(stream);
    let Some(tls) = site.tls() else {
        return http(
            stream,
            Connection {
                address,
                chain: Vec::new(),
            },
            place,
            site,
            shutdown,
        )
        .await;
    };
    let handshake = tokio::time::timeout(
        HANDSHAKE,
        TlsAcceptor::from(tls).accept(stream).into_fallible(),
    );
    match shutdown.run_until_cancelled(handshake).await {
        Some(Ok(Ok(stream))) => {
            let chain = stream
                .get_ref()
                .1
                .peer_certificates()
                .unwrap_or_default()
                .to_vec();
            http(stream, Connection { address, chain }, place, site, shutdown).await;
        }
        Some(Ok(Err((error, stream)))) => {
            // A connection that merely closes is a port check, not a failed authentication.
            if let Some(cause) = crate::transport::tls::explain(&error) {
                site.handshake_failed(address, cause).await;
            }
            linger(stream).await;
        }
        Some(Err(_)) | None => {}
    }
}

async fn http<S: Site>(
    stream: impl AsyncRead + AsyncWrite + Socket + Send + Unpin + 'static,
    connection: Connection,
    place: Permit,
    site: S,
    shutdown: CancellationToken,
) {
    let session = Arc::new(site.connect(connection));
    let admission = site.admission(&session);
    let (_place, refused) = (
        Some(place).filter(|_| admission != Admission::Admitted),
        admission == Admission::Refused,
    );
    let patience = site.write_timeout();
    // A response that is watched is the last on its connection.
    let watched = Arc::new(OnceLock::<Arrival>::new());
    let watcher = watched.clone();
    let service =
        hyper::service::service_fn(move |request: hyper::Request<hyper::body::Incoming>| {
            let site = site.clone();
            let session = session.clone();
            let watcher = watcher.clone();
            Box::pin(async move {
                let mut response = site.respond(&session, request.map(Body::new)).await;
                if let Some(arrival) = response.extensions_mut().remove() {
                    let _ = watcher.set(arrival);
                }
                Ok::<_, Infallible>(response)
            })
        });
    let mut builder = hyper::server::conn::http1::Builder::new();
    builder
        .timer(TokioTimer::new())
        .header_read_timeout(if refused { LINGER } else { HEAD })
        .keep_alive(!refused)
        .max_buf_size(MAX_HEAD_BYTES)
        .title_case_headers(true);
    let mut connection = builder.serve_connection(TokioIo::new(KeptOpen(stream)), service);
    let outcome = match shutdown.run_until_cancelled(&mut connection).await {
        Some(outcome) => outcome,
        None => {
            std::pin::Pin::new(&mut connection).graceful_shutdown();
            (&mut connection).await
        }
    };
    let KeptOpen(stream) = connection.into_parts().io.into_inner();
    match (outcome, watched.get()) {
        (Ok(()), Some(arrival)) => arrival.report(stream, patience).await,
        // hyper answers a head that it cannot read by itself, and then reports an error.
        (Err(error), _) if !error.is_parse() && !error.is_timeout() => {}
        _ => drop(shutdown.run_until_cancelled(linger(stream)).await),
    }
}
