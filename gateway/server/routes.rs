//! The table of routes: which transaction is served where.

use deferred_store::Side::{self, Initiating as Local, Responding as Partner};
use registry::Operation;
use soap::Envelope;
use xds::Kind::{Query, Retrieve};
use xds::Transaction;
use xds::transaction::*;

use crate::actors::{Embedded, ResultsIds, Service};
use crate::state::Gateway;
use crate::transport::addresses::{QUERY_RESULTS, RETRIEVE_RESULTS};

/// A path that serves one transaction.
pub struct Route {
    /// Whose listener it is on: consumers' or partners'.
    pub side: Side,
    pub path: &'static str,
    pub transaction: &'static Transaction,
    pub service: Service,
}

const fn route(
    side: Side,
    path: &'static str,
    transaction: &'static Transaction,
    service: Service,
) -> Route {
    Route {
        side,
        path,
        transaction,
        service,
    }
}

const fn embedded(
    path: &'static str,
    transaction: &'static Transaction,
    service: Embedded,
) -> Route {
    route(Local, path, transaction, Service::Embedded(service))
}

/// Every route. Each listener also takes replies, at a path that is no transaction's.
pub static ROUTES: &[Route] = &[
    route(Local, "/iti18", ITI_18, Service::Gateway(Query)),
    route(Local, "/iti43", ITI_43, Service::Gateway(Retrieve)),
    route(Local, "/iti92", ITI_92, Service::RestrictedUpdate),
    embedded("/iti41", ITI_41, Embedded::ProvideAndRegister),
    embedded("/iti42", ITI_42, Embedded::Submit(Operation::Register)),
    embedded(
        "/iti61",
        ITI_61,
        Embedded::Submit(Operation::RegisterOnDemand),
    ),
    embedded("/iti57", ITI_57, Embedded::Submit(Operation::Update)),
    embedded("/iti62", ITI_62, Embedded::RemoveMetadata),
    embedded("/iti86", ITI_86, Embedded::RemoveDocuments),
    embedded("/registry/iti18", ITI_18, Embedded::Read(Query)),
    embedded("/registry/iti43", ITI_43, Embedded::Read(Retrieve)),
    embedded(
        "/registry/iti92",
        ITI_92,
        Embedded::Submit(Operation::RestrictedUpdate),
    ),
    route(Partner, "/iti38", ITI_38, Service::Gateway(Query)),
    route(Partner, "/iti39", ITI_39, Service::Gateway(Retrieve)),
    route(Partner, "/iti92", ITI_92, Service::RestrictedUpdate),
    route(
        Partner,
        QUERY_RESULTS,
        ITI_38_RESULTS,
        Service::DeferredResults(Query),
    ),
    route(
        Partner,
        RETRIEVE_RESULTS,
        ITI_39_RESULTS,
        Service::DeferredResults(Retrieve),
    ),
];

/// The routes that one listener serves. Those of the embedded registry are there only if it is.
pub fn served(gateway: &Gateway, side: Side) -> impl Iterator<Item = &'static Route> {
    let has_embedded = gateway.embedded().is_some();
    ROUTES.iter().filter(move |route| {
        route.side == side && (has_embedded || !matches!(route.service, Service::Embedded(_)))
    })
}

impl Route {
    /// The ids of a message, if this route takes Deferred Results. They are needed if it is refused.
    pub fn results_ids(&self, envelope: &Envelope) -> Option<ResultsIds> {
        match self.service {
            Service::DeferredResults(_) => ResultsIds::read(envelope),
            _ => None,
        }
    }
}
