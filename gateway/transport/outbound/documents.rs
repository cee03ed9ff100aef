//! The documents of an answer: finding their content in its message, and waiting for it to arrive.

use std::collections::HashMap;

use soap::xml::Element;
use soap::{Attachment, Content, Message};
use xds::{DocumentResponse, ErrorCode, RegistryError, Results};

/// A document's content, or why it cannot be had.
type Found = Result<Attachment, String>;

/// Replaces each document's element with its content from `message`, and keeps each document once.
///
/// One that cannot be had becomes an error, which calls the sender `source`.
pub fn attach(
    mut results: Results<Element<'_>>,
    message: &Message,
    source: &str,
) -> Results<Attachment> {
    let mut contents: Vec<Found> = Vec::new();
    let mut index_by_id = HashMap::new();
    for document in std::mem::take(&mut results.documents) {
        let content = message
            .attachment(document.content)
            .map_err(|cause| format!("from {source}: {cause}"));
        let id = (document.id.clone(), document.new_document.clone());
        let index = *index_by_id.entry(id).or_insert(contents.len());
        if let Some(first_copy) = contents.get_mut(index) {
            if !are_the_same(first_copy, &content) {
                *first_copy = Err(format!(
                    "{source} returned it more than once, and the copies may differ"
                ));
            }
            continue;
        }
        warn_of_defects(&document, &content, source, &mut results.errors);
        results.documents.push(document);
        contents.push(content);
    }
    results.with_contents(contents)
}

fn are_the_same(first: &Found, repeat: &Found) -> bool {
    match (first, repeat) {
        (Ok(first), Ok(repeat)) => repeat.is_same(first),
        _ => false,
    }
}

/// Adds a warning to `errors` if the document is empty, and one if it has no mimeType.
fn warn_of_defects(
    document: &DocumentResponse<Element<'_>>,
    content: &Found,
    source: &str,
    errors: &mut Vec<RegistryError>,
) {
    let mut warn = |text: String| {
        let error = document.id.error(ErrorCode::XDSRepositoryError, text);
        errors.push(error.warning());
    };
    let is_inline = document.content.children().next().is_none();
    if is_inline && content.as_ref().is_ok_and(|it| it.size() == Some(0)) {
        warn(format!("{source} returned it empty"));
    }
    if document.mime_type.is_empty() {
        warn(format!("{source} returned no mimeType for it"));
    }
}

/// Waits until every document has arrived whole. One that breaks off becomes an error.
pub async fn spool_documents(results: Results<Attachment>, source: &str) -> Results<Content> {
    let mut contents = Vec::new();
    for document in &results.documents {
        let content = document.content.clone().into_content().await;
        contents.push(content.map_err(|cause| format!("from {source}: {cause}")));
    }
    results.with_contents(contents)
}

/// Turns documents that are here whole into attachments for an outgoing message.
pub fn as_attachments(results: Results<Content>) -> Results<Attachment> {
    results.map(|content| Attachment::Held(content.clone()))
}
