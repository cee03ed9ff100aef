//! Submission requests: ITI-41, 42, 57, 61, 62 and 92.

use soap::xml::{Element, Writer};
use soap::{Attachment, Attachments};

use crate::error::{exactly_one, expect, required};
use crate::rim::RegistryObject;
use crate::{Malformed, ns};

/// The RegistryObjectList of a SubmitObjectsRequest.
pub fn submitted_objects(request: Element<'_>) -> Result<Element<'_>, Malformed> {
    exactly_one(
        expect(request, ns::LCM, "SubmitObjectsRequest")?,
        ns::RIM,
        "RegistryObjectList",
    )
}

pub fn write_submit_objects(w: &mut Writer, objects: &[RegistryObject]) {
    w.element("lcm:SubmitObjectsRequest")
        .attribute("xmlns:lcm", ns::LCM)
        .attribute("xmlns:rim", ns::RIM)
        .children(|w| {
            w.element("rim:RegistryObjectList")
                .children(|w| objects.iter().for_each(|object| object.write(w)));
        });
}

/// The body of ITI-41.
pub struct ProvideAndRegister<'a> {
    pub objects: Element<'a>,
    /// Each with the id of its DocumentEntry.
    pub documents: Vec<(String, Element<'a>)>,
}

impl<'a> ProvideAndRegister<'a> {
    pub fn read(body: Element<'a>) -> Result<Self, Malformed> {
        let request = expect(body, ns::XDS, "ProvideAndRegisterDocumentSetRequest")?;
        let documents = request
            .children_named(ns::XDS, "Document")
            .map(|document| Ok((required(document, "id")?, document)));
        Ok(Self {
            objects: submitted_objects(exactly_one(request, ns::LCM, "SubmitObjectsRequest")?)?,
            documents: documents.collect::<Result<_, _>>()?,
        })
    }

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

/// The ids that an ITI-62 request names (3.62.4.1.2).
pub fn read_remove_objects(body: Element<'_>) -> Result<Vec<String>, Malformed> {
    let request = expect(body, ns::LCM, "RemoveObjectsRequest")?;
    if let Some(query) = request.child(ns::RIM, "AdhocQuery") {
        return Err(Malformed::unexpected(request, query));
    }
    let list = exactly_one(request, ns::RIM, "ObjectRefList")?;
    let ids: Result<Vec<_>, _> = list
        .children()
        .map(|child| required(expect(child, ns::RIM, "ObjectRef")?, "id"))
        .collect();
    Some(ids?)
        .filter(|ids| !ids.is_empty())
        .ok_or_else(|| Malformed::missing(list, "ObjectRef"))
}
