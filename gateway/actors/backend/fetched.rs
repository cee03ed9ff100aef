//! What a call to the backend brings, also when it fails.

use deferred_store::{Exchange, Side};
use soap::Attachment;
use xds::{ErrorCode, Kind, PatientsFound, RegistryError, Request, Results};

use crate::state::Gateway;

/// Whether documents may go on to the requester while they are still arriving.
#[derive(Clone, Copy, PartialEq)]
pub enum Streaming {
    /// Nothing else is to be merged, and the requester is waiting.
    Allowed,
    /// Each document must be here whole first.
    Forbidden,
}

/// The backend's answer.
#[derive(Default)]
pub struct Fetched {
    /// Has an error for whatever could not be had, and our `home` on everything.
    pub results: Results<Attachment>,
    /// The cause, if asking again later might bring more.
    pub outage: Option<String>,
    /// The cause, if a call was turned down for good.
    pub refusal: Option<String>,
    /// The patients that its objects name besides the one who was asked for.
    pub patients: PatientsFound,
}

/// One request to the registry, or to one repository.
pub(super) struct BackendCall<'a> {
    pub gateway: &'a Gateway,
    pub exchange: &'a Exchange,
    pub request: &'a Request,
    /// What errors call the registry or repository.
    pub source: String,
}

impl<'a> BackendCall<'a> {
    pub fn new(gateway: &'a Gateway, exchange: &'a Exchange, request: &'a Request) -> Self {
        let source = format!("the {} of {}", role(request), gateway.config.label());
        Self {
            gateway,
            exchange,
            request,
            source,
        }
    }

    /// What the log, the metrics and the audit trail call the one who is asked.
    pub fn role(&self) -> &'static str {
        role(self.request)
    }

    /// Results that tell the requester what happened to the source, as in "did not answer".
    pub fn failed(&self, what_happened: &str) -> Results<Attachment> {
        // XDSUnavailableCommunity is the Initiating Gateway's alone (TF-3 Table 4.2.4.1-2).
        let code = match (self.exchange.side, self.request.kind()) {
            (Side::Initiating, _) => ErrorCode::XDSUnavailableCommunity,
            (Side::Responding, Kind::Query) => ErrorCode::XDSRegistryError,
            (Side::Responding, Kind::Retrieve) => ErrorCode::XDSRepositoryError,
        };
        let error = RegistryError::new(code, format!("{} {what_happened}", self.source));
        Results::failed_for(
            self.request.documents(),
            error.at(&self.gateway.config.home),
        )
    }
}

fn role(request: &Request) -> &'static str {
    match request.kind() {
        Kind::Query => "registry",
        Kind::Retrieve => "repository",
    }
}
