//! The demo's three communities: their configurations and their processes.

use std::fmt::Write;
use std::net::{SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, bail};
use tokio::process::{Child, Command};
use url::Url;

use super::issuer::AUDIENCE;
use super::pki::Authority;
use crate::admin::token;
use crate::cli::client::{Client, Inbox};
use crate::transport::tls::{self, Tls};

pub struct Community {
    pub name: &'static str,
    pub home: String,
    /// Its configuration, its data and its log.
    pub directory: PathBuf,
    local: SocketAddr,
    partner: SocketAddr,
    pub admin: SocketAddr,
    process: Option<Child>,
}

pub struct Network {
    pub pki: PathBuf,
    /// Where the consumer is: the Initiating Gateway.
    pub lakeside: Community,
    /// Answers at once.
    pub hillview: Community,
    /// Answers after review by its staff.
    pub stonebridge: Community,
    /// Where the consumer listens for Deferred Results.
    pub inbox: SocketAddr,
}

impl Network {
    pub fn lay_out(root: &Path) -> anyhow::Result<Self> {
        // All are held at once, so that no two are the same.
        let sockets = (0..10)
            .map(|_| TcpListener::bind("127.0.0.1:0"))
            .collect::<Result<Vec<_>, _>>()?;
        let free = sockets
            .iter()
            .map(TcpListener::local_addr)
            .collect::<Result<Vec<_>, _>>()?;
        let community = |name: &'static str, n: usize| Community {
            name,
            home: format!("urn:oid:2.999.{}", n + 1),
            directory: root.join(name.to_lowercase()),
            local: free[3 * n],
            partner: free[3 * n + 1],
            admin: free[3 * n + 2],
            process: None,
        };
        let network = Self {
            pki: root.join("pki"),
            lakeside: community("Lakeside", 0),
            hillview: community("Hillview", 1),
            stonebridge: community("Stonebridge", 2),
            inbox: free[9],
        };
        let authority = Authority::new(&network.pki)?;
        authority.issue("ehr")?;
        authority.issue("sts")?;
        for community in network.all() {
            authority.issue(&community.name.to_lowercase())?;
            std::fs::create_dir_all(&community.directory)?;
            std::fs::write(community.config(), network.configuration(community)?)?;
        }
        Ok(network)
    }

    pub fn all(&self) -> [&Community; 3] {
        [&self.lakeside, &self.hillview, &self.stonebridge]
    }

    pub fn all_mut(&mut self) -> [&mut Community; 3] {
        [
            &mut self.lakeside,
            &mut self.hillview,
            &mut self.stonebridge,
        ]
    }

    fn configuration(&self, community: &Community) -> anyhow::Result<String> {
        let (
            Community {
                name,
                home,
                local,
                partner,
                admin,
                ..
            },
            inbox,
        ) = (community, self.inbox);
        let stem = name.to_lowercase();
        let mut text = format!(
            r#"[community]
id = "{home}"
name = "{name}"

[listen]
local = "{local}"
partner = "{partner}"
admin = "{admin}"

[tls]
cert = "../pki/{stem}.pem"
key = "../pki/{stem}.key"
trust = "../pki/ca.pem"

[xua]
trust = ["../pki/sts.pem"]
audience = "{AUDIENCE}"
match_patient = true

[deferred]
retry_first = "500ms"

[[consumer]]
name = "ehr"
cert_name = "ehr.example"
callbacks = ["https://{inbox}/", "https://127.0.0.1:8090/"]
allow = ["query", "retrieve", "update", "submit"]
"#
        );
        for Community {
            name,
            home,
            partner,
            ..
        } in self.all().into_iter().filter(|other| other.name != *name)
        {
            let stem = name.to_lowercase();
            write!(
                text,
                r#"
[[partner]]
id = "{home}"
name = "{name}"
cert_name = "{stem}.example"
query = "https://{partner}/iti38"
retrieve = "https://{partner}/iti39"
update = "https://{partner}/iti92"
callbacks = ["https://{partner}/"]
allow = ["query", "retrieve", "update"]
"#
            )?;
        }
        if *name == self.stonebridge.name {
            text.push_str("\n[responding]\nanswer = \"review\"\nestimate = \"2h\"\n");
        }
        Ok(text)
    }

    pub async fn open_inbox(&self, client: &Client) -> anyhow::Result<Inbox> {
        Ok(Inbox::open(
            client,
            self.inbox,
            None,
            Some(self.consumer_tls()?.server(Some(Vec::new()))?),
        )
        .await?)
    }

    /// The consumer's certificate, and its trust.
    pub fn consumer_tls(&self) -> Result<Tls, tls::Error> {
        let own = (
            tls::read_certificates(&self.pki.join("ehr.pem"))?,
            tls::read_key(&self.pki.join("ehr.key"))?,
        );
        Tls::new(
            Some(own),
            tls::read_certificates(&self.pki.join("ca.pem"))?,
            Vec::new(),
        )
    }
}

impl Community {
    pub fn config(&self) -> PathBuf {
        self.directory.join("gateway.toml")
    }

    pub fn url(&self, route: &str) -> Result<Url, url::ParseError> {
        format!("https://{}{route}", self.local).parse()
    }

    /// A request to its admin API.
    pub fn api(&self, method: http::Method, path: &str) -> anyhow::Result<reqwest::RequestBuilder> {
        let token = token::read(&token::path(&self.directory.join("data")))?;
        Ok(tls::api_client(None, None)?
            .request(method, format!("http://{}/api/v1{path}", self.admin))
            .bearer_auth(token))
    }

    pub async fn start(&mut self) -> anyhow::Result<()> {
        let log = self.directory.join("gateway.log");
        let mut command = Command::new(std::env::current_exe()?);
        command
            .args(["serve", "--attached", "--config"])
            .arg(self.config())
            .process_group(0)
            .kill_on_drop(true);
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(
            std::fs::File::options()
                .create(true)
                .append(true)
                .open(&log)?,
        );
        let process = self
            .process
            .insert(command.spawn().context("cannot start a gateway")?);
        for _ in 0..3000 {
            if tokio::net::TcpStream::connect(self.admin).await.is_ok() {
                return Ok(());
            }
            if process.try_wait()?.is_some() {
                break;
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        bail!(
            "{} did not start:\n{}",
            self.name,
            std::fs::read_to_string(log)?
        )
    }

    /// With SIGKILL.
    pub async fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            let _ = process.kill().await;
        }
    }
}
