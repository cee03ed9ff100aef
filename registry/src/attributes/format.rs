//! The forms that the values of attributes must have.

use xds::rim::{OFFLINE, ONLINE};
use xds::{Dtm, PatientId, is_oid};

/// A form that every value of an attribute must have.
#[derive(Clone, Copy)]
pub struct Format {
    /// The words that follow "must be" in an error message.
    pub description: &'static str,
    /// Tests one value.
    pub accepts: fn(&str) -> bool,
}

/// Any value, even an empty one.
pub const ANYTHING: Format = Format {
    description: "anything",
    accepts: |_| true,
};

/// Any value that is not empty.
pub const TEXT: Format = Format {
    description: "some text",
    accepts: |text| !text.is_empty(),
};

/// The code of a classification. A code without exactly one codingScheme is tested as if empty.
pub const CODE: Format = Format {
    description: "a nodeRepresentation with one codingScheme",
    accepts: |text| !text.is_empty(),
};

/// A time in HL7's DTM form.
pub const DTM: Format = Format {
    description: "a time in the form YYYY[MM[DD[hh[mm[ss]]]]]",
    accepts: |text| Dtm::parse(text).is_some(),
};

/// An ISO object identifier.
pub const OID: Format = Format {
    description: "an OID",
    accepts: is_oid,
};

/// A patient id in HL7's CX form.
pub const CX: Format = Format {
    description: "in the form id^^^&OID&ISO",
    accepts: |text| PatientId::parse(text).is_some(),
};

/// A reference id in the CXi form, which is a CX with an identifier type.
pub const CXI: Format = Format {
    description: "in the form id^^^authority^type",
    accepts: is_cxi,
};

/// A document's hash.
pub const SHA1: Format = Format {
    description: "a SHA-1 hash in hexadecimal",
    accepts: |text| text.len() == 40 && text.bytes().all(|byte| byte.is_ascii_hexdigit()),
};

/// A document's size.
pub const SIZE: Format = Format {
    description: "a number of bytes",
    accepts: |text| text.parse::<u64>().is_ok(),
};

/// A value of documentAvailability.
pub const AVAILABILITY: Format = Format {
    description: "the URN for Online or Offline",
    accepts: |text| matches!(text, ONLINE | OFFLINE),
};

/// A field of HL7's PID segment, as sourcePatientInfo holds it.
pub const PID_FIELD: Format = Format {
    description: "in the form PID-n|value",
    accepts: |text| text.starts_with("PID-") && text.contains('|'),
};

/// A language tag. Only its shape is checked.
pub const LANGUAGE: Format = Format {
    description: "a language tag such as en-US",
    accepts: |text| text.split('-').all(is_language_subtag),
};

/// A media type. Only its slash is checked.
pub const MEDIA_TYPE: Format = Format {
    description: "a media type such as application/pdf",
    accepts: |text| text.contains('/'),
};

fn is_cxi(text: &str) -> bool {
    let components: Vec<&str> = text.split('^').collect();
    let [id, "", "", _authority, id_type, ..] = components[..] else {
        return false;
    };
    !id.is_empty() && !id_type.is_empty()
}

fn is_language_subtag(subtag: &str) -> bool {
    (1..=8).contains(&subtag.len()) && subtag.bytes().all(|byte| byte.is_ascii_alphanumeric())
}
