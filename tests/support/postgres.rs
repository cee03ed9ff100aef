//! A real PostgreSQL, from the programs in `XCA_POSTGRES_BIN`.

use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use super::{Pki, eventually, free_port};

/// PostgreSQL refuses to run as root.
const NOBODY: u32 = 65_534;

fn program(name: &str) -> Command {
    let directory = std::env::var_os("XCA_POSTGRES_BIN")
        .expect("XCA_POSTGRES_BIN must name PostgreSQL's programs");
    Command::new(Path::new(&directory).join(name))
}

/// The rows, a line each; or `None` if it fails.
pub fn try_sql(url: &str, statement: &str) -> Option<String> {
    let output = program("psql")
        .args([url, "-XAtqc", statement])
        .output()
        .unwrap();
    output
        .status
        .success()
        .then(|| String::from_utf8(output.stdout).unwrap().trim().to_owned())
}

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

/// The URL of an empty schema in the database of `XCA_POSTGRES`, if that is set.
pub fn contract_store() -> Option<String> {
    let (url, schema) = (
        std::env::var("XCA_POSTGRES").ok()?,
        format!("s{}", uuid::Uuid::new_v4().simple()),
    );
    sql(&url, &format!("CREATE SCHEMA {schema}"));
    Some(format!("{url}?options=-csearch_path%3D{schema}"))
}

pub fn store_table(url: &str) -> String {
    format!("[store]\npostgres = '{url}'\nlease = '1s'\n")
}

pub struct Postgres {
    directory: tempfile::TempDir,
    user: u32,
    port: u16,
    process: Option<Child>,
}

impl Postgres {
    /// With a `pki`, it takes only TLS connections.
    pub async fn start(pki: Option<&Pki>) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let user = Some(directory.path().metadata().unwrap().uid())
            .filter(|&user| user != 0)
            .unwrap_or(NOBODY);
        std::os::unix::fs::chown(directory.path(), Some(user), None).unwrap();
        let mut postgres = Self {
            directory,
            user,
            port: free_port(),
            process: None,
        };
        assert!(
            postgres
                .command("initdb")
                .args(["-U", "xca", "-A", "trust", "-N"])
                .status()
                .unwrap()
                .success()
        );
        if let Some(pki) = pki {
            for (from, name) in pki
                .files("db")
                .into_iter()
                .zip(["server.crt", "server.key"])
            {
                let to = postgres.path(name);
                std::fs::copy(from, &to).unwrap();
                std::fs::set_permissions(&to, PermissionsExt::from_mode(0o600)).unwrap();
                std::os::unix::fs::chown(&to, Some(user), None).unwrap();
            }
            std::fs::write(postgres.path("postgresql.auto.conf"), "ssl = on\n").unwrap();
            std::fs::write(
                postgres.path("pg_hba.conf"),
                "hostssl all all 127.0.0.1/32 trust\n",
            )
            .unwrap();
        }
        postgres.restart().await;
        postgres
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

    pub fn url(&self) -> String {
        format!("postgres://xca@127.0.0.1:{}/postgres", self.port)
    }

    /// Without a checkpoint, as in a crash.
    pub fn stop(&mut self) {
        if let Some(mut process) = self.process.take() {
            super::signal(&process, "QUIT");
            process.wait().unwrap();
        }
    }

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
