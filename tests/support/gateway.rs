//! The real binary, in a fresh directory.

use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};

use super::{Message, PATIENCE, Reply, Soap, Value, eventually, free_port, home, json, provide};

pub const BINARY: &str = env!("CARGO_BIN_EXE_xca-gateway");
/// What every gateway finds in `XCA_TEST_SECRET`.
pub const SECRET: &str = "a-secret-from-the-environment";
pub const NO_BACKEND: &str = "[backend]\nkind = 'none'\n";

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

pub fn no_trust() -> rustls::ClientConfig {
    super::tls_client()
        .with_root_certificates(rustls::RootCertStore::empty())
        .with_no_client_auth()
}

pub fn plain_client() -> reqwest::Client {
    client(no_trust())
}

pub fn signal(process: &Child, name: &str) {
    let command = format!("kill -{name} {}", process.id());
    assert!(
        Command::new("sh")
            .args(["-c", &command])
            .status()
            .unwrap()
            .success()
    );
}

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
    Ok(Soap::read(
        response.status().as_u16(),
        "",
        response.headers().clone(),
        &response.bytes().await?,
    ))
}

pub async fn post(http: &reqwest::Client, url: &str, message: &Message) -> Soap {
    try_post(http, url, "application/soap+xml", message.xml())
        .await
        .unwrap()
}

/// Runs a command to its end. Returns its exit code and all that it printed.
pub async fn run(directory: &Path, arguments: &[&str]) -> (i32, String) {
    let mut command = tokio::process::Command::new(BINARY);
    let output = command
        .args(arguments)
        .current_dir(directory)
        .stdin(Stdio::null())
        .kill_on_drop(true)
        .output();
    let Output {
        status,
        stdout,
        stderr,
    } = tokio::time::timeout(2 * PATIENCE, output)
        .await
        .expect("the command should end")
        .unwrap();
    (
        status.code().unwrap(),
        String::from_utf8([stdout, stderr].concat()).unwrap(),
    )
}

pub struct Gateway {
    pub n: u8,
    pub directory: tempfile::TempDir,
    /// The ports of the local, the partner and the admin listener.
    pub ports: [u16; 3],
    scheme: &'static str,
    /// Who the test is, under TLS.
    pub http: reqwest::Client,
    /// Its database, when the tests run as the contract of both stores.
    pub postgres: Option<String>,
    /// Further variables for its process.
    pub environment: Vec<(&'static str, String)>,
    process: Option<Child>,
}

impl Gateway {
    /// The gateway of community `n`, not yet configured.
    pub fn new(n: u8) -> Self {
        Self {
            n,
            directory: tempfile::tempdir().unwrap(),
            ports: [(); 3].map(|()| free_port()),
            scheme: "http",
            http: plain_client(),
            postgres: None,
            environment: Vec::new(),
            process: None,
        }
    }

    /// The gateway of community 1, running with these tables.
    pub async fn with(tables: &[&str]) -> Self {
        Self::new(1).configured(tables).await
    }

    pub async fn configured(mut self, tables: &[&str]) -> Self {
        self.configure(tables);
        self.start().await;
        self
    }

    /// Keys before the first table are those of `[deferred]`.
    pub fn configure(&mut self, tables: &[&str]) {
        let ([local, partner, admin], n, mut tables) = (self.ports, self.n, tables.join("\n"));
        if ["kind = 'none'", "kind = 'xds'"]
            .iter()
            .any(|kind| tables.contains(kind))
            && !tables.contains("[store]")
        {
            self.postgres = self.postgres.take().or_else(super::contract_store);
            tables.extend(
                self.postgres
                    .iter()
                    .map(|url| format!("\n{}", super::store_table(url))),
            );
        }
        self.scheme = if tables.contains("[tls]") {
            "https"
        } else {
            "http"
        };
        let text = format!(
            "[community]\nid = '{}'\nname = 'Community {n}'\n[listen]\nlocal = '127.0.0.1:{local}'\npartner = '127.0.0.1:{partner}'\nadmin = '127.0.0.1:{admin}'\n\
             [deferred]\nretry_first = '50ms'\nretry_max = '200ms'\n{tables}",
            home(n)
        );
        std::fs::write(self.path("gateway.toml"), text).unwrap();
    }

    /// Uses `text` as the whole configuration. `ports` are those of its local, partner and admin listener.
    pub fn configure_verbatim(&mut self, text: &str, ports: [u16; 3]) {
        self.ports = ports;
        self.scheme = if text.contains("[tls]") {
            "https"
        } else {
            "http"
        };
        std::fs::write(self.path("gateway.toml"), text).unwrap();
    }

