//! The command line.

mod api;
mod backup;
mod check;
mod consumer;
mod exchanges;
mod init;
mod operator;
mod patients;
mod probe;
mod serve;
mod table;
mod work;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, CommandFactory, Parser, Subcommand};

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
    #[arg(
        long,
        global = true,
        env = "XCA_CONFIG",
        value_name = "FILE",
        default_value = "gateway.toml"
    )]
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
    Demo(crate::cli::demo::Demo),
    /// Write a commented configuration that works as it is
    Init(init::Init),
    /// Validate the configuration and its certificates
    Check(check::Check),
    /// Run the gateway
    Serve(serve::Serve),
    /// Find documents, as a Document Consumer
    Query(consumer::Query),
    /// Fetch documents into files
    Retrieve(consumer::Retrieve),
    /// Change a document's metadata, in any community
    Update(consumer::Update),
    /// Add documents, as a Document Source
    Submit(consumer::Submit),
    /// See and steer deferred and asynchronous exchanges
    Exchanges(exchanges::Exchanges),
    /// Decide on the requests that wait for staff
    Work(work::Work),
    /// Manage who can sign in to the console
    #[command(subcommand)]
    Operator(operator::Operator),
    /// Make patients known, here and at partners
    #[command(subcommand)]
    Patients(patients::Patients),
    /// Take a consistent copy of all data, while the gateway runs or not
    Backup(backup::Backup),
    /// Fill an empty data directory from a backup
    Restore(backup::Restore),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

impl Cli {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let file = &self.file;
        match self.command {
            Command::Demo(demo) => demo.run().await,
            Command::Init(init) => init.run(),
            Command::Check(check) => check.run(file).await,
            Command::Serve(serve) => serve.run(file).await,
            Command::Query(query) => return query.run(file).await,
            Command::Retrieve(retrieve) => return retrieve.run(file).await,
            Command::Update(update) => return update.run(file).await,
            Command::Submit(submit) => return submit.run(file).await,
            Command::Exchanges(exchanges) => exchanges.run(file).await,
            Command::Work(work) => work.run(file).await,
            Command::Operator(operator) => operator.run(file).await,
            Command::Patients(patients) => patients.run(file).await,
            Command::Backup(backup) => backup.run(file).await,
            Command::Restore(restore) => restore.run(file).await,
            Command::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Self::command(), "xca-gateway", &mut script);
                table::verbatim(String::from_utf8_lossy(&script).trim_end());
                Ok(())
            }
        }
        .map(|()| ExitCode::SUCCESS)
    }
}
