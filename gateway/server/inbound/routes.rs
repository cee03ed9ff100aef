//! Which transaction is served where, and who may use it.

use deferred_store::Side::{self, Initiating as Local, Responding as Partner};
use registry::Operation;
use xds::Kind::{self, Query, Retrieve};
use xds::Transaction;
use xds::transaction::*;

use crate::actors::target::HOME_COMMUNITY_BLOCK;
use crate::config::Permission;
use crate::transport::addresses::{QUERY_RESULTS, RETRIEVE_RESULTS};

pub struct Route {
    /// Whose listener it is on: consumers' or partners'.
    pub side: Side,
    pub path: &'static str,
    pub transaction: &'static Transaction,
    pub service: Service,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Service {
    /// The Initiating or the Responding Gateway.
    Gateway(Kind),
    DeferredResults(Kind),
    /// The Update Responder, which forwards on the local listener only.
    RestrictedUpdate,
    Embedded(Embedded),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Embedded {
    Read(Kind),
    ProvideAndRegister,
    Submit(Operation),
    RemoveMetadata,
    RemoveDocuments,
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

pub static ROUTES: [Route; 17] = [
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

impl Embedded {
    /// Whether it writes to the registry or the repository, and so must be meant for this community.
    pub fn changes_data(self) -> bool {
        !matches!(self, Self::Read(_))
    }
}

impl Service {
    /// The header blocks that it acts on, besides those of WS-Addressing and WS-Security.
    pub fn understood_headers(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Self::Gateway(_) => &[xds::DEFERRED_RESPONSE_ENDPOINT],
            Self::DeferredResults(_) | Self::Embedded(Embedded::Read(_)) => &[],
            Self::RestrictedUpdate | Self::Embedded(_) => &[HOME_COMMUNITY_BLOCK],
        }
    }

    pub fn takes_documents(self) -> bool {
        matches!(
            self,
            Self::DeferredResults(Retrieve) | Self::Embedded(Embedded::ProvideAndRegister)
        )
    }

    /// Results need none: they must match a request that we sent to that caller.
    pub fn permission(self) -> Option<Permission> {
        Some(match self {
            Self::DeferredResults(_) => return None,
            Self::Gateway(Query) | Self::Embedded(Embedded::Read(Query)) => Permission::Query,
            Self::Gateway(Retrieve) | Self::Embedded(Embedded::Read(Retrieve)) => {
                Permission::Retrieve
            }
            Self::RestrictedUpdate
            | Self::Embedded(Embedded::Submit(Operation::RestrictedUpdate)) => Permission::Update,
            Self::Embedded(
                Embedded::ProvideAndRegister
                | Embedded::Submit(Operation::Register | Operation::RegisterOnDemand),
            ) => Permission::Submit,
            Self::Embedded(
                Embedded::Submit(Operation::Update)
                | Embedded::RemoveMetadata
                | Embedded::RemoveDocuments,
            ) => Permission::Administer,
        })
    }
}
