//! Reads what the gateway sends, with another XML parser than its own.

use std::collections::HashMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::HeaderMap;
use roxmltree::{Document, Node};

#[derive(Clone, Debug)]
pub struct Soap {
    /// The status of a response.
    pub http: u16,
    /// The path of a request.
    pub path: String,
    pub headers: HeaderMap,
    pub xml: String,
    parts: HashMap<String, Vec<u8>>,
}

#[derive(Debug)]
pub struct RegistryError {
    pub code: String,
    pub context: String,
    pub location: String,
    pub is_warning: bool,
}

fn split<'a>(bytes: &'a [u8], separator: &str) -> Option<(&'a [u8], &'a [u8])> {
    let at = memchr::memmem::find(bytes, separator.as_bytes())?;
    Some((&bytes[..at], &bytes[at + separator.len()..]))
}

impl Soap {
    /// Strict about MIME, since the gateway must be.
    pub fn read(http: u16, path: &str, headers: HeaderMap, body: &[u8]) -> Self {
        let mut soap = Self {
            http,
            path: path.to_owned(),
            headers,
            xml: String::new(),
            parts: HashMap::new(),
        };
        let content_type = soap.content_type();
        let parameter = |name: &str| {
            Some(
                content_type
                    .split_once(&format!(" {name}=\""))?
                    .1
                    .split('"')
                    .next()?
                    .to_owned(),
            )
        };
        let mut root = body.to_vec();
        if let Some(boundary) = parameter("boundary") {
            let mut rest = body
                .strip_prefix(format!("--{boundary}").as_bytes())
                .unwrap();
            while rest != b"--\r\n" {
                let (part, after) =
                    split(rest, &format!("\r\n--{boundary}")).expect("a closing boundary");
                let (head, content) = split(part, "\r\n\r\n").unwrap();
                let id = std::str::from_utf8(head)
                    .unwrap()
                    .lines()
                    .find_map(|line| line.strip_prefix("Content-ID: "))
                    .unwrap();
                soap.parts.insert(id.to_owned(), content.to_vec());
                rest = after;
            }
            root = soap.parts.remove(&parameter("start").unwrap()).unwrap();
        }
        soap.xml = String::from_utf8(root).unwrap();
        soap.record();
        soap
    }

    /// Keeps each message for the schema check in interoperability/corpus.rs.
    fn record(&self) {
        let Some(directory) = std::env::var_os("XCA_RECORD") else {
            return;
        };
        if self.content_type().contains("soap+xml")
            && self.fault().is_none()
            && !self.action().contains("hl7")
        {
            let inline =
                |xml: String, range: std::ops::Range<usize>| xml.replace(&self.xml[range], "aGk=");
            let xml = self
                .map("Include", |include| include.range())
                .into_iter()
                .fold(self.xml.clone(), inline);
            let name = format!(
                "{} {}.xml",
                self.action().rsplit(':').next().unwrap(),
                uuid::Uuid::new_v4()
            );
            std::fs::write(std::path::Path::new(&directory).join(name), xml).unwrap();
        }
    }

    pub fn content_type(&self) -> String {
        self.headers
            .get("content-type")
            .map(|value| value.to_str().unwrap().to_owned())
            .unwrap_or_default()
    }

    pub fn is_mtom(&self) -> bool {
        self.content_type().starts_with("multipart/related")
    }

    /// Something of every element with this local name.
    pub fn map<T>(&self, name: &str, read: impl Fn(Node<'_, '_>) -> T) -> Vec<T> {
        let document = Document::parse(&self.xml)
            .unwrap_or_else(|error| panic!("{error}: HTTP {} {}", self.http, self.xml));
        document
            .descendants()
            .filter(|node| node.tag_name().name() == name)
            .map(read)
            .collect()
    }

    pub fn texts(&self, name: &str) -> Vec<String> {
        self.map(name, |node| node.text().unwrap_or_default().to_owned())
    }

    pub fn text(&self, name: &str) -> Option<String> {
        self.texts(name).into_iter().next()
    }

    pub fn attributes(&self, name: &str, attribute: &str) -> Vec<String> {
        self.map(name, |node| node.attribute(attribute).map(str::to_owned))
            .into_iter()
            .flatten()
            .collect()
    }

