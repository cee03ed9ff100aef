//! End to end, through the real binary and real sockets.
//!
//! The tests that are ignored need files or programs from outside; `.ci/run` provides and runs them.

#![cfg(test)]

mod deferred;
mod faults;
mod initiating;
mod interoperability;
mod limits;
mod operations;
mod registry;
mod responding;
mod safety;
mod security;
mod structure;
mod support;
mod upgrade;
