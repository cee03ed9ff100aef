//! The Initiating Gateway: passes a consumer's request on to the communities, and takes their Deferred Results.

mod acknowledgement;
mod call;
mod consolidate;
mod plan;
mod refused;
mod results;

pub use call::leave_out_if_id_changed;
pub use plan::plan;
pub use refused::ResultsIds;
pub use results::take_results;
