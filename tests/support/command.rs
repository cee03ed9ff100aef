//! Runs commands of the real binary, and signals processes.

use std::path::Path;
use std::process::{Child, Command, Stdio};

use super::{PATIENCE, Value};

/// The path of the binary under test.
pub const BINARY: &str = env!("CARGO_BIN_EXE_xca-gateway");

/// How a command ended.
pub struct Finished {
    /// Its exit code.
    pub code: i32,
    /// Its standard output, and then its standard error.
    pub output: String,
}

/// Runs a command of the binary to its end.
pub async fn run(directory: &Path, arguments: &[&str]) -> Finished {
    let mut command = tokio::process::Command::new(BINARY);
    command
        .args(arguments)
        .current_dir(directory)
        .stdin(Stdio::null())
        .kill_on_drop(true);
    let ended = tokio::time::timeout(2 * PATIENCE, command.output())
        .await
        .expect("the command should end")
        .unwrap();
    Finished {
        code: ended.status.code().unwrap(),
        output: String::from_utf8([ended.stdout, ended.stderr].concat()).unwrap(),
    }
}

/// Sends a process the signal with this name, such as `TERM`.
pub fn signal(process: &Child, name: &str) {
    let command = format!("kill -{name} {}", process.id());
    let status = Command::new("sh").args(["-c", &command]).status().unwrap();
    assert!(status.success());
}

/// The lines of a command's output or a log that are JSON objects.
pub fn json_lines(output: &str) -> Vec<Value> {
    output
        .lines()
        .filter(|line| line.starts_with('{'))
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}
