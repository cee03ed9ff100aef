//! Reads what the gateway sends, with another XML parser than its own.

use std::collections::HashMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::HeaderMap;
use roxmltree::{Document, Node};

use super::text_between;

/// A request or a response that a test has received, with ways to look into it.
#[derive(Clone, Debug)]
pub struct Soap {
    /// The HTTP status of a response, or 0 for a request.
    pub http: u16,
    /// The path of a request.
    pub path: String,
    /// The HTTP headers.
    pub headers: HeaderMap,
    /// The envelope, or the whole body if it is not SOAP.
    pub xml: String,
    /// The other MIME parts, by their Content-ID.
    parts: HashMap<String, Vec<u8>>,
}

/// One error or warning in a response.
#[derive(Debug)]
pub struct RegistryError {
    /// Its errorCode.
    pub code: String,
    /// Its codeContext, which is the message for people.
    pub context: String,
    /// Its location, or nothing.
    pub location: String,
    /// Whether its severity is Warning.
    pub is_warning: bool,
}

fn split<'a>(bytes: &'a [u8], separator: &str) -> Option<(&'a [u8], &'a [u8])> {
    let at = memchr::memmem::find(bytes, separator.as_bytes())?;
    Some((&bytes[..at], &bytes[at + separator.len()..]))
}

/// The parts of a multipart body, by their Content-ID with its angle brackets.
fn mime_parts(body: &[u8], boundary: &str) -> HashMap<String, Vec<u8>> {
    let mut parts = HashMap::new();
    let mut rest = body
        .strip_prefix(format!("--{boundary}").as_bytes())
        .unwrap();
    while rest != b"--\r\n" {
        let (part, after) = split(rest, &format!("\r\n--{boundary}")).expect("a closing boundary");
        let (head, content) = split(part, "\r\n\r\n").unwrap();
        let mut headers = std::str::from_utf8(head).unwrap().lines();
        let id = headers
            .find_map(|line| line.strip_prefix("Content-ID: "))
            .unwrap();
        parts.insert(id.to_owned(), content.to_vec());
        rest = after;
    }
    parts
}

/// What follows the last colon of a URN or a qualified name.
fn last_word(name: &str) -> String {
    name.rsplit(':').next().unwrap().to_owned()
}

/// The first element under `node` with this local name.
fn descendant<'a, 'input>(node: Node<'a, 'input>, name: &str) -> Option<Node<'a, 'input>> {
    node.descendants()
        .find(|node| node.tag_name().name() == name)
}

impl Soap {
    /// Reads a message from its HTTP body. It is strict about MIME, since the gateway must be.
    pub fn read(http: u16, path: &str, headers: HeaderMap, body: &[u8]) -> Self {
        let mut soap = Self {
            http,
            path: path.to_owned(),
            headers,
            xml: String::new(),
            parts: HashMap::new(),
        };
        let content_type = soap.content_type();
        let parameter = |name: &str| text_between(&content_type, &format!(" {name}=\""), "\"");
        let root = match parameter("boundary") {
            Some(boundary) => {
                soap.parts = mime_parts(body, boundary);
                soap.parts.remove(parameter("start").unwrap()).unwrap()
            }
            None => body.to_vec(),
        };
        soap.xml = String::from_utf8(root).unwrap();
        soap.record();
        soap
    }

    /// Reads a response to its end.
    pub async fn from_response(response: reqwest::Response) -> reqwest::Result<Self> {
        let status = response.status().as_u16();
        let headers = response.headers().clone();
        let body = response.bytes().await?;
        Ok(Self::read(status, "", headers, &body))
    }

    /// Keeps each message for the schema check in interoperability/corpus.rs.
    fn record(&self) {
        let Some(directory) = std::env::var_os("XCA_RECORD") else {
            return;
        };
        let is_xds = self.content_type().contains("soap+xml")
            && self.fault().is_none()
            && !self.action().contains("hl7");
        if !is_xds {
            return;
        }
        // The schemas expect base64 where MTOM has a reference.
        let mut xml = self.xml.clone();
        for range in self.map("Include", |include| include.range()) {
            xml = xml.replace(&self.xml[range], "aGk=");
        }
        let name = format!("{} {}.xml", last_word(&self.action()), uuid::Uuid::new_v4());
        std::fs::write(std::path::Path::new(&directory).join(name), xml).unwrap();
    }

    /// The Content-Type header, or nothing.
    pub fn content_type(&self) -> String {
        self.headers
            .get("content-type")
            .map(|value| value.to_str().unwrap().to_owned())
            .unwrap_or_default()
    }

    /// Whether it came as a multipart body.
    pub fn is_mtom(&self) -> bool {
        self.content_type().starts_with("multipart/related")
    }

