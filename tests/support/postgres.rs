//! A real PostgreSQL, from the programs in `XCA_POSTGRES_BIN`.

use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use super::{Pki, eventually, free_port};

/// The user that runs PostgreSQL when the tests run as root, which PostgreSQL refuses.
const NOBODY: u32 = 65_534;

fn program(name: &str) -> Command {
    let directory = std::env::var_os("XCA_POSTGRES_BIN")
        .expect("XCA_POSTGRES_BIN must name PostgreSQL's programs");
    Command::new(Path::new(&directory).join(name))
}

/// Runs a statement, and returns its rows, one to a line. Returns `None` if it fails.
pub fn try_sql(url: &str, statement: &str) -> Option<String> {
    let output = program("psql")
        .args([url, "-XAtqc", statement])
        .output()
        .unwrap();
    if !output.status.success() {
        return None;
    }
    Some(String::from_utf8(output.stdout).unwrap().trim().to_owned())
}

/// Runs a statement that must succeed, and returns its rows, one to a line.
pub fn sql(url: &str, statement: &str) -> String {
    try_sql(url, statement).unwrap_or_else(|| panic!("{statement} failed"))
}

/// Runs a file of SQL, such as a dump. Every statement must succeed.
pub fn run_sql_file(url: &str, file: &Path) {
    let output = program("psql")
        .args([url, "-Xq", "-v", "ON_ERROR_STOP=1", "-f"])
        .arg(file)
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
}

/// Creates an empty schema in the database of `XCA_POSTGRES`, if that is set, and returns its URL.
/// The same tests thus serve as the contract of both stores.
pub fn contract_store() -> Option<String> {
    let url = std::env::var("XCA_POSTGRES").ok()?;
    let schema = format!("s{}", uuid::Uuid::new_v4().simple());
    sql(&url, &format!("CREATE SCHEMA {schema}"));
    Some(format!("{url}?options=-csearch_path%3D{schema}"))
}

/// The `[store]` table for this database, with a short lease.
pub fn store_table(url: &str) -> String {
    format!("[store]\npostgres = '{url}'\nlease = '1s'\n")
}

/// A PostgreSQL server of the test's own. Dropping it stops it.
pub struct Postgres {
    directory: tempfile::TempDir,
    user: u32,
    port: u16,
    process: Option<Child>,
}

impl Postgres {
    /// Creates and starts a server. With a `pki`, it takes only TLS connections.
    pub async fn start(pki: Option<&Pki>) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let owner = directory.path().metadata().unwrap().uid();
        let user = if owner == 0 { NOBODY } else { owner };
        std::os::unix::fs::chown(directory.path(), Some(user), None).unwrap();
        let mut postgres = Self {
            directory,
            user,
            port: free_port(),
            process: None,
        };
        let mut initdb = postgres.command("initdb");
        initdb.args(["-U", "xca", "-A", "trust", "-N"]);
        assert!(initdb.status().unwrap().success());
        if let Some(pki) = pki {
            postgres.require_tls(pki);
        }
        postgres.restart().await;
        postgres
    }

    fn require_tls(&self, pki: &Pki) {
        let [certificate, key] = pki.files("db");
        for (from, name) in [(certificate, "server.crt"), (key, "server.key")] {
            let to = self.path(name);
            std::fs::copy(from, &to).unwrap();
            std::fs::set_permissions(&to, PermissionsExt::from_mode(0o600)).unwrap();
            std::os::unix::fs::chown(&to, Some(self.user), None).unwrap();
        }
        std::fs::write(self.path("postgresql.auto.conf"), "ssl = on\n").unwrap();
        std::fs::write(
            self.path("pg_hba.conf"),
            "hostssl all all 127.0.0.1/32 trust\n",
        )
        .unwrap();
    }

    fn path(&self, file: &str) -> PathBuf {
        self.directory.path().join(file)
    }

    fn command(&self, name: &str) -> Command {
        let mut command = program(name);
        command
            .arg("-D")
            .arg(self.directory.path())
            .uid(self.user)
            .current_dir("/")
            .env("LC_ALL", "C");
        command.stdout(Stdio::null()).stderr(Stdio::null());
        command
    }

    /// The URL of its database.
    pub fn url(&self) -> String {
        format!("postgres://xca@127.0.0.1:{}/postgres", self.port)
    }

    /// Stops the server without a checkpoint, as in a crash.
    pub fn stop(&mut self) {
        if let Some(mut process) = self.process.take() {
            super::signal(&process, "QUIT");
            process.wait().unwrap();
        }
    }

    /// Stops the server if it runs, starts it, and waits until it answers.
    pub async fn restart(&mut self) {
        self.stop();
        let arguments = ["-h", "127.0.0.1", "-p", &self.port.to_string(), "-k", ""];
        self.process = Some(self.command("postgres").args(arguments).spawn().unwrap());
        eventually("PostgreSQL answers", async || {
            try_sql(&self.url(), "SELECT 1")
        })
        .await;
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.stop();
    }
}
