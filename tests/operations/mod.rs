//! Running the gateway: its commands, configuration, console, monitoring and stores.

mod admin;
mod backup;
mod client;
mod cluster;
mod commands;
mod configuration;
mod console;
mod full_disk;
mod monitoring;
mod store;
