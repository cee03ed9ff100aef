//! The IHE vocabulary: identifiers, errors, ebRS messages and their consolidation. No I/O.
//!
//! Section numbers are those of the ITI Technical Framework, Volume 2, unless they say TF-3.

mod consolidate;
mod defects;
mod dtm;
mod error;
mod home;
mod mentions;
mod other_patients;
mod patient;
mod pix;
mod query;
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
pub use dtm::Dtm;
pub use error::{ErrorCode, Malformed, RegistryError, Severity, Status};
pub use home::{HomeCommunityId, is_oid};
pub use other_patients::{AskedPatient, OtherPatients, PatientsFound, patients_named};
pub use patient::PatientId;
pub use pix::{PixError, PixQuery};
pub use query::{AdhocQueryRequest, ReturnType};
pub use request::{Kind, Request};
pub use response::{Deferral, RegistryResponse, Response};
pub use results::{Answer, Results};
pub use retrieve::{DocumentRequest, DocumentResponse};
pub use slot::Slot;
pub use stored_query::{ParameterError, StoredQuery, parse_values, quote};
pub use submit::{
    ProvideAndRegister, read_remove_objects, submitted_objects, write_submit_objects,
};
pub use transaction::Transaction;
pub use user::User;

/// Namespace names.
pub mod ns {
    pub const XDS: &str = "urn:ihe:iti:xds-b:2007";
    pub const RMD: &str = "urn:ihe:iti:rmd:2017";
    pub const RIM: &str = "urn:oasis:names:tc:ebxml-regrep:xsd:rim:3.0";
    pub const RS: &str = "urn:oasis:names:tc:ebxml-regrep:xsd:rs:3.0";
    pub const QUERY: &str = "urn:oasis:names:tc:ebxml-regrep:xsd:query:3.0";
    pub const LCM: &str = "urn:oasis:names:tc:ebxml-regrep:xsd:lcm:3.0";
}

/// The header block that makes a request Deferred-Capable (3.18.4.1.2.5.2).
pub const DEFERRED_RESPONSE_ENDPOINT: (&str, &str) = (ns::XDS, "DeferredResponseEndpoint");

/// Where messages hold documents, for [`soap::Receiver::documents`].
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

/// The most characters in a `rim:LongName`, the type of every Value and identifier.
pub const LONG_NAME: usize = 256;

/// A short, fixed-size name for a list of texts, which no other list has.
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

/// Without mustUnderstand, so that a gateway that lacks the option can ignore it.
pub fn deferred_response_endpoint(url: &str) -> soap::xml::Fragment {
    soap::xml::Fragment::build(|w| {
        w.element("xds:DeferredResponseEndpoint")
            .attribute("xmlns:xds", ns::XDS)
            .text(url)
    })
}
