//! Media types, and the endings of files that hold them.

use std::path::Path;

/// Each known media type with its file name endings, the usual one first.
const MEDIA_TYPES: [(&str, &[&str]); 10] = [
    ("application/pdf", &["pdf"]),
    ("text/xml", &["xml", "cda"]),
    ("application/xml", &["xml"]),
    ("application/fhir+json", &["json"]),
    ("text/plain", &["txt"]),
    ("image/jpeg", &["jpg", "jpeg"]),
    ("image/png", &["png"]),
    ("image/tiff", &["tif", "tiff"]),
    ("application/dicom", &["dcm"]),
    ("application/octet-stream", &["bin"]),
];

/// Returns the media type that a file's ending stands for.
pub fn of_file(file: &Path) -> &'static str {
    let ending = file.extension().unwrap_or_default();
    let ending = ending.to_string_lossy().to_lowercase();
    for (media_type, endings) in MEDIA_TYPES {
        if endings.contains(&ending.as_str()) {
            return media_type;
        }
    }
    "application/octet-stream"
}

/// Returns the usual ending for a file of this media type, which may have parameters.
pub fn ending_for(media_type: &str) -> &'static str {
    let media_type = media_type.to_ascii_lowercase();
    for (known, endings) in MEDIA_TYPES {
        if media_type.starts_with(known) {
            return endings[0];
        }
    }
    "bin"
}
