//! What a listener needs from the part of the gateway that it serves.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::Request;
use axum::response::Response;
use rustls::ServerConfig;
use rustls::pki_types::CertificateDer;

/// The other end of a connection.
pub struct Connection {
    pub address: SocketAddr,
    /// The certificates that it showed, its own first. Empty without mutual TLS.
    pub chain: Vec<CertificateDer<'static>>,
}

/// Whether a new connection is served, and which limit it counts against.
#[derive(PartialEq)]
pub enum Admission {
    /// The site counts it against its caller's limit, so it no longer counts as one that waits.
    Admitted,
    /// It is served, but the site does not count it, so it goes on counting as one that waits.
    Uncounted,
    /// It gets one answer, which says why. Until then it counts as one that waits.
    Refused,
}

/// What one listener serves.
pub trait Site: Clone + Send + Sync + Unpin + 'static {
    /// What the site keeps for the requests of one connection.
    type Session: Send + Sync;

    /// The TLS settings for a new connection, or `None` for plain HTTP.
    fn tls(&self) -> Option<Arc<ServerConfig>>;

    /// Begins the session of a connection that has passed any handshake.
    fn connect(&self, connection: Connection) -> Self::Session;

    /// Answers one request of a session.
    fn respond(
        &self,
        session: &Self::Session,
        request: Request,
    ) -> impl Future<Output = Response> + Send;

    /// How many connections from one address may wait to be admitted. Further ones are closed at once.
    fn max_waiting(&self) -> usize {
        256
    }

    /// Decides how the connection of a new session is served and counted.
    fn admission(&self, _: &Self::Session) -> Admission {
        Admission::Uncounted
    }

    /// How long a caller may stop reading its response.
    fn write_timeout(&self) -> Duration {
        Duration::from_secs(30)
    }

    /// Reports a TLS handshake that failed for another reason than that the connection closed.
    fn handshake_failed(
        &self,
        address: SocketAddr,
        cause: String,
    ) -> impl Future<Output = ()> + Send {
        async move { tracing::warn!(from = %address, "a TLS handshake failed: {cause}") }
    }
}
