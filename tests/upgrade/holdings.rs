//! The entries and documents of one community, and the answers that a registry and repository give from them.

use std::collections::BTreeMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::expected::{DeferredResults, Expected, Kind};
use super::objects::{self, ENTRY_PATIENT_ID};
use crate::support::*;

/// The number of the gateway's own community, for [`home`].
pub const OUR_COMMUNITY: u8 = 50;
/// The uniqueId of the first repository, in every community.
pub const REPOSITORY: &str = "2.999.1.5";

/// The id that the stored link gives the patient at partner 3.
const LINKED_PATIENT: &str = "H-0042^^^&2.999.3.7&ISO";
const SUCCESS: &str = "urn:oasis:names:tc:ebxml-regrep:ResponseStatusType:Success";

/// What one community holds: the entries that the release recorded from it, and a document for any uniqueId.
#[derive(Clone)]
pub struct Holdings {
    community: u8,
    /// The entries, by uniqueId.
    entries: BTreeMap<String, Value>,
}

impl Holdings {
    /// Collects a community's entries from the recorded messages, so that they keep their entryUUIDs.
    pub fn of(community: u8, recorded: &Expected) -> Self {
        let mut entries = BTreeMap::new();
        for message in recorded
            .exchanges
            .values()
            .flat_map(|exchange| &exchange.delivers)
        {
            for entry in message["objects"].as_array().unwrap() {
                if entry["home"] != home(community) {
                    continue;
                }
                let mut entry = entry.clone();
                link_patient(&mut entry);
                if community == OUR_COMMUNITY {
                    // A registry knows no homeCommunityId; its gateway adds it.
                    entry.as_object_mut().unwrap().remove("home");
                }
                entries.insert(objects::unique_id(&entry).to_owned(), entry);
            }
        }
        Self { community, entries }
    }

    /// Answers FindDocuments, GetDocuments or a retrieve. Any other query gets a fault.
    pub fn answer(&self, request: &Soap) -> Message {
        let body = if request.action().ends_with("Query") {
            let Some(entries) = self.search(request) else {
                return fault(
                    "Sender",
                    "this mock knows only FindDocuments and GetDocuments",
                );
            };
            query_response("", "", &object_list(request, &entries))
        } else {
            let documents = request.map("DocumentRequest", |document| {
                let text = |name| {
                    document
                        .children()
                        .find(|child| child.tag_name().name() == name)?
                        .text()
                };
                self.document(
                    text("RepositoryUniqueId").unwrap(),
                    text("DocumentUniqueId").unwrap(),
                )
            });
            retrieve_response("", "", &documents.concat())
        };
        let mut response = Message::new("", body).relates_to(&request.message_id());
        response.action = request.action() + "Response";
        response
    }

    /// Writes the Deferred Results that a step calls for.
    pub fn deferred_results(&self, results: &DeferredResults) -> Message {
        let request_id = format!(" requestId='{}'", results.leg);
        let mut slots = String::new();
        if let Some(reason) = &results.reason {
            let more = slot("DeferredProcessingRequired", reason);
            slots = format!("<rs:ResponseSlotList>{more}</rs:ResponseSlotList>");
        }
        let unique_ids = results.unique_ids.iter();
        let mut message = match results.kind {
            Kind::Query => {
                let entries: String = unique_ids.map(|id| self.entry(id)).collect();
                let body = query_response(&request_id, &slots, &entries);
                Message::new("2019:CrossGatewayQueryDeferredResults", body)
            }
            Kind::Retrieve => {
                let documents: String =
                    unique_ids.map(|id| self.document(REPOSITORY, id)).collect();
                let body = retrieve_response(&request_id, &slots, &documents);
                Message::new("2019:CrossGatewayRetrieveDeferredResults", body)
            }
        };
        if let Some(id) = &results.message_id {
            message.id.clone_from(id);
        }
        message
    }

