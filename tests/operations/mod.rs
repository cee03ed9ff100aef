//! Running the gateway: its commands, configuration, console, monitoring and stores.

mod client;
mod cluster;
mod commands;
mod console;
mod full_disk;
mod monitoring;
