//! The real binary, in a fresh directory. This file configures it; the modules below run it and talk to it.

mod admin;
mod process;
mod requests;
mod trail;

use std::path::PathBuf;
use std::process::Child;

pub use process::SECRET;

use super::{contract_store, free_port, home, plain_client, sql, store_table};

/// The `[backend]` table of a gateway that has no documents of its own.
pub const NO_BACKEND: &str = "[backend]\nkind = 'none'\n";

/// The ports of a gateway's listeners.
#[derive(Clone, Copy)]
pub struct ListenerPorts {
    /// For consumers.
    pub local: u16,
    /// For other gateways.
    pub partner: u16,
    /// For health, metrics, the admin API and the console.
    pub admin: u16,
}

/// A gateway under test. Dropping it kills its process, and prints the end of its log if the test has failed.
pub struct Gateway {
    /// The number of its community. See [`home`].
    pub n: u8,
    /// Its working directory, with `gateway.toml`, `log` and `data/`.
    pub directory: tempfile::TempDir,
    /// Where it listens, on 127.0.0.1.
    pub ports: ListenerPorts,
    /// The URL scheme of the local and the partner listener.
    scheme: &'static str,
    /// The client that sends the test's messages. Under TLS, its certificate says who the test is.
    pub http: reqwest::Client,
    /// The URL of its database, when the tests run on PostgreSQL. See [`contract_store`].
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
            ports: ListenerPorts {
                local: free_port(),
                partner: free_port(),
                admin: free_port(),
            },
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

    /// Configures the gateway with these tables, and starts it.
    pub async fn configured(mut self, tables: &[&str]) -> Self {
        self.configure(tables);
        self.start().await;
        self
    }

    /// Writes a configuration of the community, its listeners, short retries and then these pieces of TOML.
    ///
    /// A piece that starts without a table's name continues the table before it, which at first is `[deferred]`.
    pub fn configure(&mut self, tables: &[&str]) {
        let mut tables = tables.join("\n");
        let has_no_embedded_registry =
            tables.contains("kind = 'none'") || tables.contains("kind = 'xds'");
        if has_no_embedded_registry && !tables.contains("[store]") {
            self.postgres = self.postgres.take().or_else(contract_store);
            if let Some(url) = &self.postgres {
                tables += &format!("\n{}", store_table(url));
            }
        }
        let n = self.n;
        let id = home(n);
        let ListenerPorts {
            local,
            partner,
            admin,
        } = self.ports;
        let text = format!(
            "[community]\nid = '{id}'\nname = 'Community {n}'\n\
             [listen]\nlocal = '127.0.0.1:{local}'\npartner = '127.0.0.1:{partner}'\nadmin = '127.0.0.1:{admin}'\n\
             [deferred]\nretry_first = '50ms'\nretry_max = '200ms'\n{tables}"
        );
        self.configure_verbatim(&text, self.ports);
    }

    /// Uses `text` as the whole configuration. `ports` are those that it names.
    pub fn configure_verbatim(&mut self, text: &str, ports: ListenerPorts) {
        self.ports = ports;
        self.scheme = if text.contains("[tls]") {
            "https"
        } else {
            "http"
        };
        std::fs::write(self.path("gateway.toml"), text).unwrap();
    }

    /// The URL of a route on the local listener.
    pub fn local_url(&self, route: &str) -> String {
        format!("{}://127.0.0.1:{}{route}", self.scheme, self.ports.local)
    }

    /// The URL of a route on the partner listener.
    pub fn partner_url(&self, route: &str) -> String {
        format!("{}://127.0.0.1:{}{route}", self.scheme, self.ports.partner)
    }

    /// The URL of a route on the admin listener.
    pub fn admin_url(&self, route: &str) -> String {
        format!("http://127.0.0.1:{}{route}", self.ports.admin)
    }

    /// A path in its working directory.
    pub fn path(&self, path: &str) -> PathBuf {
        self.directory.path().join(path)
    }

    /// How many files are in a folder of the data directory, or in the table that PostgreSQL has in its place.
    pub fn count_files(&self, folder: &str) -> usize {
        if let Some(url) = &self.postgres
            && folder == "exchanges/files"
        {
            let count = sql(url, "SELECT count(DISTINCT file) FROM xca_chunks");
            return count.parse().unwrap();
        }
        std::fs::read_dir(self.path("data").join(folder))
            .unwrap()
            .count()
    }
}
