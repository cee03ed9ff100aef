//! Holds the local policy on which attributes a restricted update may not change.

/// The attributes and slots that local policy keeps a restricted update from changing (rule 10).
#[derive(Clone, Debug, Default)]
pub struct Locks(Vec<String>);

impl Locks {
    /// The attributes that can be locked. Extra slots, whose names are URNs, can be locked too.
    pub const ATTRIBUTES: [&str; 21] = [
        "author",
        "classCode",
        "comments",
        "confidentialityCode",
        "creationTime",
        "eventCodeList",
        "formatCode",
        "hash",
        "healthcareFacilityTypeCode",
        "languageCode",
        "legalAuthenticator",
        "mimeType",
        "practiceSettingCode",
        "referenceIdList",
        "serviceStartTime",
        "serviceStopTime",
        "size",
        "sourcePatientInfo",
        "title",
        "typeCode",
        "URI",
    ];

    /// Locks the attributes and extra slots with these names.
    ///
    /// Fails with the first name that would lock nothing.
    pub fn new(names: Vec<String>) -> Result<Self, String> {
        for name in &names {
            let is_lockable = Self::ATTRIBUTES.contains(&name.as_str()) || name.starts_with("urn:");
            if !is_lockable {
                return Err(name.clone());
            }
        }
        Ok(Self(names))
    }

    pub(crate) fn names(&self) -> &[String] {
        &self.0
    }
}
