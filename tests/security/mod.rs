//! Who may call, what is believed of them, and the audit trail.

mod assertions;
mod audit;
mod certificates;
mod outside_text;
mod syslog;
mod trust;
