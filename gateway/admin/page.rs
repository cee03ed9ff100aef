//! Lists that are returned a page at a time.

use deferred_store::ExchangeId;
use serde::{Deserialize, Serialize};

const DEFAULT_SIZE: usize = 100;
const MAX_SIZE: usize = 1000;

/// One page of a list.
#[derive(Serialize, Deserialize)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// The `cursor` of the next page.
    pub next: Option<ExchangeId>,
}

/// Returns how many items a page holds when the caller asks for `limit`.
pub fn page_size(limit: Option<usize>) -> usize {
    limit.unwrap_or(DEFAULT_SIZE).clamp(1, MAX_SIZE)
}
