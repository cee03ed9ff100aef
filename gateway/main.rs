//! xca-gateway: an IHE XCA gateway. docs/architecture.md is the map.

mod admin;
mod answer;
mod backend;
mod client;
mod commands;
mod config;
mod courier;
mod demo;
mod embedded;
mod gateway;
mod housekeeping;
mod inbound;
mod initiating;
mod listen;
mod outbound;
mod responding;
mod results;
mod summary;
mod text;
mod tls;
mod update;
mod work;

use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;

fn main() -> ExitCode {
    let command = commands::Cli::parse();
    let outcome = tokio::runtime::Runtime::new().map_err(Into::into).and_then(|runtime| {
        let outcome = runtime.block_on(command.run());
        runtime.shutdown_timeout(Duration::from_secs(1));
        outcome
    });
    outcome.unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}
