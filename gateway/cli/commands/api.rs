//! How a command reaches the admin API: over its listener, or in this process if no gateway runs.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;

use anyhow::{Context, anyhow};
use http::{Method, header};
use serde::de::DeserializeOwned;

use super::{ConfigFile, table};
use crate::admin::{Admin, Page, token};
use crate::state::{Current, Gateway, Services};
use crate::transport::listen::Site;
use crate::transport::tls::{self, Identity};
use serde::Serialize;

pub struct Api {
    token: String,
    way: Way,
}

enum Way {
    Listener { base: String, http: reqwest::Client },
    InProcess(Admin),
}

/// Where this machine reaches a listener that is bound to `address`.
pub fn reachable(mut address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    address
}

pub fn with_parameters(path: &str, parameters: &[(&str, Option<String>)]) -> String {
    let given = parameters
        .iter()
        .filter_map(|(name, value)| Some((name, value.as_ref()?)));
    format!(
        "{path}?{}",
        url::form_urlencoded::Serializer::new(String::new())
            .extend_pairs(given)
            .finish()
    )
}

impl Api {
    pub async fn open(file: &ConfigFile) -> anyhow::Result<Self> {
        let config = file.load().await?;
        // The store's lock says whether this very gateway runs; its port may be another program's.
        match Services::open(&config).await {
            Ok(services) => {
                let token = token::read_or_create(&config)?;
                let current = Current::new(Gateway::new(config, Arc::new(services))?);
                Ok(Self {
                    way: Way::InProcess(Admin::new(current, token.clone())),
                    token,
                })
            }
            Err(error) if matches!(error.downcast_ref(), Some(disk::Error::InUse(_))) => {
                let address = reachable(config.listen.admin);
                let own = config
                    .admin_tls()
                    .and_then(|tls| tls.certificates.first().cloned())
                    .map(Identity::Exactly);
                let base = format!(
                    "{}://{address}",
                    if own.is_some() { "https" } else { "http" }
                );
                let http = tls::api_client(config.admin_tls(), own.as_ref())?;
                Ok(Self {
                    token: token::read_or_create(&config)?,
                    way: Way::Listener { base, http },
                })
            }
            Err(error) => Err(error),
        }
    }

    /// `path` follows `/api/v1`.
    pub async fn send(
        &self,
        method: Method,
        path: &str,
        body: Vec<u8>,
    ) -> anyhow::Result<reqwest::Response> {
        let request = http::Request::builder()
            .method(method)
            .header(header::AUTHORIZATION, format!("Bearer {}", self.token));
        let response = match &self.way {
            Way::Listener { base, http } => {
                let request = request
                    .uri(format!("{base}/api/v1{path}"))
                    .body(body)?
                    .try_into()?;
                http.execute(request).await.map_err(|error| {
                    anyhow!(
                        "the gateway at {base} {}",
                        crate::transport::outbound::Failure::of_transport(
                            &error,
                            error.is_connect()
                        )
                    )
                })?
            }
            Way::InProcess(admin) => {
                let here = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
                let response = admin
                    .respond(
                        &here,
                        request.uri(format!("/api/v1{path}")).body(body.into())?,
                    )
                    .await;
                response
                    .map(|body| reqwest::Body::wrap_stream(body.into_data_stream()))
                    .into()
            }
        };
        if response.status().is_success() {
            return Ok(response);
        }
        let status = response.status();
        let problem = response
            .json::<serde_json::Value>()
            .await
            .unwrap_or_default();
        Err(problem["error"].as_str().map_or_else(
            || anyhow!("the gateway answered HTTP {status}"),
            |text| {
                anyhow!(
                    text.lines()
                        .map(crate::text::one_line)
                        .collect::<Vec<_>>()
                        .join("\n")
                )
            },
        ))
    }

    pub async fn get<T: DeserializeOwned>(
        &self,
        path: &str,
        parameters: &[(&str, Option<String>)],
    ) -> anyhow::Result<T> {
        self.send(Method::GET, &with_parameters(path, parameters), Vec::new())
            .await?
            .json()
            .await
            .context("the gateway's answer cannot be read")
    }

    /// Prints up to `limit` items of a paged list, as a table or as JSON.
    pub async fn list<T: Serialize + DeserializeOwned, const N: usize>(
        &self,
        path: &str,
        parameters: &[(&str, Option<String>)],
        limit: usize,
        as_json: bool,
        head: [&str; N],
        row: impl Fn(&T) -> [String; N],
    ) -> anyhow::Result<()> {
        let mut all = Page::<T> {
            items: Vec::new(),
            next: None,
        };
        loop {
            let paging = [
                ("cursor", all.next.map(|id| id.to_string())),
                ("limit", Some((limit - all.items.len()).to_string())),
            ];
            let page: Page<T> = self.get(path, &[parameters, &paging].concat()).await?;
            all.items.extend(page.items);
            all.next = page.next;
            if all.next.is_none() || all.items.len() >= limit {
                break;
            }
        }
        match all.items.len() {
            _ if as_json => table::json(&all),
            0 => table::line("There are none."),
            _ => table::table(head, all.items.iter().map(row)),
        }
        if all.next.is_some() {
            eprintln!("There may be more; raise --limit to see them.");
        }
        Ok(())
    }

    pub async fn post<T: DeserializeOwned>(
        &self,
        path: &str,
        body: serde_json::Value,
    ) -> anyhow::Result<T> {
        self.send(Method::POST, path, serde_json::to_vec(&body)?)
            .await?
            .json()
            .await
            .context("the gateway's answer cannot be read")
    }
}