    /// The entries that match a stored query, or `None` if the query is of another kind.
    fn search(&self, query: &Soap) -> Option<Vec<&Value>> {
        let lists = |parameter: &str, value: &str| {
            let values = query.slot(parameter).unwrap_or_default();
            values.concat().contains(&format!("'{value}'"))
        };
        let is_found = |entry: &&Value| {
            lists("$XDSDocumentEntryPatientId", objects::patient_id(entry))
                && lists("$XDSDocumentEntryStatus", entry["status"].as_str().unwrap())
        };
        let is_named = |entry: &&Value| {
            lists("$XDSDocumentEntryUniqueId", objects::unique_id(entry))
                || lists("$XDSDocumentEntryEntryUUID", entry["id"].as_str().unwrap())
        };
        let query_id = query.attributes("AdhocQuery", "id").concat();
        match query_id.trim_start_matches("urn:uuid:") {
            FIND_DOCUMENTS => Some(self.entries.values().filter(is_found).collect()),
            GET_DOCUMENTS => Some(self.entries.values().filter(is_named).collect()),
            _ => None,
        }
    }

    /// The ExtrinsicObject with this uniqueId. Those of repeated messages were not recorded, and are made up.
    fn entry(&self, unique_id: &str) -> String {
        if let Some(entry) = self.entries.get(unique_id) {
            return objects::to_xml("ExtrinsicObject", entry);
        }
        let mut entry = objects::with_new_ids(self.entries.values().next().unwrap());
        objects::set_identifier(&mut entry, ENTRY_UNIQUE_ID, unique_id);
        objects::to_xml("ExtrinsicObject", &entry)
    }

    /// The DocumentResponse with this uniqueId.
    fn document(&self, repository: &str, unique_id: &str) -> String {
        let ids = document_ids(self.community, repository, unique_id);
        let content = STANDARD.encode(document_content(unique_id));
        format!(
            "<xds:DocumentResponse>{ids}<xds:mimeType>application/pdf</xds:mimeType>\
             <xds:Document>{content}</xds:Document></xds:DocumentResponse>"
        )
    }
}

/// Gives an entry of partner 3 the patient id that this partner is asked for. Other entries stay as they are.
pub fn link_patient(entry: &mut Value) {
    if entry["home"] == home(3) {
        objects::set_identifier(entry, ENTRY_PATIENT_ID, LINKED_PATIENT);
    }
}

/// ITI-43 for documents in our first repository.
pub fn retrieve_ours(unique_ids: &[&str]) -> Message {
    let mut requests = String::new();
    for unique_id in unique_ids {
        let ids = document_ids(OUR_COMMUNITY, REPOSITORY, unique_id);
        requests += &format!("<xds:DocumentRequest>{ids}</xds:DocumentRequest>");
    }
    let body =
        format!("<xds:RetrieveDocumentSetRequest>{requests}</xds:RetrieveDocumentSetRequest>");
    Message::new("2007:RetrieveDocumentSet", body)
}

/// The bytes that the release's peers served under this uniqueId, as the recorded hashes confirm.
pub fn document_content(unique_id: &str) -> Vec<u8> {
    let mut bytes = format!("content of {unique_id}\r\n--").into_bytes();
    for _ in 0..40 {
        bytes.extend(0..=u8::MAX);
    }
    bytes.extend(b"end");
    bytes
}

fn document_ids(community: u8, repository: &str, unique_id: &str) -> String {
    format!(
        "<xds:HomeCommunityId>{}</xds:HomeCommunityId>\
         <xds:RepositoryUniqueId>{repository}</xds:RepositoryUniqueId>\
         <xds:DocumentUniqueId>{unique_id}</xds:DocumentUniqueId>",
        home(community)
    )
}

/// The entries in the form that the query's returnType asks for.
fn object_list(query: &Soap, entries: &[&Value]) -> String {
    let wants_references = query.attributes("ResponseOption", "returnType") == ["ObjectRef"];
    let mut list = String::new();
    for entry in entries {
        if wants_references {
            list += &objects::to_xml(
                "ObjectRef",
                &json!({"id": entry["id"], "home": entry["home"]}),
            );
        } else {
            list += &objects::to_xml("ExtrinsicObject", entry);
        }
    }
    list
}

fn query_response(attributes: &str, slots: &str, objects: &str) -> String {
    format!(
        "<query:AdhocQueryResponse status='{SUCCESS}'{attributes}>{slots}\
         <RegistryObjectList>{objects}</RegistryObjectList></query:AdhocQueryResponse>"
    )
}

fn retrieve_response(attributes: &str, slots: &str, documents: &str) -> String {
    format!(
        "<xds:RetrieveDocumentSetResponse>\
         <rs:RegistryResponse status='{SUCCESS}'{attributes}>{slots}</rs:RegistryResponse>\
         {documents}</xds:RetrieveDocumentSetResponse>"
    )
}
