//! Ships the trail's files to an audit repository (ITI TF-2 3.20.4.1.2), over TLS or UDP.

mod backlog;
mod batch;
mod settings;
mod shipper;
mod tls;
mod udp;

pub use backlog::{Deletable, backlog, delete_old};
pub use settings::Settings;
pub use shipper::run;
pub use tls::{LAST_SHIPMENT, REFUSAL_WAIT, hang_up};
