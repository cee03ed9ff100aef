//! The identifiers that give ebRIM objects their XDS meaning (TF-3 4.2.5).

/// The availabilityStatus of an object that is current.
pub const APPROVED: &str = "urn:oasis:names:tc:ebxml-regrep:StatusType:Approved";
/// The availabilityStatus of an object that was replaced or withdrawn.
pub const DEPRECATED: &str = "urn:oasis:names:tc:ebxml-regrep:StatusType:Deprecated";
/// The documentAvailability of a document that can be retrieved.
pub const ONLINE: &str = "urn:ihe:iti:2010:DocumentAvailability:Online";
/// The documentAvailability of a document that cannot be retrieved at present.
pub const OFFLINE: &str = "urn:ihe:iti:2010:DocumentAvailability:Offline";

/// The identifiers of a DocumentEntry's types and attributes.
pub mod entry {
    /// The objectType of an entry whose document is stored.
    pub const STABLE: &str = "urn:uuid:7edca82f-054d-47f2-a032-9b2a5b5186c1";
    /// The objectType of an entry whose document is made when it is retrieved.
    pub const ON_DEMAND: &str = "urn:uuid:34268e47-fdf5-41a6-ba33-82133c465248";
    /// The identification scheme of patientId.
    pub const PATIENT_ID: &str = "urn:uuid:58a6f841-87b3-4a3e-92fd-a8ffeff98427";
    /// The identification scheme of uniqueId.
    pub const UNIQUE_ID: &str = "urn:uuid:2e82c1f6-a085-4c72-9da3-8640a32e42ab";
    /// The classification scheme of author.
    pub const AUTHOR: &str = "urn:uuid:93606bcf-9494-43ec-9b4e-a7748d1a838d";
    /// The classification scheme of classCode.
    pub const CLASS_CODE: &str = "urn:uuid:41a5887f-8865-4c09-adf7-e362475b143a";
    /// The classification scheme of confidentialityCode.
    pub const CONFIDENTIALITY_CODE: &str = "urn:uuid:f4f85eac-e6cb-4883-b524-f2705394840f";
    /// The classification scheme of eventCodeList.
    pub const EVENT_CODE_LIST: &str = "urn:uuid:2c6b8cb7-8b2a-4051-b291-b1ae6a575ef4";
    /// The classification scheme of formatCode.
    pub const FORMAT_CODE: &str = "urn:uuid:a09d5840-386c-46f2-b5ad-9c3699a4309d";
    /// The classification scheme of healthcareFacilityTypeCode.
    pub const HEALTHCARE_FACILITY_TYPE_CODE: &str = "urn:uuid:f33fb8ac-18af-42cc-ae0e-ed0b0bdb91e1";
    /// The classification scheme of practiceSettingCode.
    pub const PRACTICE_SETTING_CODE: &str = "urn:uuid:cccf5598-8b07-4b77-a05e-ae952c785ead";
    /// The classification scheme of typeCode.
    pub const TYPE_CODE: &str = "urn:uuid:f0306f51-975f-434e-a61c-c59651d33983";
    /// The name of the slot that holds referenceIdList.
    pub const REFERENCE_ID_LIST: &str = "urn:ihe:iti:xds:2013:referenceIdList";

    /// The coded attributes: each one's name in the Technical Framework, and its scheme.
    pub const CODES: [(&str, &str); 7] = [
        ("classCode", CLASS_CODE),
        ("typeCode", TYPE_CODE),
        ("confidentialityCode", CONFIDENTIALITY_CODE),
        ("formatCode", FORMAT_CODE),
        ("healthcareFacilityTypeCode", HEALTHCARE_FACILITY_TYPE_CODE),
        ("practiceSettingCode", PRACTICE_SETTING_CODE),
        ("eventCodeList", EVENT_CODE_LIST),
    ];
}

