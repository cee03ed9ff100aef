//! The running gateway: the parts below put together, for the actors, the admin listener and the server.

mod current;
mod gateway;
mod services;
pub mod upgrade;

pub use current::Current;
pub use gateway::Gateway;
pub use services::{OWNER, STORES, Services};
