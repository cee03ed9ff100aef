//! The Responding Gateway: how a partner's request is answered under each value of `responding.answer`.

mod archive;
mod automatic;
mod review;
