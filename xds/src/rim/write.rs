//! Writes registry objects as XML, with their children in the schema's order.

use soap::xml::{Fragment, Tag, Writer};

use super::{Class, Classification, Details, ExternalIdentifier, LocalizedString, RegistryObject};
use crate::{HomeCommunityId, ns};

/// Builds an ObjectRef to the object with this id.
pub fn object_ref(id: &str, home: Option<&HomeCommunityId>) -> Fragment {
    Fragment::build(|w| {
        w.element("rim:ObjectRef")
            .attribute("xmlns:rim", ns::RIM)
            .attribute("id", id)
            .optional("home", home)
            .empty()
    })
}

impl RegistryObject {
    /// Writes the object as a fragment that can be spliced into a message.
    pub fn fragment(&self) -> Fragment {
        Fragment::build(|w| self.write(w))
    }

    pub(crate) fn write(&self, w: &mut Writer) {
        self.class
            .start_tag(w)
            .attribute("xmlns:rim", ns::RIM)
            .attribute("id", &self.id)
            .optional("lid", self.lid.as_ref())
            .optional("home", self.home.as_ref())
            .optional("status", self.status.as_ref())
            .children(|w| self.write_children(w));
    }

    fn write_children(&self, w: &mut Writer) {
        self.details.write(w);
        if let Some(version) = self.version {
            w.element("rim:VersionInfo")
                .attribute("versionName", version.to_string())
                .empty();
        }
        for classification in &self.classifications {
            classification.write(w, &self.id);
        }
        for identifier in &self.identifiers {
            identifier.write(w, &self.id);
        }
    }
}

impl Class {
    /// Starts the element for this class, with the attributes that only this class has.
    fn start_tag<'w>(&self, w: &'w mut Writer) -> Tag<'w> {
        match self {
            Self::DocumentEntry {
                object_type,
                mime_type,
            } => w
                .element("rim:ExtrinsicObject")
                .attribute("objectType", object_type)
                .attribute("mimeType", mime_type),
            Self::SubmissionSet | Self::Folder | Self::Package => w
                .element("rim:RegistryPackage")
                .attribute("objectType", object_type_urn("RegistryPackage")),
            Self::Association(link) => w
                .element("rim:Association")
                .attribute("objectType", object_type_urn("Association"))
                .attribute("associationType", &link.kind)
                .attribute("sourceObject", &link.source)
                .attribute("targetObject", &link.target),
        }
    }
}

impl Classification {
    fn write(&self, w: &mut Writer, owner_id: &str) {
        w.element("rim:Classification")
            .attribute("id", &self.id)
            .attribute("objectType", object_type_urn("Classification"))
            .attribute("classifiedObject", owner_id)
            .optional("classificationScheme", self.scheme.as_ref())
            .optional("classificationNode", self.node.as_ref())
            .optional("nodeRepresentation", self.representation.as_ref())
            .children(|w| self.details.write(w));
    }
}

impl ExternalIdentifier {
    fn write(&self, w: &mut Writer, owner_id: &str) {
        w.element("rim:ExternalIdentifier")
            .attribute("id", &self.id)
            .attribute("objectType", object_type_urn("ExternalIdentifier"))
            .attribute("registryObject", owner_id)
            .attribute("identificationScheme", &self.scheme)
            .attribute("value", &self.value)
            .children(|w| self.details.write(w));
    }
}

impl Details {
    fn write(&self, w: &mut Writer) {
        for slot in &self.slots {
            slot.write(w);
        }
        write_localized_strings(w, "rim:Name", &self.name);
        write_localized_strings(w, "rim:Description", &self.description);
    }
}

/// Writes the strings inside an element with this name, unless there are none.
fn write_localized_strings(w: &mut Writer, name: &'static str, strings: &[LocalizedString]) {
    if strings.is_empty() {
        return;
    }
    w.element(name).children(|w| {
        for string in strings {
            w.element("rim:LocalizedString")
                .optional("xml:lang", string.lang.as_ref())
                .optional("charset", string.charset.as_ref())
                .attribute("value", &string.value)
                .empty();
        }
    });
}

fn object_type_urn(name: &str) -> String {
    format!("urn:oasis:names:tc:ebxml-regrep:ObjectType:RegistryObject:{name}")
}
