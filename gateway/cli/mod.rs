//! The command line: the commands, the XDS client that some of them are, and the demo.

mod client;
mod commands;
mod demo;

pub use commands::Cli;
