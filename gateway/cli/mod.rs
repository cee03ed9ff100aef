//! The command line: the commands, the XDS client that some of them use, and the demo.

mod client;
mod commands;
mod demo;
mod output;

pub use commands::Cli;
pub use output::print_error;
