//! What a request can ask of the actors, and what it needs for that.

use registry::Operation;
use xds::Kind;

use super::target::HOME_COMMUNITY_BLOCK;
use crate::config::Permission;

/// What a route does.
#[derive(Clone, Copy, PartialEq)]
pub enum Service {
    /// A query or a retrieve, by the Initiating or the Responding Gateway.
    Gateway(Kind),
    /// Takes a partner's Deferred Results.
    DeferredResults(Kind),
    /// The Update Responder, which forwards on the local listener only.
    RestrictedUpdate,
    Embedded(Embedded),
}

/// A transaction of the embedded registry and repository.
#[derive(Clone, Copy, PartialEq)]
pub enum Embedded {
    Read(Kind),
    ProvideAndRegister,
    Submit(Operation),
    RemoveMetadata,
    RemoveDocuments,
}

impl Service {
    /// Whether it may write to a registry, or to the store on behalf of another exchange.
    pub fn changes_data(self) -> bool {
        !matches!(self, Self::Gateway(_) | Self::Embedded(Embedded::Read(_)))
    }

    /// The header blocks that it acts on, besides those of WS-Addressing and WS-Security.
    pub fn understood_headers(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Self::Gateway(_) => &[xds::DEFERRED_RESPONSE_ENDPOINT],
            Self::DeferredResults(_) | Self::Embedded(Embedded::Read(_)) => &[],
            Self::RestrictedUpdate | Self::Embedded(_) => &[HOME_COMMUNITY_BLOCK],
        }
    }

    /// Whether its requests carry documents.
    pub fn takes_documents(self) -> bool {
        matches!(
            self,
            Self::DeferredResults(Kind::Retrieve) | Self::Embedded(Embedded::ProvideAndRegister)
        )
    }

    /// What the caller's `allow` must list. Results need nothing: they must match a request that we sent to that caller.
    pub fn permission(self) -> Option<Permission> {
        match self {
            Self::Gateway(kind) => Some(permission_to_read(kind)),
            Self::DeferredResults(_) => None,
            Self::RestrictedUpdate => Some(Permission::Update),
            Self::Embedded(embedded) => Some(embedded.permission()),
        }
    }
}

impl Embedded {
    fn permission(self) -> Permission {
        match self {
            Self::Read(kind) => permission_to_read(kind),
            Self::Submit(Operation::RestrictedUpdate) => Permission::Update,
            Self::ProvideAndRegister
            | Self::Submit(Operation::Register | Operation::RegisterOnDemand) => Permission::Submit,
            Self::Submit(Operation::Update) | Self::RemoveMetadata | Self::RemoveDocuments => {
                Permission::Administer
            }
        }
    }
}

/// What a caller needs for a query or a retrieve.
pub fn permission_to_read(kind: Kind) -> Permission {
    match kind {
        Kind::Query => Permission::Query,
        Kind::Retrieve => Permission::Retrieve,
    }
}
