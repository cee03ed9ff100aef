//! Reduces a message from the gateway to the JSON form that the release recorded its messages in.

use aws_lc_rs::digest::{SHA256, digest};
use roxmltree::Node;

use super::objects;
use crate::support::{Soap, Value, json};

/// What a message says. Objects are sorted by id and documents by uniqueId, since their order means nothing.
pub fn summarize(message: &Soap) -> Value {
    let fault = message.fault();
    let mut status = None;
    if fault.is_none() {
        status = Some(message.status());
    }
    json!({
        "id": message.message_id(),
        "action": message.action(),
        "relates_to": message.text("RelatesTo").unwrap_or_default(),
        "fault": fault.unwrap_or_default(),
        "status": status,
        "request_id": message.request_id(),
        "deferred": message.is_deferred(),
        "reasons": message.slot("DeferredProcessingRequired").unwrap_or_default().join("\n"),
        "estimate": message.estimate().unwrap_or_default(),
        "errors": message.map("RegistryError", objects::to_json),
        "objects": registry_objects(message),
        "documents": documents(message),
    })
}

/// The registry objects of a message, sorted by id.
pub fn registry_objects(message: &Soap) -> Vec<Value> {
    let lists = message.map("RegistryObjectList", |list| {
        list.children()
            .filter(Node::is_element)
            .map(objects::to_json)
            .collect::<Vec<_>>()
    });
    let mut objects = lists.concat();
    objects.sort_by_key(|object| object["id"].to_string());
    objects
}

fn documents(message: &Soap) -> Vec<Value> {
    let mut documents = message.map("DocumentResponse", |response| {
        let mut document = json!({});
        for child in response.children().filter(Node::is_element) {
            let name = child.tag_name().name();
            if name != "Document" {
                document[name] = json!(child.text());
            }
        }
        document
    });
    for (document, (_, content)) in documents.iter_mut().zip(message.document_bytes()) {
        document["size"] = json!(content.len());
        document["sha256"] = json!(sha256(&content));
    }
    documents.sort_by_key(|document| document["DocumentUniqueId"].to_string());
    documents
}

fn sha256(content: &[u8]) -> String {
    digest(&SHA256, content)
        .as_ref()
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect()
}
