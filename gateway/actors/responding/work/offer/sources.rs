//! Where an offer's results come from: the backend, and what the work item has stored.

use deferred_store::Stored;
use soap::Content;
use xds::Results;

use crate::actors::backend::{self, Fetched, Streaming};
use crate::actors::responding::work::error::Error;
use crate::actors::responding::work::open_item::OpenItem;
use crate::actors::responding::work::request::backend_request_for_staff;
use crate::state::Gateway;

/// Whether an offer under review is compared with what the backend has now. An archive's offer always is.
#[derive(Clone, Copy, PartialEq)]
pub enum Freshness {
    /// The backend is asked.
    Current,
    /// Only what the item has stored is used.
    AsOpened,
}

/// Sends the item's request to the backend again. It fails if the backend is down.
pub async fn ask_again(gateway: &Gateway, item: OpenItem<'_>) -> Result<Fetched, Error> {
    let request = backend_request_for_staff(item.exchange, item.leg);
    let mut fetched = backend::ask(gateway, item.exchange, request, Streaming::Forbidden).await;
    match fetched.outage.take() {
        Some(cause) => Err(Error::Backend(cause)),
        None => Ok(fetched),
    }
}

/// Loads stored results, or returns empty ones if there are none.
pub async fn load(gateway: &Gateway, stored: Option<&Stored>) -> Result<Results<Content>, Error> {
    match stored {
        Some(stored) => Ok(gateway.store.load(stored).await?),
        None => Ok(Results::default()),
    }
}