    fn parse(&self) -> Document<'_> {
        Document::parse(&self.xml)
            .unwrap_or_else(|error| panic!("{error}: HTTP {} {}", self.http, self.xml))
    }

    /// Applies `read` to every element with this local name.
    pub fn map<T>(&self, name: &str, read: impl Fn(Node<'_, '_>) -> T) -> Vec<T> {
        self.parse()
            .descendants()
            .filter(|node| node.tag_name().name() == name)
            .map(read)
            .collect()
    }

    /// The text of every element with this local name.
    pub fn texts(&self, name: &str) -> Vec<String> {
        self.map(name, |node| node.text().unwrap_or_default().to_owned())
    }

    /// The text of the first element with this local name.
    pub fn text(&self, name: &str) -> Option<String> {
        self.texts(name).into_iter().next()
    }

    /// The values of an attribute, on the elements with this local name that have it.
    pub fn attributes(&self, name: &str, attribute: &str) -> Vec<String> {
        self.map(name, |node| node.attribute(attribute).map(str::to_owned))
            .into_iter()
            .flatten()
            .collect()
    }

    /// Its WS-Addressing Action.
    pub fn action(&self) -> String {
        self.text("Action").unwrap()
    }

    /// Its WS-Addressing MessageID.
    pub fn message_id(&self) -> String {
        self.text("MessageID").unwrap()
    }

    /// An attribute of its AdhocQueryResponse or RegistryResponse.
    fn response_attribute(&self, attribute: &str) -> Option<String> {
        ["AdhocQueryResponse", "RegistryResponse"]
            .iter()
            .find_map(|name| self.attributes(name, attribute).pop())
    }

    /// The last word of its status, such as `PartialSuccess`.
    pub fn status(&self) -> String {
        let status = self.response_attribute("status");
        last_word(&status.unwrap_or_else(|| panic!("no status in {}", self.xml)))
    }

    /// The requestId by which Deferred Results name their request.
    pub fn request_id(&self) -> Option<String> {
        self.response_attribute("requestId")
    }

    /// What results must name: a query's id, or a retrieve's MessageID.
    pub fn correlation_id(&self) -> String {
        self.attributes("AdhocQueryRequest", "id")
            .pop()
            .unwrap_or_else(|| self.message_id())
    }

    /// Its errors and warnings, in order.
    pub fn errors(&self) -> Vec<RegistryError> {
        self.map("RegistryError", |node| {
            let attribute = |name| node.attribute(name).unwrap_or_default().to_owned();
            RegistryError {
                code: attribute("errorCode"),
                context: attribute("codeContext"),
                location: attribute("location"),
                is_warning: attribute("severity").ends_with("Warning"),
            }
        })
    }

    /// The codes of its errors and warnings, in order.
    pub fn codes(&self) -> Vec<String> {
        self.errors().into_iter().map(|error| error.code).collect()
    }

    /// The status and the error codes in one string, such as `Failure XDSRegistryError`.
    pub fn outcome(&self) -> String {
        [vec![self.status()], self.codes()].concat().join(" ")
    }

    /// The innermost code of a fault, without its prefix.
    pub fn fault(&self) -> Option<String> {
        let codes = self.map("Code", |code| {
            code.descendants()
                .filter_map(|node| node.text())
                .next_back()
                .map(str::to_owned)
        });
        let code = codes.first()?.as_ref()?;
        Some(last_word(code))
    }

    /// The values of every slot with this name, or `None` if there is no such slot.
    pub fn slot(&self, name: &str) -> Option<Vec<String>> {
        let document = self.parse();
        let mut slots = document
            .descendants()
            .filter(|node| node.tag_name().name() == "Slot" && node.attribute("name") == Some(name))
            .peekable();
        slots.peek()?;
        let values = slots
            .flat_map(|slot| slot.descendants())
            .filter(Node::is_text)
            .map(|text| text.text().unwrap().trim().to_owned())
            .filter(|text| !text.is_empty());
        Some(values.collect())
    }

    /// Whether it says that more results will follow.
    pub fn is_deferred(&self) -> bool {
        self.slot("DeferredProcessingRequired").is_some()
    }

    /// The estimated time of completion that it gives, in DTM.
    pub fn estimate(&self) -> Option<String> {
        self.slot("DeferredProcessingEstimatedCompletion")?.pop()
    }

    /// The uniqueIds of its entries, sorted.
    pub fn entries(&self) -> Vec<String> {
        let mut ids = Vec::new();
        for node in self.parse().descendants() {
            if node.tag_name().name() == "ExternalIdentifier"
                && node.attribute("identificationScheme") == Some(super::ENTRY_UNIQUE_ID)
                && let Some(id) = node.attribute("value")
            {
                ids.push(id.to_owned());
            }
        }
        ids.sort();
        ids
    }

    /// The uniqueId and content of its documents.
    pub fn document_bytes(&self) -> Vec<(String, Vec<u8>)> {
        self.map("DocumentResponse", |response| {
            let id = descendant(response, "DocumentUniqueId").unwrap();
            (id.text().unwrap().to_owned(), self.content_of(response))
        })
    }

    /// The content of its first document.
    pub fn first_document(&self) -> Vec<u8> {
        let (_, content) = self.document_bytes().remove(0);
        content
    }

    /// The content of a DocumentResponse, from the MIME part that it names or else from its base64.
    fn content_of(&self, response: Node<'_, '_>) -> Vec<u8> {
        if let Some(include) = descendant(response, "Include") {
            let id = &include.attribute("href").unwrap()["cid:".len()..];
            return self.parts[&format!("<{id}>")].clone();
        }
        let document = descendant(response, "Document").unwrap();
        STANDARD
            .decode(document.text().unwrap_or_default())
            .unwrap()
    }

    /// The uniqueIds of its documents, sorted. Each must have the content that [`super::content`] gives it.
    pub fn documents(&self) -> Vec<String> {
        let mut ids = Vec::new();
        for (id, bytes) in self.document_bytes() {
            assert_eq!(String::from_utf8(bytes).unwrap(), super::content(&id));
            ids.push(id);
        }
        ids.sort();
        ids
    }

    /// Its entries or its documents, whichever it has.
    pub fn results(&self) -> Vec<String> {
        [self.entries(), self.documents()].concat()
    }
}
