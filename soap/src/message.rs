//! A received message, and the documents that its elements hold or refer to.

use std::collections::HashMap;
use std::sync::Arc;

use tokio::sync::Mutex;

use crate::parts::Parts;
use crate::xml::Element;
use crate::{Attachment, Content, Envelope, Error, ns, xop};

/// The decoded base64 content of elements, by the offset at which each element begins.
pub type InlineDocuments = HashMap<usize, Result<Content, Error>>;

/// A received SOAP message. Its envelope is complete, but its attachments may still be arriving.
pub struct Message {
    /// The envelope, without the base64 text of its documents.
    pub envelope: Envelope,
    pub(crate) inline: InlineDocuments,
    pub(crate) parts: Arc<Mutex<Parts>>,
}

impl Message {
    /// Reads the rest of the message, and spools the attachments that are still arriving.
    ///
    /// Fails if the message does not reach its end. The attachments that arrived whole before that
    /// can still be used.
    pub async fn read_to_end(&self) -> Result<(), Error> {
        let mut parts = self.parts.lock().await;
        parts.spool_remaining().await;
        match parts.failure() {
            Some(error) => Err(error),
            None => Ok(()),
        }
    }

    /// Does the same as [`Message::read_to_end`], and returns its error if there is one.
    #[deprecated(note = "use `read_to_end`")]
    pub async fn hold(&self) -> Option<Error> {
        self.read_to_end().await.err()
    }

    /// Returns the document in one of the elements that
    /// [`Receiver::documents`](crate::Receiver::documents) names, whether it is inline or a part.
    pub fn attachment(&self, element: Element<'_>) -> Result<Attachment, Error> {
        let inline = self.inline.get(&element.span().start);
        let inline = inline.ok_or(Error::MissingPart)?.clone()?;
        let has_text = inline.digest().size > 0;

        let mut children = element.children();
        if let Some(child) = children.next() {
            if has_text || children.next().is_some() || !child.is(ns::XOP, "Include") {
                return Err(Error::BadInclude);
            }
            return self.part_named_by(child);
        }
        if !has_text && is_nil(element) {
            return Err(Error::Nil);
        }
        // SOAP with Attachments refers to a part by an `href` on the element itself.
        if !has_text && element.token("href").is_some() {
            return self.part_named_by(element);
        }
        Ok(Attachment::Held(inline))
    }

    /// Returns the part that an element's `href` refers to.
    fn part_named_by(&self, element: Element<'_>) -> Result<Attachment, Error> {
        let id = xop::referenced_id(element).ok_or(Error::BadInclude)?;
        if let Ok(parts) = self.parts.try_lock()
            && !parts.has_unread()
        {
            return parts.get(&id).map(Attachment::Held);
        }
        Ok(Attachment::Arriving {
            parts: self.parts.clone(),
            id,
        })
    }
}

fn is_nil(element: Element<'_>) -> bool {
    element
        .attribute_in(ns::XSI, "nil")
        .is_some_and(|nil| matches!(nil.trim(), "true" | "1"))
}
