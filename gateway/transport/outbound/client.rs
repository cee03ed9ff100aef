//! Pooled HTTP/1.1 connections to one peer, with no redirects, no proxy, and no request sent twice.
//!
//! This is the client beneath reqwest, which cannot bound a connection's buffer: each would keep 400 KiB.

use std::time::Duration;

use axum::body::Body;
use http::{HeaderMap, Method, Request, Response, header};
use hyper_rustls::HttpsConnector;
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use url::Url;

use super::Failure;
use crate::transport::tls::{self, Identity, Tls};

/// Also the most that a response's head may have.
const BUFFER: usize = 120 * 1024;
/// Divided among a host's addresses, so that a dead one does not hide the next.
const CONNECT: Duration = Duration::from_secs(10);
/// Below common servers' keep-alive, so that no request meets a connection as it closes.
const IDLE: Duration = Duration::from_secs(4);

#[derive(Clone)]
pub struct Http(Client<HttpsConnector<HttpConnector>, Body>);

impl Http {
    pub fn new(tls: Option<&Tls>, expected: Option<&Identity>) -> Result<Self, tls::Error> {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        tcp.set_connect_timeout(Some(CONNECT));
        tcp.set_keepalive(Some(Duration::from_secs(15)));
        let client = Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(IDLE)
            .http1_max_buf_size(BUFFER)
            // What a user agent must accept in a response (RFC 9112, 5.2), and what is as unambiguous.
            .http1_allow_obsolete_multiline_headers_in_responses(true)
            .http1_allow_spaces_after_header_name_in_responses(true)
            .build(HttpsConnector::from((tcp, tls::client(tls, expected)?)));
        Ok(Self(client))
    }

    /// It has no time-out but that of connecting.
    pub async fn post(
        &self,
        url: &Url,
        headers: HeaderMap,
        body: Body,
    ) -> Result<Response<Body>, Failure> {
        const AGENT: &str = concat!("xca-gateway/", env!("CARGO_PKG_VERSION"));
        let request = Request::builder().method(Method::POST).uri(url.as_str());
        let request = request
            .header(header::USER_AGENT, AGENT)
            .header(header::ACCEPT, "*/*")
            .body(body);
        let mut request = request.map_err(|error| Failure::Unreachable(error.to_string()))?;
        request.headers_mut().extend(headers);
        Ok(self.0.request(request).await?.map(Body::new))
    }
}
