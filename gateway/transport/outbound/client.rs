//! Pooled HTTP/1.1 connections to one peer, with no redirects, no proxy, and no request sent twice.

use std::time::Duration;

use axum::body::{Body, HttpBody};
use http::header::{ACCEPT, CONTENT_LENGTH, USER_AGENT};
use http::{HeaderMap, HeaderValue, Method, Response, Uri};
use url::Url;

use super::failure::Failure;
use crate::transport::tls::{self, Identity, Tls};

const PRODUCT: &str = concat!("xca-gateway/", env!("CARGO_PKG_VERSION"));
/// The time to connect, with the TLS handshake. It is divided among a host's addresses, so that a
/// dead one does not hide the next.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// How long an unused connection is kept. It is below common servers' keep-alive, so that no request
/// meets a connection as it closes.
const IDLE_TIMEOUT: Duration = Duration::from_secs(4);
/// How long a connection is silent before TCP begins to probe it.
const TCP_KEEPALIVE: Duration = Duration::from_secs(15);

/// An HTTP client. Its clones share one pool of connections.
#[derive(Clone)]
pub struct Http(reqwest::Client);

impl Http {
    /// Makes a client that trusts whom `tls` trusts, and knows its server by `expected` if that is given.
    pub fn new(tls: Option<&Tls>, expected: Option<&Identity>) -> Result<Self, tls::Error> {
        let builder = reqwest::Client::builder()
            .tls_backend_preconfigured(tls::client(tls, expected)?)
            .http1_only()
            .redirect(reqwest::redirect::Policy::none())
            .retry(reqwest::retry::never())
            .no_proxy()
            // `soap::Receiver` decompresses a body itself, within the limits.
            .no_gzip()
            .no_deflate()
            .no_brotli()
            .no_zstd()
            // What a user agent must accept in a response (RFC 9112, 5.2), and what is as unambiguous.
            .http1_allow_obsolete_multiline_headers_in_responses(true)
            .http1_allow_spaces_after_header_name_in_responses(true)
            .connect_timeout(CONNECT_TIMEOUT)
            .pool_idle_timeout(IDLE_TIMEOUT)
            .tcp_nodelay(true)
            .tcp_keepalive(TCP_KEEPALIVE)
            // The system's settings say how often TCP probes, and when it gives up.
            .tcp_keepalive_interval(None)
            .tcp_keepalive_retries(None);
        // The default of 30 s would undercut a longer `timeout` when the other side is slow to read.
        #[cfg(target_os = "linux")]
        let builder = builder.tcp_user_timeout(None);
        match builder.build() {
            Ok(client) => Ok(Self(client)),
            Err(error) => Err(tls::Error::Setup(error.to_string())),
        }
    }

    /// Sends a POST request, and returns once the head of the response has arrived.
    ///
    /// There is no time-out but that of connecting. A user name and password in `url` are not sent.
    pub async fn post(
        &self,
        url: &Url,
        headers: HeaderMap,
        body: Body,
    ) -> Result<Response<Body>, Failure> {
        // reqwest's `RequestBuilder` would turn credentials in the URL into an Authorization header.
        let mut request = reqwest::Request::new(Method::POST, url.clone());
        let all_headers = request.headers_mut();
        all_headers.insert(USER_AGENT, HeaderValue::from_static(PRODUCT));
        all_headers.insert(ACCEPT, HeaderValue::from_static("*/*"));
        // reqwest takes the body as a stream, which it sends in chunks unless it is told the length.
        if let Some(length) = body.size_hint().exact() {
            all_headers.insert(CONTENT_LENGTH, length.into());
        }
        all_headers.extend(headers);
        *request.body_mut() = Some(reqwest::Body::wrap_stream(body.into_data_stream()));

        match self.0.execute(request).await {
            Ok(response) => Ok(Response::from(response).map(Body::new)),
            Err(error) => Err(failure_of(error, url)),
        }
    }
}

/// Says why a request to `url` failed, in words that do not name the URL.
fn failure_of(error: reqwest::Error, url: &Url) -> Failure {
    // reqwest sends nothing to a URL that it cannot use. Its `is_builder` does not prove that, since
    // a response with a malformed Location gives the same kind of error.
    if let Err(invalid) = Uri::try_from(url.as_str()) {
        return Failure::Unreachable(invalid.to_string());
    }
    if !matches!(url.scheme(), "http" | "https") {
        return Failure::Unreachable(format!("unsupported scheme {}", url.scheme()));
    }
    let error = error.without_url();
    Failure::of_transport(&error)
}
