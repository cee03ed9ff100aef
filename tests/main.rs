//! End to end, through the real binary and real sockets.
//!
//! The tests that are ignored need files or programs from outside; `.ci/run` provides and runs them.

#![cfg(test)]

mod archive;
mod assertions;
mod asynchronous;
mod audit;
mod certificates;
mod client;
mod cluster;
mod commands;
mod console;
mod corpus;
mod deferred;
mod faults;
mod full_disk;
mod limits;
mod operations;
mod patients;
mod query;
mod real_peers;
mod registry;
mod responding;
mod restarts;
mod retrieve;
mod review;
mod safety;
mod support;
mod trust;
mod update;
mod upgrade;
mod versions;
mod wire;
