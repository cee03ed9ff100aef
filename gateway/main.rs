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

fn main() -> ExitCode {
    let command = cli::Cli::parse();
    let outcome = tokio::runtime::Runtime::new()
        .map_err(Into::into)
        .and_then(|runtime| {
            let outcome = runtime.block_on(command.run());
            runtime.shutdown_timeout(Duration::from_secs(1));
            outcome
        });
    outcome.unwrap_or_else(|error| {
        print_error(&error);
        ExitCode::FAILURE
    })
}

/// Prints the error that ends a command. It may quote outside text, so no line of it can steer the terminal,
/// and those after the first are indented so that none passes for other output.
fn print_error(error: &anyhow::Error) {
    let lines: Vec<_> = format!("{error:#}").lines().map(text::one_line).collect();
    eprintln!("error: {}", lines.join("\n  "));
}
