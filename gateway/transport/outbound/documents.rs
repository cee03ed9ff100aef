//! The documents of an answer: from its elements to their content, and from arriving to held.

use std::collections::HashMap;

use soap::xml::Element;
use soap::{Attachment, Content, Message};
use xds::{ErrorCode, Results};

/// The documents of a message in place of their elements, each once. One that cannot be had becomes an error.
pub fn attach(
    mut results: Results<Element<'_>>,
    message: &Message,
    source: &str,
) -> Results<Attachment> {
    let (mut contents, mut places) = (Vec::<Result<Attachment, String>>::new(), HashMap::new());
    results.documents.retain(|document| {
        let content = message
            .attachment(document.content)
            .map_err(|cause| format!("from {source}: {cause}"));
        let place = *places
            .entry((document.id.clone(), document.new_document.clone()))
            .or_insert(contents.len());
        if let Some(first) = contents.get_mut(place) {
            if !first
                .as_ref()
                .is_ok_and(|first| content.is_ok_and(|content| content.is_same(first)))
            {
                *first = Err(format!(
                    "{source} returned it more than once, and the copies may differ"
                ));
            }
            return false;
        }
        let is_blank = document.content.children().next().is_none()
            && content.as_ref().is_ok_and(|it| it.size() == Some(0));
        for (_, defect) in [
            (is_blank, "it empty"),
            (document.mime_type.is_empty(), "no mimeType for it"),
        ]
        .iter()
        .filter(|(is, _)| *is)
        {
            results.errors.push(
                document
                    .id
                    .error(
                        ErrorCode::XDSRepositoryError,
                        format!("{source} returned {defect}"),
                    )
                    .warning(),
            );
        }
        contents.push(content);
        true
    });
    results.with_contents(contents)
}

/// Waits until every document is here. One that breaks off becomes an error.
pub async fn spool_documents(results: Results<Attachment>, source: &str) -> Results<Content> {
    let mut contents = Vec::new();
    for document in &results.documents {
        contents.push(
            document
                .content
                .clone()
                .hold()
                .await
                .map_err(|cause| format!("from {source}: {cause}")),
        );
    }
    results.with_contents(contents)
}

pub fn as_attachments(results: Results<Content>) -> Results<Attachment> {
    results.map(|content| Attachment::Held(content.clone()))
}
