//! The running process: its start, reload and stop, its chores, and the way of a SOAP request.
//!
//! A request passes `site` (who calls), `receive` (read it), `admit` (may it be made), `serve`
//! (the actor, and the audit record) and `respond`, in that order.

mod admit;
mod housekeeping;
mod process;
mod receive;
mod respond;
mod routes;
mod serve;
mod site;
mod wsdl;

pub use process::{StopWhen, run};
pub use respond::soap_response;
