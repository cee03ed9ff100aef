//! XDS metadata to submit.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::{Message, PATIENT, content, retrieve, slot, uuid};

/// The identificationScheme of an entry's uniqueId.
pub const ENTRY_UNIQUE_ID: &str = "urn:uuid:2e82c1f6-a085-4c72-9da3-8640a32e42ab";
/// The associationType that puts an object in a submission set or a folder.
pub const HAS_MEMBER: &str = "urn:oasis:names:tc:ebxml-regrep:AssociationType:HasMember";

/// The entryUUID of the first version of the object with this short uniqueId.
pub fn entry_uuid(unique_id: &str) -> String {
    let number = unique_id
        .bytes()
        .fold(0, |number, byte| number << 8 | u128::from(byte));
    uuid::Uuid::from_u128(number).urn().to_string()
}

/// A Classification that gives the object `owner` a coded value.
fn code(owner: &str, scheme: &str, value: &str) -> String {
    let details = slot("codingScheme", "2.999.8")
        + &format!("<Name><LocalizedString value='{value}'/></Name>");
    format!(
        "<Classification id='{}' classificationScheme='urn:uuid:{scheme}' classifiedObject='{owner}' nodeRepresentation='{value}'>{details}</Classification>",
        uuid()
    )
}

/// An ExternalIdentifier of the object `owner`.
fn identifier(owner: &str, scheme: &str, value: &str) -> String {
    format!(
        "<ExternalIdentifier id='{}' identificationScheme='urn:uuid:{scheme}' registryObject='{owner}' value='{value}'/>",
        uuid()
    )
}

/// A stable entry, as a Document Source sends it.
pub fn entry(unique_id: &str) -> String {
    let id = entry_uuid(unique_id);
    let children = [
        slot("creationTime", "20240131"),
        slot("languageCode", "en"),
        slot("sourcePatientId", PATIENT),
        slot("sourcePatientInfo", "PID-5|Testpatient^Tess"),
        slot("urn:example:extra", "kept"),
        format!("<Name><LocalizedString value='Title of {unique_id}'/></Name>"),
        code(&id, "41a5887f-8865-4c09-adf7-e362475b143a", "class"),
        code(&id, "f4f85eac-e6cb-4883-b524-f2705394840f", "normal"),
        code(&id, "a09d5840-386c-46f2-b5ad-9c3699a4309d", "format"),
        code(&id, "f33fb8ac-18af-42cc-ae0e-ed0b0bdb91e1", "facility"),
        code(&id, "cccf5598-8b07-4b77-a05e-ae952c785ead", "practice"),
        code(&id, "f0306f51-975f-434e-a61c-c59651d33983", "type"),
        identifier(&id, "58a6f841-87b3-4a3e-92fd-a8ffeff98427", PATIENT),
        identifier(&id, &ENTRY_UNIQUE_ID[9..], unique_id),
    ];
    format!(
        "<ExtrinsicObject id='{id}' mimeType='text/plain' objectType='urn:uuid:7edca82f-054d-47f2-a032-9b2a5b5186c1'>{}</ExtrinsicObject>",
        children.concat()
    )
}

/// An entry as the repository of community `n` registers it.
pub fn registered_entry(n: u8, unique_id: &str) -> String {
    let slots = slot("hash", &"0".repeat(40))
        + &slot("size", "1")
        + &slot("repositoryUniqueId", &format!("2.999.{n}.1"));
    entry(unique_id).replacen("<Slot", &format!("{slots}<Slot"), 1)
}

/// An Association of the type `kind` between the objects with these ids.
pub fn association(id: &str, kind: &str, source: &str, target: &str, slots: &str) -> String {
    format!(
        "<Association id='{id}' associationType='{kind}' sourceObject='{source}' targetObject='{target}'>{slots}</Association>"
    )
}

/// Makes an object a member of the submission set.
pub fn member(id: &str, slots: &str) -> String {
    association(
        &uuid(),
        HAS_MEMBER,
        "set",
        id,
        &(slot("SubmissionSetStatus", "Original") + slots),
    )
}

