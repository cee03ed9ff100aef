//! The IHE actors.

pub mod answer;
pub mod backend;
pub mod courier;
pub mod delivery;
pub mod embedded;
pub mod initiating;
pub mod lookup;
pub mod match_patient;
pub mod plan;
pub mod responding;
pub mod summary;
pub mod target;
pub mod update;
