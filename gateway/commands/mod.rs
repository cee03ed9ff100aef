//! The command line.

mod api;
mod check;
mod init;
mod patients;
mod serve;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Parser, Subcommand};

use crate::config::Config;

/// An IHE XCA gateway with durable Deferred Response and Restricted Metadata Update.
#[derive(Parser)]
#[command(version, max_term_width = 100)]
pub struct Cli {
    #[command(flatten)]
    file: ConfigFile,
    #[command(subcommand)]
    command: Command,
}

#[derive(Args)]
pub struct ConfigFile {
    /// The gateway's configuration
    #[arg(long, global = true, value_name = "FILE", default_value = "gateway.toml")]
    config: PathBuf,
}

impl ConfigFile {
    async fn load(&self) -> anyhow::Result<Config> {
        let path = self.config.clone();
        Ok(tokio::task::spawn_blocking(move || Config::load(&path)).await??)
    }
}

#[derive(Subcommand)]
enum Command {
    /// Start three communities on this machine, and show what a gateway does
    Demo(crate::demo::Demo),
    /// Write a commented configuration that works as it is
    Init(init::Init),
    /// Validate the configuration and its certificates
    Check(check::Check),
    /// Run the gateway
    Serve(serve::Serve),
    /// Make patients known
    #[command(subcommand)]
    Patients(patients::Patients),
}

impl Cli {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let file = &self.file;
        match self.command {
            Command::Demo(demo) => demo.run().await,
            Command::Init(init) => init.run(),
            Command::Check(check) => check.run(file).await,
            Command::Serve(serve) => serve.run(file).await,
            Command::Patients(patients) => patients.run(file).await,
        }
        .map(|()| ExitCode::SUCCESS)
    }
}
