//! HTTP clients, and posting SOAP with them.

use std::sync::Arc;

use super::{Message, PATIENCE, Soap};

/// The cryptography of every TLS client and server in the tests.
pub(super) fn provider() -> Arc<rustls::crypto::CryptoProvider> {
    rustls::crypto::aws_lc_rs::default_provider().into()
}

/// Starts a TLS configuration for a client.
pub fn tls_client() -> rustls::ConfigBuilder<rustls::ClientConfig, rustls::WantsVerifier> {
    rustls::ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .unwrap()
}

/// A client that uses no proxy, follows no redirect and reuses no connection.
pub fn client(tls: rustls::ClientConfig) -> reqwest::Client {
    reqwest::Client::builder()
        .tls_backend_preconfigured(tls)
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none())
        .pool_max_idle_per_host(0)
        .timeout(PATIENCE)
        .build()
        .unwrap()
}

/// A TLS configuration that trusts no server and shows no certificate.
pub fn no_trust() -> rustls::ClientConfig {
    tls_client()
        .with_root_certificates(rustls::RootCertStore::empty())
        .with_no_client_auth()
}

/// A client for plain HTTP.
pub fn plain_client() -> reqwest::Client {
    client(no_trust())
}

/// Posts any body, and reads the response. Only a failure of the connection is an error.
pub async fn try_post(
    http: &reqwest::Client,
    url: &str,
    content_type: &str,
    body: impl Into<reqwest::Body>,
) -> reqwest::Result<Soap> {
    let response = http
        .post(url)
        .header("content-type", content_type)
        .body(body)
        .send()
        .await?;
    Soap::from_response(response).await
}

/// Posts a message as plain SOAP, and reads the response.
pub async fn post(http: &reqwest::Client, url: &str, message: &Message) -> Soap {
    try_post(http, url, "application/soap+xml", message.xml())
        .await
        .unwrap()
}
