//! The commands' client of the admin API. It calls the running gateway, or serves itself if no gateway runs.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use anyhow::{Context, anyhow};
use http::{Method, header};
use serde::de::DeserializeOwned;

use super::config_file::ConfigFile;
use super::own_listener::OwnListener;
use crate::admin::{Admin, Page, token};
use crate::config::Config;
use crate::state::{Current, Gateway, Services};
use crate::text::one_line;
use crate::transport::listen::Site;
use crate::transport::outbound::Failure;
use crate::transport::tls;

/// The name and value of a URL's query parameter. One without a value is left out of the URL.
pub type Parameter<'a> = (&'a str, Option<String>);

/// A client of the configured gateway's admin API. Each `path` that it takes follows `/api/v1`.
pub struct Api {
    token: String,
    server: Server,
}

/// What answers the requests.
enum Server {
    /// The admin listener of the running gateway.
    Listener {
        origin: String,
        http: reqwest::Client,
    },
    /// The same routes in this process, over stores that it has opened itself.
    InProcess(Admin),
}

impl Api {
    /// Opens the gateway's stores, or prepares to call the gateway if that has them open.
    pub async fn open(file: &ConfigFile) -> anyhow::Result<Self> {
        let config = file.load().await?;
        // The store's lock says whether this very gateway runs; its port may be another program's.
        match Services::open(&config).await {
            Ok(services) => Self::in_process(config, services),
            Err(error) if matches!(error.downcast_ref(), Some(disk::Error::InUse(_))) => {
                Self::over_listener(&config)
            }
            Err(error) => Err(error),
        }
    }

    fn in_process(config: Config, services: Services) -> anyhow::Result<Self> {
        let token = token::read_or_create(&config)?;
        let current = Current::new(Gateway::new(config, Arc::new(services))?);
        let server = Server::InProcess(Admin::new(current, token.clone()));
        Ok(Self { token, server })
    }

    fn over_listener(config: &Config) -> anyhow::Result<Self> {
        let OwnListener { origin, identity } =
            OwnListener::new(config.listen.admin, config.admin_tls());
        let http = tls::api_client(config.admin_tls(), identity.as_ref())?;
        Ok(Self {
            token: token::read_or_create(config)?,
            server: Server::Listener { origin, http },
        })
    }

    /// Sends a request. A response with any status but success becomes an error.
    pub async fn send(
        &self,
        method: Method,
        path: &str,
        body: Vec<u8>,
    ) -> anyhow::Result<reqwest::Response> {
        let builder = http::Request::builder()
            .method(method)
            .header(header::AUTHORIZATION, format!("Bearer {}", self.token));
        let response = match &self.server {
            Server::Listener { origin, http } => {
                let request = builder.uri(format!("{origin}/api/v1{path}")).body(body)?;
                http.execute(request.try_into()?).await.map_err(|error| {
                    let failure = Failure::of_transport(&error);
                    anyhow!("the gateway at {origin} {failure}")
                })?
            }
            Server::InProcess(admin) => {
                let request = builder.uri(format!("/api/v1{path}")).body(body.into())?;
                let caller = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
                let response = admin.respond(&caller, request).await;
                response
                    .map(|body| reqwest::Body::wrap_stream(body.into_data_stream()))
                    .into()
            }
        };
        if !response.status().is_success() {
            return Err(read_error(response).await);
        }
        Ok(response)
    }

    /// Sends a GET request, and reads the JSON of its response.
    pub async fn get<T: DeserializeOwned>(
        &self,
        path: &str,
        parameters: &[Parameter<'_>],
    ) -> anyhow::Result<T> {
        let path = with_parameters(path, parameters);
        let response = self.send(Method::GET, &path, Vec::new()).await?;
        read_json(response).await
    }

    /// Reads the pages of a list until it ends or `limit` items are read, and joins them into one page.
    pub async fn list<T: DeserializeOwned>(
        &self,
        path: &str,
        filters: &[Parameter<'_>],
        limit: usize,
    ) -> anyhow::Result<Page<T>> {
        let mut list = Page {
            items: Vec::new(),
            next: None,
        };
        loop {
            let remaining = limit - list.items.len();
            let mut parameters = filters.to_vec();
            parameters.push(("cursor", list.next.map(|id| id.to_string())));
            parameters.push(("limit", Some(remaining.to_string())));
            let page: Page<T> = self.get(path, &parameters).await?;
            list.items.extend(page.items);
            list.next = page.next;
            if list.next.is_none() || list.items.len() >= limit {
                return Ok(list);
            }
        }
    }

    /// Sends a POST request with a JSON body, and reads the JSON of its response.
    pub async fn post<T: DeserializeOwned>(
        &self,
        path: &str,
        body: serde_json::Value,
    ) -> anyhow::Result<T> {
        let response = self
            .send(Method::POST, path, serde_json::to_vec(&body)?)
            .await?;
        read_json(response).await
    }
}

/// Appends a query string to a path.
pub fn with_parameters(path: &str, parameters: &[Parameter<'_>]) -> String {
    let mut query = url::form_urlencoded::Serializer::new(String::new());
    for (name, value) in parameters {
        if let Some(value) = value {
            query.append_pair(name, value);
        }
    }
    format!("{path}?{}", query.finish())
}

async fn read_json<T: DeserializeOwned>(response: reqwest::Response) -> anyhow::Result<T> {
    response
        .json()
        .await
        .context("the gateway's answer cannot be read")
}

/// Returns the error that an unsuccessful response states, or else one that names its HTTP status.
async fn read_error(response: reqwest::Response) -> anyhow::Error {
    let status = response.status();
    let body: serde_json::Value = response.json().await.unwrap_or_default();
    let Some(message) = body["error"].as_str() else {
        return anyhow!("the gateway answered HTTP {status}");
    };
    let lines: Vec<_> = message.lines().map(one_line).collect();
    anyhow!(lines.join("\n"))
}