    pub fn path(&self, path: &str) -> PathBuf {
        self.directory.path().join(path)
    }

    pub async fn start(&mut self) {
        let log = std::fs::File::options()
            .create(true)
            .append(true)
            .open(self.path("log"))
            .unwrap();
        let mut command = Command::new(BINARY);
        self.process = Some(
            command
                .args(["serve", "--attached"])
                .env("XCA_TEST_SECRET", SECRET)
                .envs(self.environment.clone())
                .current_dir(self.directory.path())
                .stdin(Stdio::piped())
                .stderr(log)
                .spawn()
                .unwrap(),
        );
        eventually("the gateway listens", async || {
            assert!(
                self.process.as_mut()?.try_wait().unwrap().is_none(),
                "the gateway has stopped"
            );
            plain_client().get(self.admin("/healthz")).send().await.ok()
        })
        .await;
    }

    /// With SIGKILL.
    pub fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.kill().unwrap();
            process.wait().unwrap();
        }
    }

    pub async fn restart(&mut self) {
        self.kill();
        self.start().await;
    }

    pub fn signal(&self, name: &str) {
        signal(self.process.as_ref().unwrap(), name);
    }

    pub fn cap(&self, resource: rlimit::Resource, limit: u64) {
        rlimit::prlimit(
            self.process.as_ref().unwrap().id() as i32,
            resource,
            Some((limit, limit)),
            None,
        )
        .unwrap();
    }

    pub async fn exit_code(&mut self) -> Option<i32> {
        eventually("the gateway exits", async || {
            self.process.as_mut()?.try_wait().unwrap()
        })
        .await
        .code()
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.path("log")).unwrap_or_default()
    }

    pub async fn logs(&self, text: &str) {
        eventually(&format!("the log says {text:?}"), async || {
            self.log().contains(text).then_some(())
        })
        .await;
    }

    pub async fn run(&self, arguments: &[&str]) -> (i32, String) {
        run(self.directory.path(), arguments).await
    }

    pub fn local(&self, route: &str) -> String {
        format!("{}://127.0.0.1:{}{route}", self.scheme, self.ports[0])
    }

    pub fn partner(&self, route: &str) -> String {
        format!("{}://127.0.0.1:{}{route}", self.scheme, self.ports[1])
    }

    pub fn admin(&self, route: &str) -> String {
        format!("http://127.0.0.1:{}{route}", self.ports[2])
    }

    /// The URL that takes this message's action.
    pub fn url_for(&self, message: &Message) -> String {
        match message.action.rsplit(':').next().unwrap() {
            "RegistryStoredQuery" => self.local("/iti18"),
            "RetrieveDocumentSet" => self.local("/iti43"),
            "ProvideAndRegisterDocumentSet-b" => self.local("/iti41"),
            "RegisterDocumentSet-b" => self.local("/iti42"),
            "RegisterOnDemandDocumentEntry" => self.local("/iti61"),
            "UpdateDocumentSet" => self.local("/iti57"),
            "DeleteDocumentSet" => self.local("/iti62"),
            "RemoveDocuments" => self.local("/iti86"),
            "RestrictedUpdateDocumentSet" => self.local("/iti92"),
            "CrossGatewayQuery" => self.partner("/iti38"),
            "CrossGatewayRetrieve" => self.partner("/iti39"),
            "CrossGatewayQueryDeferredResults" => self.partner("/iti38/deferred-results"),
            "CrossGatewayRetrieveDeferredResults" => self.partner("/iti39/deferred-results"),
            _ => self.partner("/replies"),
        }
    }

    pub async fn send(&self, message: &Message) -> Soap {
        self.send_as(&self.http, message).await
    }

    pub async fn send_as(&self, caller: &reqwest::Client, message: &Message) -> Soap {
        post(caller, &self.url_for(message), message).await
    }

    /// Sends what a mock would answer with, as a request.
    pub async fn post(&self, url: &str, message: Reply) -> Soap {
        let request = self
            .http
            .post(url)
            .header("content-type", message.content_type)
            .body(message.body);
        let request = message
            .headers
            .into_iter()
            .fold(request, |request, (name, value)| {
                request.header(name, value)
            });
        let response = request.send().await.unwrap();
        Soap::read(
            response.status().as_u16(),
            "",
            response.headers().clone(),
            &response.bytes().await.unwrap(),
        )
    }

    /// Sends without waiting for the answer.
    pub fn send_later(&self, message: &Message) -> tokio::task::JoinHandle<reqwest::Result<Soap>> {
        let (http, url, xml) = (self.http.clone(), self.url_for(message), message.xml());
        tokio::spawn(async move { try_post(&http, &url, "application/soap+xml", xml).await })
    }

    /// Sends a stored query straight to the embedded registry.
    pub async fn query_registry(&self, request: &Message) -> Soap {
        post(&self.http, &self.local("/registry/iti18"), request).await
    }

    pub async fn provide(&self, unique_ids: &[&str]) {
        assert_eq!(
            self.send(&provide(unique_ids, "")).await.outcome(),
            "Success"
        );
    }

    pub async fn metrics(&self) -> String {
        plain_client()
            .get(self.admin("/metrics"))
            .send()
            .await
            .unwrap()
            .text()
            .await
            .unwrap()
    }

    /// Runs a command whose arguments have no spaces, and returns what it printed if it exits with `code`.
    pub async fn command(&self, line: &str, code: i32) -> String {
        let (actual, output) = self.run(&line.split(' ').collect::<Vec<_>>()).await;
        assert_eq!(actual, code, "{line}: {output}");
        output
    }

    pub fn token(&self) -> String {
        std::fs::read_to_string(self.path("data/admin.token"))
            .unwrap()
            .trim()
            .to_owned()
    }

    pub async fn get(&self, path: &str) -> Value {
        self.try_get(path)
            .await
            .unwrap_or_else(|| panic!("the admin API has no {path}"))
    }

    /// GETs from the admin API. HTTP 404 gives `None`.
    pub async fn try_get(&self, path: &str) -> Option<Value> {
        let response = plain_client()
            .get(self.admin(&format!("/api/v1{path}")))
            .bearer_auth(self.token())
            .send()
            .await
            .unwrap();
        if response.status() == 404 {
            return None;
        }
        Some(response.error_for_status().unwrap().json().await.unwrap())
    }

    /// POSTs to the admin API, and returns the status.
    pub async fn act(&self, path: &str, body: Value) -> u16 {
        plain_client()
            .post(self.admin(&format!("/api/v1{path}")))
            .bearer_auth(self.token())
            .json(&body)
            .send()
            .await
            .unwrap()
            .status()
            .as_u16()
    }

    pub async fn list(&self, path: &str) -> Vec<Value> {
        self.get(path).await["items"].as_array().unwrap().clone()
    }

    /// Waits for an exchange in this state, and returns the newest.
    pub async fn exchange(&self, state: &str) -> Value {
        eventually(&format!("an exchange is {state}"), async || {
            self.list(&format!("/exchanges?state={state}"))
                .await
                .into_iter()
                .next()
        })
        .await
    }

    /// Waits until the gateway has recorded that its responses arrived. A kill before that leaves a gap.
    pub async fn has_no_gaps(&self) {
        let has_none = async || {
            self.list("/exchanges")
                .await
                .iter()
                .all(|it| it["gaps"] == json!([]))
                .then_some(())
        };
        eventually("no exchange has a gap", has_none).await;
    }

    /// Waits for a work item, and returns the newest.
    pub async fn work(&self) -> Value {
        eventually("there is a work item", async || {
            self.list("/work").await.into_iter().next()
        })
        .await
    }

    /// Releases, refuses or revises the newest work item.
    pub async fn decide(&self, verb: &str, body: Value) -> u16 {
        self.act(
            &format!("/work/{}/{verb}", self.work().await["id"].as_str().unwrap()),
            body,
        )
        .await
    }

    /// How many files are in a folder of the data directory.
    pub fn files(&self, folder: &str) -> usize {
        match self
            .postgres
            .as_ref()
            .filter(|_| folder == "exchanges/files")
        {
            Some(url) => super::sql(url, "SELECT count(DISTINCT file) FROM xca_chunks")
                .parse()
                .unwrap(),
            None => std::fs::read_dir(self.path("data").join(folder))
                .unwrap()
                .count(),
        }
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        if let Some(mut process) = self.process.take() {
            let _ = process.kill().and_then(|()| process.wait());
        }
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            eprintln!(
                "--- the log of gateway {} ---\n{}",
                self.n,
                lines[lines.len().saturating_sub(60)..].join("\n")
            );
        }
    }
}

/// The lines of a command's output or a log that are JSON objects.
pub fn json_lines(output: &str) -> Vec<Value> {
    output
        .lines()
        .filter(|line| line.starts_with('{'))
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}
