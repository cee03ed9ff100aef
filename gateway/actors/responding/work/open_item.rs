//! Finds the work item of an exchange.

use deferred_store::{Exchange, Leg, Work};

use super::error::Error;

/// An exchange that waits for staff.
#[derive(Clone, Copy)]
pub struct OpenItem<'a> {
    pub exchange: &'a Exchange,
    /// The leg that staff must answer.
    pub leg: &'a Leg,
    pub work: &'a Work,
}

impl<'a> OpenItem<'a> {
    /// Returns the exchange's work item, or [`Error::Gone`] if it has none.
    pub fn of(exchange: &'a Exchange) -> Result<Self, Error> {
        let (index, work) = exchange.work().ok_or(Error::Gone)?;
        Ok(Self {
            exchange,
            leg: &exchange.legs()[index],
            work,
        })
    }

    /// Whether the request is a query rather than a retrieve.
    pub fn is_query(self) -> bool {
        self.leg.documents.is_empty()
    }
}