    pub fn action(&self) -> String {
        self.text("Action").unwrap()
    }

    pub fn message_id(&self) -> String {
        self.text("MessageID").unwrap()
    }

    fn head(&self, attribute: &str) -> Option<String> {
        ["AdhocQueryResponse", "RegistryResponse"]
            .iter()
            .find_map(|name| self.attributes(name, attribute).pop())
    }

    pub fn status(&self) -> String {
        self.head("status")
            .unwrap_or_else(|| panic!("no status in {}", self.xml))
            .rsplit(':')
            .next()
            .unwrap()
            .to_owned()
    }

    pub fn request_id(&self) -> Option<String> {
        self.head("requestId")
    }

    /// What results must name: a query's id, or a retrieve's MessageID.
    pub fn correlation_id(&self) -> String {
        self.attributes("AdhocQueryRequest", "id")
            .pop()
            .unwrap_or_else(|| self.message_id())
    }

    pub fn errors(&self) -> Vec<RegistryError> {
        self.map("RegistryError", |node| {
            let [code, context, location, severity] =
                ["errorCode", "codeContext", "location", "severity"]
                    .map(|name| node.attribute(name).unwrap_or_default().to_owned());
            RegistryError {
                code,
                context,
                location,
                is_warning: severity.ends_with("Warning"),
            }
        })
    }

    pub fn codes(&self) -> Vec<String> {
        self.errors().into_iter().map(|error| error.code).collect()
    }

    /// The status and the error codes, in one string.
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
        Some(codes.into_iter().next()??.rsplit(':').next()?.to_owned())
    }

    /// The values of every slot with this name.
    pub fn slot(&self, name: &str) -> Option<Vec<String>> {
        let values = |slot: Node<'_, '_>| {
            slot.descendants()
                .filter(Node::is_text)
                .map(|text| text.text().unwrap().trim().to_owned())
                .filter(|text| !text.is_empty())
                .collect::<Vec<_>>()
        };
        self.map("Slot", |slot| {
            (slot.attribute("name") == Some(name)).then(|| values(slot))
        })
        .into_iter()
        .flatten()
        .reduce(|a, b| [a, b].concat())
    }

    pub fn is_deferred(&self) -> bool {
        self.slot("DeferredProcessingRequired").is_some()
    }

    pub fn estimate(&self) -> Option<String> {
        self.slot("DeferredProcessingEstimatedCompletion")?.pop()
    }

    /// The uniqueIds of its entries, sorted.
    pub fn entries(&self) -> Vec<String> {
        let unique_id = |node: Node<'_, '_>| {
            node.attribute("value")
                .filter(|_| node.attribute("identificationScheme") == Some(super::ENTRY_UNIQUE_ID))
                .map(str::to_owned)
        };
        let mut ids: Vec<_> = self
            .map("ExternalIdentifier", unique_id)
            .into_iter()
            .flatten()
            .collect();
        ids.sort();
        ids
    }

    /// The uniqueId and content of its documents.
    pub fn document_bytes(&self) -> Vec<(String, Vec<u8>)> {
        self.map("DocumentResponse", |response| {
            let child = |name| {
                response
                    .descendants()
                    .find(|node| node.tag_name().name() == name)
            };
            let content = match child("Include") {
                Some(include) => {
                    self.parts[&format!("<{}>", &include.attribute("href").unwrap()[4..])].clone()
                }
                None => STANDARD
                    .decode(child("Document").unwrap().text().unwrap_or_default())
                    .unwrap(),
            };
            (
                child("DocumentUniqueId")
                    .unwrap()
                    .text()
                    .unwrap()
                    .to_owned(),
                content,
            )
        })
    }

    /// The uniqueIds of its documents, sorted. Each must have the content that [`super::content`] gives it.
    pub fn documents(&self) -> Vec<String> {
        let checked = |(id, bytes): (String, Vec<u8>)| {
            assert_eq!(String::from_utf8(bytes).unwrap(), super::content(&id));
            id
        };
        let mut ids: Vec<_> = self.document_bytes().into_iter().map(checked).collect();
        ids.sort();
        ids
    }

    /// Its entries or its documents, whichever it has.
    pub fn results(&self) -> Vec<String> {
        [self.entries(), self.documents()].concat()
    }
}
