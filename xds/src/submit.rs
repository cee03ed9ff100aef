//! Reads and writes the requests that change a registry: ITI-41, 42, 57, 61, 62 and 92.

use soap::xml::{Element, Writer};
use soap::{Attachment, Attachments};

use crate::malformed::{exactly_one, expect_element, required_attribute};
use crate::rim::RegistryObject;
use crate::{Malformed, ns};

/// Returns the RegistryObjectList of a SubmitObjectsRequest.
pub fn submitted_objects(request: Element<'_>) -> Result<Element<'_>, Malformed> {
    expect_element(request, ns::LCM, "SubmitObjectsRequest")?;
    exactly_one(request, ns::RIM, "RegistryObjectList")
}

/// Writes a SubmitObjectsRequest that holds `objects`.
pub fn write_submit_objects(w: &mut Writer, objects: &[RegistryObject]) {
    w.element("lcm:SubmitObjectsRequest")
        .attribute("xmlns:lcm", ns::LCM)
        .attribute("xmlns:rim", ns::RIM)
        .children(|w| write_object_list(w, objects));
}

fn write_object_list(w: &mut Writer, objects: &[RegistryObject]) {
    w.element("rim:RegistryObjectList").children(|w| {
        for object in objects {
            object.write(w);
        }
    });
}

/// The body of a Provide and Register Document Set-b request (ITI-41).
pub struct ProvideAndRegister<'a> {
    /// The RegistryObjectList.
    pub objects: Element<'a>,
    /// The Document elements, each after the id of its DocumentEntry.
    pub documents: Vec<(String, Element<'a>)>,
}

impl<'a> ProvideAndRegister<'a> {
    /// Reads a ProvideAndRegisterDocumentSetRequest.
    pub fn read(body: Element<'a>) -> Result<Self, Malformed> {
        expect_element(body, ns::XDS, "ProvideAndRegisterDocumentSetRequest")?;
        let submission = exactly_one(body, ns::LCM, "SubmitObjectsRequest")?;
        let objects = submitted_objects(submission)?;
        let mut documents = Vec::new();
        for document in body.children_named(ns::XDS, "Document") {
            let entry_id = required_attribute(document, "id")?;
            documents.push((entry_id, document));
        }
        Ok(Self { objects, documents })
    }

    /// Writes a ProvideAndRegisterDocumentSetRequest. Each document comes with the id of its
    /// DocumentEntry.
    pub fn write(
        w: &mut Writer,
        attachments: &mut Attachments,
        objects: &[RegistryObject],
        documents: Vec<(String, Attachment)>,
    ) {
        w.element("xds:ProvideAndRegisterDocumentSetRequest")
            .attribute("xmlns:xds", ns::XDS)
            .children(|w| {
                write_submit_objects(w, objects);
                for (id, content) in documents {
                    w.element("xds:Document")
                        .attribute("id", id)
                        .children(|w| attachments.include(w, content));
                }
            });
    }
}

/// Reads the ids of the objects that an ITI-62 request removes (3.62.4.1.2).
pub fn read_remove_objects(body: Element<'_>) -> Result<Vec<String>, Malformed> {
    expect_element(body, ns::LCM, "RemoveObjectsRequest")?;
    if let Some(query) = body.child(ns::RIM, "AdhocQuery") {
        return Err(Malformed::unexpected(body, query));
    }
    let list = exactly_one(body, ns::RIM, "ObjectRefList")?;
    let mut ids = Vec::new();
    for reference in list.children() {
        expect_element(reference, ns::RIM, "ObjectRef")?;
        ids.push(required_attribute(reference, "id")?);
    }
    if ids.is_empty() {
        return Err(Malformed::missing(list, "ObjectRef"));
    }
    Ok(ids)
}
