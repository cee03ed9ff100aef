//! Defines the subcommands, and runs the one that the user has typed.
//!
//! clap shows the doc comments of the arguments and subcommands in these files as `--help`.

mod api;
mod backup;
mod check;
mod config_file;
mod consumer;
mod exchanges;
mod init;
mod operator;
mod own_listener;
mod patients;
mod probe;
mod serve;
mod work;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use self::config_file::ConfigFile;
use crate::cli::output::print_verbatim;

/// An IHE XCA gateway with durable Deferred Response and Restricted Metadata Update.
#[derive(Parser)]
#[command(version, max_term_width = 100)]
pub struct Cli {
    #[command(flatten)]
    file: ConfigFile,
    #[command(subcommand)]
    command: Command,
}

/// The subcommands, in the order in which `--help` lists them.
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
    /// Runs the command. Only the XDS client's commands choose an exit code; the others succeed or return an error.
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let file = &self.file;
        match self.command {
            Command::Demo(demo) => demo.run().await?,
            Command::Init(init) => init.run()?,
            Command::Check(check) => check.run(file).await?,
            Command::Serve(serve) => serve.run(file).await?,
            Command::Query(query) => return query.run(file).await,
            Command::Retrieve(retrieve) => return retrieve.run(file).await,
            Command::Update(update) => return update.run(file).await,
            Command::Submit(submit) => return submit.run(file).await,
            Command::Exchanges(exchanges) => exchanges.run(file).await?,
            Command::Work(work) => work.run(file).await?,
            Command::Operator(operator) => operator.run(file).await?,
            Command::Patients(patients) => patients.run(file).await?,
            Command::Backup(backup) => backup.run(file).await?,
            Command::Restore(restore) => restore.run(file).await?,
            Command::Completions { shell } => print_completions(shell),
        }
        Ok(ExitCode::SUCCESS)
    }
}

fn print_completions(shell: clap_complete::Shell) {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "xca-gateway", &mut script);
    print_verbatim(String::from_utf8_lossy(&script).trim_end());
}
