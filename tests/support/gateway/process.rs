//! Starts, stops and watches a gateway's process, and runs commands beside it.

use std::process::{Command, Stdio};

use super::Gateway;
use crate::support::{BINARY, Finished, eventually, plain_client, run, signal, wait_until};

/// What every gateway finds in `XCA_TEST_SECRET`.
pub const SECRET: &str = "a-secret-from-the-environment";

/// How much of its log a gateway prints when its test fails.
const LINES_ON_FAILURE: usize = 60;

impl Gateway {
    /// Starts `serve`, and waits until it listens.
    pub async fn start(&mut self) {
        let log = std::fs::File::options()
            .create(true)
            .append(true)
            .open(self.path("log"))
            .unwrap();
        let process = Command::new(BINARY)
            .args(["serve", "--attached"])
            .env("XCA_TEST_SECRET", SECRET)
            .envs(self.environment.clone())
            .current_dir(self.directory.path())
            .stdin(Stdio::piped())
            .stderr(log)
            .spawn()
            .unwrap();
        self.process = Some(process);
        eventually("the gateway listens", async || {
            assert!(
                self.process.as_mut()?.try_wait().unwrap().is_none(),
                "the gateway has stopped"
            );
            plain_client()
                .get(self.admin_url("/healthz"))
                .send()
                .await
                .ok()
        })
        .await;
    }

    /// Ends the process with SIGKILL, if it runs.
    pub fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.kill().unwrap();
            process.wait().unwrap();
        }
    }

    /// Kills the process and starts another.
    pub async fn restart(&mut self) {
        self.kill();
        self.start().await;
    }

    /// Sends the process the signal with this name, such as `HUP`.
    pub fn signal(&self, name: &str) {
        signal(self.process.as_ref().unwrap(), name);
    }

    /// Sets the soft and the hard limit of one of the process's resources.
    pub fn limit_resource(&self, resource: rlimit::Resource, limit: u64) {
        let process_id = self.process.as_ref().unwrap().id() as i32;
        rlimit::prlimit(process_id, resource, Some((limit, limit)), None).unwrap();
    }

    /// Waits for the process to end. Returns `None` if a signal ended it.
    pub async fn exit_code(&mut self) -> Option<i32> {
        eventually("the gateway exits", async || {
            self.process.as_mut()?.try_wait().unwrap()
        })
        .await
        .code()
    }

    /// All that its processes have logged so far.
    pub fn log(&self) -> String {
        std::fs::read_to_string(self.path("log")).unwrap_or_default()
    }

    /// Waits until the log holds `text`.
    pub async fn wait_for_log(&self, text: &str) {
        wait_until(&format!("the log says {text:?}"), async || {
            self.log().contains(text)
        })
        .await;
    }

    /// Runs a command in its directory.
    pub async fn run(&self, arguments: &[&str]) -> Finished {
        run(self.directory.path(), arguments).await
    }

    /// Runs a command whose arguments have no spaces, and returns what it printed. It must exit with `code`.
    pub async fn command(&self, line: &str, code: i32) -> String {
        let arguments: Vec<_> = line.split(' ').collect();
        let finished = self.run(&arguments).await;
        assert_eq!(finished.code, code, "{line}: {}", finished.output);
        finished.output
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
                lines[lines.len().saturating_sub(LINES_ON_FAILURE)..].join("\n")
            );
        }
    }
}
