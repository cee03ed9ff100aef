//! From registry objects to XML, in the schema's order.

use soap::xml::{Fragment, Writer};

use super::{Class, Details, RegistryObject};
use crate::{HomeCommunityId, ns};

fn object_type(name: &str) -> String {
    format!("urn:oasis:names:tc:ebxml-regrep:ObjectType:RegistryObject:{name}")
}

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
    pub fn fragment(&self) -> Fragment {
        Fragment::build(|w| self.write(w))
    }

    pub(crate) fn write(&self, w: &mut Writer) {
        let tag = match &self.class {
            Class::DocumentEntry {
                object_type,
                mime_type,
            } => w
                .element("rim:ExtrinsicObject")
                .attribute("objectType", object_type)
                .attribute("mimeType", mime_type),
            Class::SubmissionSet | Class::Folder | Class::Package => w
                .element("rim:RegistryPackage")
                .attribute("objectType", object_type("RegistryPackage")),
            Class::Association(link) => w
                .element("rim:Association")
                .attribute("objectType", object_type("Association"))
                .attribute("associationType", &link.kind)
                .attribute("sourceObject", &link.source)
                .attribute("targetObject", &link.target),
        };
        let tag = tag
            .attribute("xmlns:rim", ns::RIM)
            .attribute("id", &self.id)
            .optional("lid", self.lid.as_ref());
        tag.optional("home", self.home.as_ref())
            .optional("status", self.status.as_ref())
            .children(|w| {
                self.details.write(w);
                if let Some(version) = self.version {
                    w.element("rim:VersionInfo")
                        .attribute("versionName", version.to_string())
                        .empty();
                }
                for classification in &self.classifications {
                    w.element("rim:Classification")
                        .attribute("id", &classification.id)
                        .attribute("objectType", object_type("Classification"))
                        .attribute("classifiedObject", &self.id)
                        .optional("classificationScheme", classification.scheme.as_ref())
                        .optional("classificationNode", classification.node.as_ref())
                        .optional("nodeRepresentation", classification.representation.as_ref())
                        .children(|w| classification.details.write(w));
                }
                for identifier in &self.identifiers {
                    w.element("rim:ExternalIdentifier")
                        .attribute("id", &identifier.id)
                        .attribute("objectType", object_type("ExternalIdentifier"))
                        .attribute("registryObject", &self.id)
                        .attribute("identificationScheme", &identifier.scheme)
                        .attribute("value", &identifier.value)
                        .children(|w| identifier.details.write(w));
                }
            });
    }
}

impl Details {
    fn write(&self, w: &mut Writer) {
        self.slots.iter().for_each(|slot| slot.write(w));
        for (name, strings) in [
            ("rim:Name", &self.name),
            ("rim:Description", &self.description),
        ] {
            if strings.is_empty() {
                continue;
            }
            w.element(name).children(|w| {
                for string in strings {
                    let tag = w
                        .element("rim:LocalizedString")
                        .optional("xml:lang", string.lang.as_ref());
                    tag.optional("charset", string.charset.as_ref())
                        .attribute("value", &string.value)
                        .empty();
                }
            });
        }
    }
}
