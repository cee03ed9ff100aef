//! One of the demo's communities, with its gateway's process and the ways to call it.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, bail};
use http::Method;
use serde::de::DeserializeOwned;
use tokio::net::TcpStream;
use tokio::process::{Child, Command};
use url::Url;

use crate::admin::token;
use crate::transport::tls;

/// How often, and at what interval, a starting gateway is tried before the demo gives up.
const START_ATTEMPTS: u32 = 3000;
const START_INTERVAL: Duration = Duration::from_millis(10);

/// A community whose gateway runs as a child process of the demo.
pub struct Community {
    pub name: &'static str,
    /// The homeCommunityId.
    pub home: &'static str,
    /// The directory of the gateway's configuration, data and log.
    pub directory: PathBuf,
    pub listeners: Listeners,
    process: Option<Child>,
}

/// The addresses of a gateway's three listeners.
#[derive(Clone, Copy)]
pub struct Listeners {
    pub local: SocketAddr,
    pub partner: SocketAddr,
    pub admin: SocketAddr,
}

impl Community {
    /// Describes a community whose directory is under `root`. Nothing is written or started.
    pub fn new(name: &'static str, home: &'static str, root: &Path, listeners: Listeners) -> Self {
        Self {
            name,
            home,
            directory: root.join(name.to_lowercase()),
            listeners,
            process: None,
        }
    }

    /// Returns the name under which the gateway's certificate is issued and saved.
    pub fn certificate_name(&self) -> String {
        self.name.to_lowercase()
    }

    pub fn config_path(&self) -> PathBuf {
        self.directory.join("gateway.toml")
    }

    /// Returns the URL of a route on the listener for consumers.
    pub fn url(&self, route: &str) -> Result<Url, url::ParseError> {
        format!("https://{}{route}", self.listeners.local).parse()
    }

    /// Builds a request to the gateway's admin API. `path` follows `/api/v1`.
    pub fn api_request(
        &self,
        method: Method,
        path: &str,
    ) -> anyhow::Result<reqwest::RequestBuilder> {
        let token = token::read(&token::path(&self.directory.join("data")))?;
        let url = format!("http://{}/api/v1{path}", self.listeners.admin);
        let http = tls::api_client(None, None)?;
        Ok(http.request(method, url).bearer_auth(token))
    }

    /// Reads a JSON value from the gateway's admin API.
    pub async fn api_get<T: DeserializeOwned>(&self, path: &str) -> anyhow::Result<T> {
        let response = self.api_request(Method::GET, path)?.send().await?;
        Ok(response.json().await?)
    }

    /// Waits until all that the gateway has shown is on its disk: its readiness check is a write that queues behind the others.
    pub async fn wait_for_disk(&self) -> anyhow::Result<()> {
        let url = format!("http://{}/readyz", self.listeners.admin);
        tls::api_client(None, None)?
            .get(url)
            .send()
            .await?
            .error_for_status()?;
        Ok(())
    }

    /// Starts the gateway, and waits until it listens. If it does not, the error quotes its log.
    pub async fn start(&mut self) -> anyhow::Result<()> {
        let log_path = self.directory.join("gateway.log");
        let process = self.process.insert(self.spawn(&log_path)?);
        for _ in 0..START_ATTEMPTS {
            if TcpStream::connect(self.listeners.admin).await.is_ok() {
                return Ok(());
            }
            let has_exited = process.try_wait()?.is_some();
            if has_exited {
                break;
            }
            tokio::time::sleep(START_INTERVAL).await;
        }
        let log = std::fs::read_to_string(log_path)?;
        bail!("{} did not start:\n{log}", self.name)
    }

    /// Runs this program's `serve` in a process group of its own, so that Ctrl-C reaches only the demo.
    fn spawn(&self, log_path: &Path) -> anyhow::Result<Child> {
        let program = std::env::current_exe()?;
        let log = std::fs::File::options()
            .create(true)
            .append(true)
            .open(log_path)?;
        Command::new(program)
            .args(["serve", "--attached", "--config"])
            .arg(self.config_path())
            .process_group(0)
            .kill_on_drop(true)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(log)
            .spawn()
            .context("cannot start a gateway")
    }

    /// Ends the gateway with SIGKILL, if it runs.
    pub async fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            let _ = process.kill().await;
        }
    }
}
