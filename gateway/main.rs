//! xca-gateway: an IHE XCA gateway. docs/architecture.md is the map.

mod actors;
mod admin;
mod audit;
mod cli;
mod config;
mod identity;
mod server;
mod state;
mod telemetry;
mod text;
mod transport;

use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;

/// How long a command's leftover blocking tasks may delay the exit.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(1);

fn main() -> ExitCode {
    match run(cli::Cli::parse()) {
        Ok(exit_code) => exit_code,
        Err(error) => {
            cli::print_error(&error);
            ExitCode::FAILURE
        }
    }
}

/// Runs the command to its end on a new async runtime.
fn run(command: cli::Cli) -> anyhow::Result<ExitCode> {
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(command.run());
    runtime.shutdown_timeout(SHUTDOWN_TIMEOUT);
    outcome
}
