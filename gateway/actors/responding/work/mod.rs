//! Work items: requests that wait for staff, under the policy `review` or `archive`.
//!
//! An item begins in `open`. What staff can release from it at any moment is its `offer`, which
//! `view` shows to them. `decide` carries out their decision: `selection` finds the rows that they
//! mean, `message` builds the results, and `commit` queues those and records the partner's `grants`.

mod commit;
mod decide;
mod error;
pub mod grants;
mod message;
mod object;
mod offer;
mod open;
mod open_item;
mod request;
pub mod scan;
mod scan_refusal;
mod selection;
mod staged_scan;
mod view;
mod webhook;

pub use decide::{Decision, decide};
pub use error::Error;
pub use open::{first_deferral, open};
pub use request::{backend_request, backend_request_for_staff};
pub use scan::Scan;
pub use selection::{Release, Selection};
pub use view::{Document, Item, view, view_in_list};
pub use webhook::announce;