/// A folder that holds these entries, with the associations that a submission needs for it.
pub fn folder(unique_id: &str, entries: &[&str]) -> String {
    let id = entry_uuid(unique_id);
    let children = [
        "<Name><LocalizedString value='A folder'/></Name>".to_owned(),
        format!(
            "<Classification id='f' classifiedObject='{id}' classificationNode='urn:uuid:d9d542f3-6cc4-48b6-8870-ea235fbc94c2'/>"
        ),
        code(&id, "1ba97051-7806-41a8-a48b-8fce7af683c5", "topic"),
        identifier(&id, "f64ffdf0-4b97-4e06-b79f-a52b38ec2f8a", PATIENT),
        identifier(&id, "75df8f67-9973-4fbe-a900-df66cefecc5a", unique_id),
    ];
    let mut objects = format!(
        "<RegistryPackage id='{id}'>{}</RegistryPackage>",
        children.concat()
    );
    objects += &association(&uuid(), HAS_MEMBER, "set", &id, "");
    for entry in entries {
        // The entry's uniqueId serves as the symbolic id of its membership.
        objects += &association(entry, HAS_MEMBER, &id, &entry_uuid(entry), "");
        objects += &association(&uuid(), HAS_MEMBER, "set", entry, "");
    }
    objects
}

/// A SubmitObjectsRequest: a submission set with the id `set`, and these objects.
pub fn submission(objects: &str) -> String {
    let children = [
        slot("submissionTime", "20240201"),
        code("set", "aa543740-bdda-424e-8c96-df4873be8500", "content"),
        identifier("set", "6b5aea1a-874d-4603-a4bc-96a0a7b38446", PATIENT),
        identifier(
            "set",
            "96fdda7c-d067-4183-912e-bf5ee74998a8",
            &format!("2.25.{}", uuid::Uuid::new_v4().as_u128()),
        ),
        identifier("set", "554ac39e-e3fe-47fe-b233-965d2a147832", "2.999.7"),
    ];
    format!(
        "<lcm:SubmitObjectsRequest><RegistryObjectList><RegistryPackage id='set'>{}</RegistryPackage>\
         <Classification id='s' classifiedObject='set' classificationNode='urn:uuid:a54d6aa5-d40d-43f9-88c5-b4633d873bdd'/>\
         {objects}</RegistryObjectList></lcm:SubmitObjectsRequest>",
        children.concat()
    )
}

/// ITI-41 with these documents, and any further objects.
pub fn provide(unique_ids: &[&str], more: &str) -> Message {
    let mut objects = String::new();
    let mut documents = String::new();
    for unique_id in unique_ids {
        let id = entry_uuid(unique_id);
        let base64 = STANDARD.encode(content(unique_id));
        objects += &(entry(unique_id) + &member(&id, ""));
        documents += &format!("<xds:Document id='{id}'>{base64}</xds:Document>");
    }
    let body = format!(
        "<xds:ProvideAndRegisterDocumentSetRequest>{}{documents}</xds:ProvideAndRegisterDocumentSetRequest>",
        submission(&(objects + more))
    );
    Message::new("2007:ProvideAndRegisterDocumentSet-b", body)
}

/// ITI-92 with the successor of a version of an entry in community `n`.
pub fn update(n: u8, unique_id: &str, previous_version: u32) -> Message {
    let lid = entry_uuid(unique_id);
    let id = uuid();
    let successor = registered_entry(n, unique_id).replace(&lid, &id).replace(
        "<ExtrinsicObject",
        &format!("<ExtrinsicObject lid='{lid}' home='{}'", super::home(n)),
    );
    let membership = member(&id, &slot("PreviousVersion", &previous_version.to_string()));
    Message::new(
        "2018:RestrictedUpdateDocumentSet",
        submission(&(successor + &membership)),
    )
}

/// ITI-42 with these objects.
pub fn register(objects: &str) -> Message {
    Message::new("2007:RegisterDocumentSet-b", submission(objects))
}

/// A relationship, such as `RPLC` or `APND`, between the entries with these uniqueIds.
pub fn relationship(kind: &str, source: &str, target: &str) -> String {
    association(
        &uuid(),
        &format!("urn:ihe:iti:2007:AssociationType:{kind}"),
        &entry_uuid(source),
        &entry_uuid(target),
        "",
    )
}

/// ITI-86 for these documents, each of community `n`, in the embedded repository.
pub fn remove_documents(documents: &[(u8, &str)]) -> Message {
    let body = retrieve(documents)
        .body
        .replace(">2.999.2.1<", ">2.999.1.1<")
        .replace("xds:RetrieveDocumentSetRequest", "RemoveDocumentsRequest")
        .replacen('>', " xmlns='urn:ihe:iti:rmd:2017'>", 1);
    Message::new("2017:RemoveDocuments", body)
}

/// ITI-62 for the objects with these ids.
pub fn remove_objects(ids: &[String]) -> Message {
    let references: String = ids
        .iter()
        .map(|id| format!("<ObjectRef id='{id}'/>"))
        .collect();
    let body = format!(
        "<lcm:RemoveObjectsRequest><ObjectRefList>{references}</ObjectRefList></lcm:RemoveObjectsRequest>"
    );
    Message::new("2010:DeleteDocumentSet", body)
}
