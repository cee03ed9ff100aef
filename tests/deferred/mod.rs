//! Answers that come later: Deferred Response, and Asynchronous Web Services Exchange.

mod asynchronous;
mod delivery;
mod network;
mod restarts;
mod results;
