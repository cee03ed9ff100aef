//! Lists the IHE transactions, with what tells them apart on the wire.

use soap::Packaging::{self, Mtom, Plain};

/// An IHE transaction: a kind of request and its reply.
#[derive(Debug, PartialEq, Eq)]
pub struct Transaction {
    /// The number, such as `ITI-18`. Deferred Results have that of the transaction that they
    /// answer.
    pub number: &'static str,
    /// The name in the Technical Framework.
    pub name: &'static str,
    /// The WS-Addressing Action of the request.
    pub action: &'static str,
    /// The WS-Addressing Action of the reply.
    pub reply_action: &'static str,
    /// The packaging of both the request and the reply (Appendix V.8.1).
    pub packaging: Packaging,
}

impl Transaction {
    /// Whether the request delivers Deferred Results.
    pub fn is_deferred_results(&self) -> bool {
        self.action.ends_with("DeferredResults")
    }

    /// Returns the name for logs and metrics, such as `ITI-38` or `ITI-38 results`.
    pub fn label(&self) -> String {
        if self.is_deferred_results() {
            format!("{} results", self.number)
        } else {
            self.number.to_owned()
        }
    }
}

/// Registry Stored Query asks a registry or an Initiating Gateway for metadata.
pub const ITI_18: &Transaction = &Transaction {
    number: "ITI-18",
    name: "Registry Stored Query",
    action: "urn:ihe:iti:2007:RegistryStoredQuery",
    reply_action: "urn:ihe:iti:2007:RegistryStoredQueryResponse",
    packaging: Plain,
};

/// Cross Gateway Query asks another community for metadata.
pub const ITI_38: &Transaction = &Transaction {
    number: "ITI-38",
    name: "Cross Gateway Query",
    action: "urn:ihe:iti:2007:CrossGatewayQuery",
    reply_action: "urn:ihe:iti:2007:CrossGatewayQueryResponse",
    packaging: Plain,
};

/// Cross Gateway Retrieve asks another community for documents.
pub const ITI_39: &Transaction = &Transaction {
    number: "ITI-39",
    name: "Cross Gateway Retrieve",
    action: "urn:ihe:iti:2007:CrossGatewayRetrieve",
    reply_action: "urn:ihe:iti:2007:CrossGatewayRetrieveResponse",
    packaging: Mtom,
};

/// Retrieve Document Set asks a repository or an Initiating Gateway for documents.
pub const ITI_43: &Transaction = &Transaction {
    number: "ITI-43",
    name: "Retrieve Document Set",
    action: "urn:ihe:iti:2007:RetrieveDocumentSet",
    reply_action: "urn:ihe:iti:2007:RetrieveDocumentSetResponse",
    packaging: Mtom,
};

/// The Deferred Results of ITI-18 deliver what its response left for later.
pub const ITI_18_RESULTS: &Transaction = &Transaction {
    number: "ITI-18",
    name: "Registry Stored Query",
    action: "urn:ihe:iti:2019:RegistryStoredQueryDeferredResults",
    reply_action: "urn:ihe:iti:2019:RegistryStoredQueryDeferredResultsAcknowledgement",
    packaging: Plain,
};

/// The Deferred Results of ITI-38 deliver what its response left for later.
pub const ITI_38_RESULTS: &Transaction = &Transaction {
    number: "ITI-38",
    name: "Cross Gateway Query",
    action: "urn:ihe:iti:2019:CrossGatewayQueryDeferredResults",
    reply_action: "urn:ihe:iti:2019:CrossGatewayQueryDeferredResultsAcknowledgement",
    packaging: Plain,
};

/// The Deferred Results of ITI-39 deliver what its response left for later.
pub const ITI_39_RESULTS: &Transaction = &Transaction {
    number: "ITI-39",
    name: "Cross Gateway Retrieve",
    action: "urn:ihe:iti:2019:CrossGatewayRetrieveDeferredResults",
    reply_action: "urn:ihe:iti:2019:CrossGatewayRetrieveDeferredResultsAcknowledgement",
    packaging: Mtom,
};

/// The Deferred Results of ITI-43 deliver what its response left for later.
pub const ITI_43_RESULTS: &Transaction = &Transaction {
    number: "ITI-43",
    name: "Retrieve Document Set",
    action: "urn:ihe:iti:2019:RetrieveDocumentSetDeferredResults",
    reply_action: "urn:ihe:iti:2019:RetrieveDocumentSetDeferredResultsAcknowledgement",
    packaging: Mtom,
};

/// Provide and Register Document Set-b submits documents and their metadata to a repository.
pub const ITI_41: &Transaction = &Transaction {
    number: "ITI-41",
    name: "Provide and Register Document Set-b",
    action: "urn:ihe:iti:2007:ProvideAndRegisterDocumentSet-b",
    reply_action: "urn:ihe:iti:2007:ProvideAndRegisterDocumentSet-bResponse",
    packaging: Mtom,
};

/// Register Document Set-b submits metadata to a registry.
pub const ITI_42: &Transaction = &Transaction {
    number: "ITI-42",
    name: "Register Document Set-b",
    action: "urn:ihe:iti:2007:RegisterDocumentSet-b",
    reply_action: "urn:ihe:iti:2007:RegisterDocumentSet-bResponse",
    packaging: Plain,
};

/// Update Document Set changes the metadata in a registry.
pub const ITI_57: &Transaction = &Transaction {
    number: "ITI-57",
    name: "Update Document Set",
    action: "urn:ihe:iti:2010:UpdateDocumentSet",
    reply_action: "urn:ihe:iti:2010:UpdateDocumentSetResponse",
    packaging: Plain,
};

/// Remove Metadata removes objects from a registry.
pub const ITI_62: &Transaction = &Transaction {
    number: "ITI-62",
    name: "Remove Metadata",
    action: "urn:ihe:iti:2010:DeleteDocumentSet",
    reply_action: "urn:ihe:iti:2010:DeleteDocumentSetResponse",
    packaging: Plain,
};

/// Remove Documents removes documents from a repository.
pub const ITI_86: &Transaction = &Transaction {
    number: "ITI-86",
    name: "Remove Documents",
    action: "urn:ihe:iti:2017:RemoveDocuments",
    reply_action: "urn:ihe:iti:2017:RemoveDocumentsResponse",
    packaging: Plain,
};

/// Restricted Update Document Set changes DocumentEntries, also in another community.
pub const ITI_92: &Transaction = &Transaction {
    number: "ITI-92",
    name: "Restricted Update Document Set",
    action: "urn:ihe:iti:2018:RestrictedUpdateDocumentSet",
    reply_action: "urn:ihe:iti:2018:RestrictedUpdateDocumentSetResponse",
    packaging: Plain,
};

/// Register On-Demand Document Entry adds an entry whose document is made when it is retrieved. Its
/// reply action does not extend the request's.
pub const ITI_61: &Transaction = &Transaction {
    number: "ITI-61",
    name: "Register On-Demand Document Entry",
    action: "urn:ihe:iti:2010:RegisterOnDemandDocumentEntry",
    reply_action: "urn:ihe:iti:2010:RegisterOnDemandDocumentResponse",
    packaging: Plain,
};

/// PIXV3 Query asks for a patient's ids in another domain.
pub const ITI_45: &Transaction = &Transaction {
    number: "ITI-45",
    name: "PIX Query",
    action: "urn:hl7-org:v3:PRPA_IN201309UV02",
    reply_action: "urn:hl7-org:v3:PRPA_IN201310UV02",
    packaging: Plain,
};
