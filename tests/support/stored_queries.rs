//! The ids of ITI-18's stored queries, without `urn:uuid:`. Each is named after its query.

pub const FIND_DOCUMENTS: &str = "14d4debf-8f97-4251-9a74-a90016b0af0d";
pub const FIND_DOCUMENTS_BY_REFERENCE_ID: &str = "12941a89-e02e-4be5-967c-ce4bfc8fe492";
pub const FIND_SUBMISSION_SETS: &str = "f26abbcb-ac74-4422-8a30-edb644bbc1a9";
pub const FIND_FOLDERS: &str = "958f3006-baad-4929-a4de-ff1114824431";
pub const GET_ALL: &str = "10b545ea-725c-446d-9b95-8aeb444eddf3";
pub const GET_DOCUMENTS: &str = "5c4f972b-d56b-40ac-a5fc-c8ca9b40b9d4";
pub const GET_FOLDERS: &str = "5737b14c-8a1a-4539-b659-e03a34a5e1e4";
pub const GET_ASSOCIATIONS: &str = "a7ae438b-4bc2-4642-93e9-be891f7bb155";
pub const GET_DOCUMENTS_AND_ASSOCIATIONS: &str = "bab9529a-4a10-40b3-a01f-f68a615d247a";
pub const GET_SUBMISSION_SETS: &str = "51224314-5390-4169-9b91-b1980040715a";
pub const GET_SUBMISSION_SET_AND_CONTENTS: &str = "e8e3cb2c-e39c-46b9-99e4-c12f57260b83";
pub const GET_FOLDER_AND_CONTENTS: &str = "b909a503-523d-4517-8acf-8e5834dfc4c7";
pub const GET_FOLDERS_FOR_DOCUMENT: &str = "10cae35a-c7f9-4cf5-b61e-fc3278ffb578";
pub const GET_RELATED_DOCUMENTS: &str = "d90e5407-b356-4d91-a89f-873917b4b0e6";