/// The identifiers of a SubmissionSet and its attributes.
pub mod set {
    /// The classification node that marks a RegistryPackage as a SubmissionSet.
    pub const NODE: &str = "urn:uuid:a54d6aa5-d40d-43f9-88c5-b4633d873bdd";
    /// The identification scheme of patientId.
    pub const PATIENT_ID: &str = "urn:uuid:6b5aea1a-874d-4603-a4bc-96a0a7b38446";
    /// The identification scheme of uniqueId.
    pub const UNIQUE_ID: &str = "urn:uuid:96fdda7c-d067-4183-912e-bf5ee74998a8";
    /// The identification scheme of sourceId.
    pub const SOURCE_ID: &str = "urn:uuid:554ac39e-e3fe-47fe-b233-965d2a147832";
    /// The classification scheme of author.
    pub const AUTHOR: &str = "urn:uuid:a7058bb9-b4e4-4307-ba5b-e3f0ab85e12d";
    /// The classification scheme of contentTypeCode.
    pub const CONTENT_TYPE_CODE: &str = "urn:uuid:aa543740-bdda-424e-8c96-df4873be8500";
}

/// The identifiers of a Folder and its attributes.
pub mod folder {
    /// The classification node that marks a RegistryPackage as a Folder.
    pub const NODE: &str = "urn:uuid:d9d542f3-6cc4-48b6-8870-ea235fbc94c2";
    /// The identification scheme of patientId.
    pub const PATIENT_ID: &str = "urn:uuid:f64ffdf0-4b97-4e06-b79f-a52b38ec2f8a";
    /// The identification scheme of uniqueId.
    pub const UNIQUE_ID: &str = "urn:uuid:75df8f67-9973-4fbe-a900-df66cefecc5a";
    /// The classification scheme of codeList.
    pub const CODE_LIST: &str = "urn:uuid:1ba97051-7806-41a8-a48b-8fce7af683c5";
}

/// The identifiers of an Association's types and attributes.
pub mod association {
    /// The target is a member of the source, which is a SubmissionSet or a Folder.
    pub const HAS_MEMBER: &str = "urn:oasis:names:tc:ebxml-regrep:AssociationType:HasMember";
    /// The source replaces the target.
    pub const RPLC: &str = "urn:ihe:iti:2007:AssociationType:RPLC";
    /// The source is a transformation of the target.
    pub const XFRM: &str = "urn:ihe:iti:2007:AssociationType:XFRM";
    /// The source is an addendum to the target.
    pub const APND: &str = "urn:ihe:iti:2007:AssociationType:APND";
    /// The source is a transformation of the target, and replaces it.
    pub const XFRM_RPLC: &str = "urn:ihe:iti:2007:AssociationType:XFRM_RPLC";
    /// The source is a digital signature of the target.
    const SIGNS: &str = "urn:ihe:iti:2007:AssociationType:signs";
    /// The source is a snapshot of the target, which is an on-demand entry.
    pub const IS_SNAPSHOT_OF: &str = "urn:ihe:iti:2010:AssociationType:IsSnapshotOf";
    /// The source, a SubmissionSet, changes the availabilityStatus of the target.
    pub const UPDATE_AVAILABILITY_STATUS: &str =
        "urn:ihe:iti:2010:AssociationType:UpdateAvailabilityStatus";
    /// The source, a SubmissionSet, submits the target, which is a new Association.
    pub const SUBMIT_ASSOCIATION: &str = "urn:ihe:iti:2010:AssociationType:SubmitAssociation";
    /// The classification scheme of the code that gives the reason for a relationship.
    pub const DOCUMENTATION: &str = "urn:uuid:abd807a3-4432-4053-87b4-fd82c643d1f3";

    /// The types that join two DocumentEntries (TF-3 4.2.2.2).
    pub const RELATIONSHIPS: [&str; 6] = [RPLC, XFRM, APND, XFRM_RPLC, SIGNS, IS_SNAPSHOT_OF];
}
