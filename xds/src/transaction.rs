//! What differs between the transactions on the wire.

use soap::Packaging::{self, Mtom, Plain};

#[derive(Debug, PartialEq, Eq)]
pub struct Transaction {
    /// As in `ITI-18`. Deferred Results belong to the transaction that they answer.
    pub number: &'static str,
    pub name: &'static str,
    pub action: &'static str,
    pub reply_action: &'static str,
    /// Shared by request and reply (Appendix V.8.1).
    pub packaging: Packaging,
}

impl Transaction {
    pub fn is_deferred_results(&self) -> bool {
        self.action.ends_with("DeferredResults")
    }

    /// For logs and metrics: `ITI-38`, or `ITI-38 results`.
    pub fn label(&self) -> String {
        format!(
            "{}{}",
            self.number,
            if self.is_deferred_results() {
                " results"
            } else {
                ""
            }
        )
    }
}

macro_rules! transactions {
    ($($constant:ident: $number:literal $name:literal, $action:literal + $reply:literal, $packaging:ident;)*) => {
        $(pub const $constant: &Transaction = &Transaction {
            number: $number,
            name: $name,
            action: concat!("urn:ihe:iti:", $action),
            reply_action: concat!("urn:ihe:iti:", $action, $reply),
            packaging: $packaging,
        };)*
    };
}

transactions! {
    ITI_18: "ITI-18" "Registry Stored Query", "2007:RegistryStoredQuery" + "Response", Plain;
    ITI_38: "ITI-38" "Cross Gateway Query", "2007:CrossGatewayQuery" + "Response", Plain;
    ITI_39: "ITI-39" "Cross Gateway Retrieve", "2007:CrossGatewayRetrieve" + "Response", Mtom;
    ITI_43: "ITI-43" "Retrieve Document Set", "2007:RetrieveDocumentSet" + "Response", Mtom;
    ITI_18_RESULTS: "ITI-18" "Registry Stored Query", "2019:RegistryStoredQueryDeferredResults" + "Acknowledgement", Plain;
    ITI_38_RESULTS: "ITI-38" "Cross Gateway Query", "2019:CrossGatewayQueryDeferredResults" + "Acknowledgement", Plain;
    ITI_39_RESULTS: "ITI-39" "Cross Gateway Retrieve", "2019:CrossGatewayRetrieveDeferredResults" + "Acknowledgement", Mtom;
    ITI_43_RESULTS: "ITI-43" "Retrieve Document Set", "2019:RetrieveDocumentSetDeferredResults" + "Acknowledgement", Mtom;
    ITI_41: "ITI-41" "Provide and Register Document Set-b", "2007:ProvideAndRegisterDocumentSet-b" + "Response", Mtom;
    ITI_42: "ITI-42" "Register Document Set-b", "2007:RegisterDocumentSet-b" + "Response", Plain;
    ITI_57: "ITI-57" "Update Document Set", "2010:UpdateDocumentSet" + "Response", Plain;
    ITI_62: "ITI-62" "Remove Metadata", "2010:DeleteDocumentSet" + "Response", Plain;
    ITI_86: "ITI-86" "Remove Documents", "2017:RemoveDocuments" + "Response", Plain;
    ITI_92: "ITI-92" "Restricted Update Document Set", "2018:RestrictedUpdateDocumentSet" + "Response", Plain;
}

// The reply actions of these two do not extend their requests'.

pub const ITI_61: &Transaction = &Transaction {
    number: "ITI-61",
    name: "Register On-Demand Document Entry",
    action: "urn:ihe:iti:2010:RegisterOnDemandDocumentEntry",
    reply_action: "urn:ihe:iti:2010:RegisterOnDemandDocumentResponse",
    packaging: Plain,
};

pub const ITI_45: &Transaction = &Transaction {
    number: "ITI-45",
    name: "PIX Query",
    action: "urn:hl7-org:v3:PRPA_IN201309UV02",
    reply_action: "urn:hl7-org:v3:PRPA_IN201310UV02",
    packaging: Plain,
};
