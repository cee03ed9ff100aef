//! The IHE XDS and XCA vocabulary: identifiers, errors, messages, metadata, and the rules for
//! merging answers. This crate does no I/O.
//!
//! A query or a retrieve is read into a [`Request`]. What a source sends back is read into a
//! [`Response`], which borrows from the parsed XML. [`Response::compare_patients`] leaves out other
//! patients' objects, and [`Response::from_partner`] or [`Response::from_backend`] checks the rest
//! and makes an [`Answer`] of it. The [`Results`] of several sources are then merged, and written
//! as one message.
//!
//! Registry objects take that way as XML fragments, so that unknown content survives. The module
//! [`rim`] has a typed model for code that must read or make metadata, and [`transaction`] lists
//! the transactions with their SOAP actions.
//!
//! A body that is not the expected message is [`Malformed`]. A request that is understood but
//! fails gets a [`RegistryError`].
//!
//! Section numbers are those of the ITI Technical Framework, Volume 2, unless they say TF-3.

#![warn(missing_docs)]

mod consolidate;
mod defects;
mod deferral;
mod dtm;
mod error;
mod home;
mod malformed;
mod mentions;
mod other_patients;
mod patient;
mod pix;
mod query;
mod registry_response;
mod request;
mod response;
mod results;
mod retrieve;
pub mod rim;
mod slot;
mod stored_query;
mod submit;
pub mod transaction;
mod user;

pub use consolidate::{Authority, stamp_errors};
pub use deferral::Deferral;
pub use dtm::Dtm;
pub use error::{ErrorCode, RegistryError, Severity, Status};
pub use home::{HomeCommunityId, is_oid};
pub use malformed::Malformed;
pub use other_patients::{AskedPatient, OtherPatients, PatientsFound, patients_named};
pub use patient::PatientId;
pub use pix::{PixError, PixQuery};
pub use query::{AdhocQueryRequest, ReturnType};
pub use registry_response::RegistryResponse;
pub use request::{Kind, Request};
pub use response::Response;
pub use results::{Answer, Results};
pub use retrieve::{DocumentRequest, DocumentResponse};
pub use slot::Slot;
pub use stored_query::{ParameterError, StoredQuery, parse_values, quote};
pub use submit::{
    ProvideAndRegister, read_remove_objects, submitted_objects, write_submit_objects,
};
pub use transaction::Transaction;
pub use user::User;

/// The XML namespaces of XDS messages.
pub mod ns {
    /// The namespace of IHE XDS.b.
    pub const XDS: &str = "urn:ihe:iti:xds-b:2007";
    /// The namespace of IHE Remove Metadata and Documents.
    pub const RMD: &str = "urn:ihe:iti:rmd:2017";
    /// The namespace of the ebXML Registry Information Model (ebRIM).
    pub const RIM: &str = "urn:oasis:names:tc:ebxml-regrep:xsd:rim:3.0";
    /// The namespace of the ebXML Registry Services (ebRS).
    pub const RS: &str = "urn:oasis:names:tc:ebxml-regrep:xsd:rs:3.0";
    /// The namespace of ebRS queries.
    pub const QUERY: &str = "urn:oasis:names:tc:ebxml-regrep:xsd:query:3.0";
    /// The namespace of ebRS life cycle management: submissions and removals.
    pub const LCM: &str = "urn:oasis:names:tc:ebxml-regrep:xsd:lcm:3.0";
}

/// The namespace and name of the header block that makes a request Deferred-Capable
/// (3.18.4.1.2.5.2).
pub const DEFERRED_RESPONSE_ENDPOINT: (&str, &str) = (ns::XDS, "DeferredResponseEndpoint");

/// The paths of the elements that hold documents, for [`soap::Receiver::documents`].
pub const DOCUMENT_PATHS: &[&[&str]] = &[
    &[
        "Envelope",
        "Body",
        "RetrieveDocumentSetResponse",
        "DocumentResponse",
        "Document",
    ],
    &[
        "Envelope",
        "Body",
        "ProvideAndRegisterDocumentSetRequest",
        "Document",
    ],
];

/// The maximum number of characters in a `rim:LongName`, the type of every Value and identifier.
pub const LONG_NAME: usize = 256;

/// Hashes a list of texts into 32 hexadecimal digits that identify the list.
///
/// Each text's length is hashed too, so `["ab", "c"]` and `["a", "bc"]` differ.
pub fn fingerprint(texts: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    use sha2::Digest;
    let mut hash = sha2::Sha256::new();
    for text in texts {
        let text = text.as_ref();
        hash.update((text.len() as u64).to_be_bytes());
        hash.update(text);
    }
    hash.finalize()[..16]
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect()
}

/// Builds the DeferredResponseEndpoint header block.
///
/// It has no mustUnderstand, so that a gateway that lacks the option can ignore it.
pub fn deferred_response_endpoint(url: &str) -> soap::xml::Fragment {
    soap::xml::Fragment::build(|w| {
        w.element("xds:DeferredResponseEndpoint")
            .attribute("xmlns:xds", ns::XDS)
            .text(url)
    })
}
