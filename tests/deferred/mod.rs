//! Answers that come later: Deferred Response, and Asynchronous Web Services Exchange.

mod asynchronous;
mod restarts;
mod results;
