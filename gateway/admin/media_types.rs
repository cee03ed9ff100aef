//! Media types, and the endings of files that hold them.

use std::path::Path;

/// A media type, and the file name endings that go with it.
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

/// The media type that a file's ending stands for.
pub fn of_file(file: &Path) -> &'static str {
    let ending = file
        .extension()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase();
    let known = MEDIA_TYPES
        .iter()
        .find(|(_, endings)| endings.contains(&ending.as_str()));
    known.map_or("application/octet-stream", |(name, _)| name)
}

/// The ending for a file of this media type.
pub fn ending_for(media_type: &str) -> &'static str {
    let known = MEDIA_TYPES
        .iter()
        .find(|(name, _)| media_type.to_ascii_lowercase().starts_with(name));
    known.map_or("bin", |(_, endings)| endings[0])
}
