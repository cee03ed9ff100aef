//! xca-gateway: an IHE XCA gateway. docs/architecture.md is the map.

mod admin;
mod answer;
mod audit;
mod backend;
mod backup;
mod client;
mod commands;
mod config;
mod console;
mod courier;
mod delivery;
mod demo;
mod embedded;
mod gateway;
mod housekeeping;
mod inbound;
mod initiating;
mod listen;
mod lookup;
mod media_types;
mod metrics;
mod operators;
mod outbound;
mod patients;
mod plan;
mod quota;
mod responding;
mod results;
mod summary;
mod target;
mod text;
mod tls;
mod trace;
mod update;
mod upgrade;
mod work;
mod xua;

use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;

fn main() -> ExitCode {
    let command = commands::Cli::parse();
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
