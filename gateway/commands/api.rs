//! How a command reaches the admin API: over its listener, or in this process if no gateway runs.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;

use anyhow::{Context, anyhow};
use http::{Method, header};
use serde::de::DeserializeOwned;

use super::ConfigFile;
use crate::admin::{Admin, token};
use crate::gateway::{Current, Gateway, Services};
use crate::listen::Site;
use crate::tls::{self, Identity};

pub struct Api {
    token: String,
    way: Way,
}

enum Way {
    Listener { base: String, http: reqwest::Client },
    InProcess(Admin),
}

impl Api {
    pub async fn open(file: &ConfigFile) -> anyhow::Result<Self> {
        let config = file.load().await?;
        // The store's lock says whether this very gateway runs; its port may be another program's.
        match Services::open(&config).await {
            Ok(services) => {
                let token = token::read_or_create(&config.data_dir)?;
                let current = Current::new(Gateway::new(config, Arc::new(services))?);
                Ok(Self { way: Way::InProcess(Admin::new(current, token.clone())), token })
            }
            Err(error) if matches!(error.downcast_ref(), Some(disk::Error::InUse(_))) => {
                let mut address = config.listen.admin;
                if address.ip().is_unspecified() {
                    address.set_ip(if address.is_ipv4() {
                        Ipv4Addr::LOCALHOST.into()
                    } else {
                        Ipv6Addr::LOCALHOST.into()
                    });
                }
                let own = config
                    .admin_tls()
                    .and_then(|tls| tls.certificates.first().cloned())
                    .map(Identity::Exactly);
                let base = format!("{}://{address}", if own.is_some() { "https" } else { "http" });
                let http = tls::http_client(config.admin_tls(), own.as_ref())?;
                Ok(Self {
                    token: token::read(&token::path(&config.data_dir))?,
                    way: Way::Listener { base, http },
                })
            }
            Err(error) => Err(error),
        }
    }

    /// `path` follows `/api/v1`.
    pub async fn send(&self, method: Method, path: &str, body: Vec<u8>) -> anyhow::Result<reqwest::Response> {
        let request = http::Request::builder()
            .method(method)
            .header(header::AUTHORIZATION, format!("Bearer {}", self.token));
        let response = match &self.way {
            Way::Listener { base, http } => {
                let request = request.uri(format!("{base}/api/v1{path}")).body(body)?.try_into()?;
                http.execute(request).await.map_err(|error| {
                    anyhow!("the gateway at {base} {}", crate::outbound::Failure::from(error))
                })?
            }
            Way::InProcess(admin) => {
                let here = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
                let response =
                    admin.respond(&here, request.uri(format!("/api/v1{path}")).body(body.into())?).await;
                response.map(|body| reqwest::Body::wrap_stream(body.into_data_stream())).into()
            }
        };
        if response.status().is_success() {
            return Ok(response);
        }
        let status = response.status();
        let problem = response.json::<serde_json::Value>().await.unwrap_or_default();
        Err(problem["error"].as_str().map_or_else(
            || anyhow!("the gateway answered HTTP {status}"),
            |text| anyhow!(crate::text::one_line(text)),
        ))
    }

    pub async fn post<T: DeserializeOwned>(&self, path: &str, body: serde_json::Value) -> anyhow::Result<T> {
        self.send(Method::POST, path, serde_json::to_vec(&body)?)
            .await?
            .json()
            .await
            .context("the gateway's answer cannot be read")
    }
}
