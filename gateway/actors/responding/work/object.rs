//! A registry object in a work item.

use deferred_store::Exchange;
use soap::xml::Fragment;
use xds::rim::{RegistryObject, object_ref};
use xds::{Request, ReturnType};

use crate::actors::summary::Entry;

/// A registry object as the backend returned it, and what can be read from it.
#[derive(Clone)]
pub struct Object {
    pub xml: Fragment,
    pub id: String,
    /// Whether it is only an ObjectRef.
    pub is_reference: bool,
    pub metadata: Option<RegistryObject>,
}

impl Object {
    /// Reads the fragments, and skips any that cannot be parsed.
    pub fn read_all(fragments: &[Fragment]) -> Vec<Self> {
        fragments.iter().filter_map(Self::read).collect()
    }

    pub fn read(xml: &Fragment) -> Option<Self> {
        let document = xml.parse().ok()?;
        let root = document.root();
        Some(Self {
            xml: xml.clone(),
            id: root.token("id").unwrap_or_default(),
            is_reference: root.name() == "ObjectRef",
            metadata: RegistryObject::salvage(root),
        })
    }

    /// Its metadata, if it is a DocumentEntry.
    pub fn entry(&self) -> Option<&RegistryObject> {
        self.metadata
            .as_ref()
            .filter(|metadata| metadata.is_entry())
    }

    /// Its uniqueId, if it is a DocumentEntry.
    pub fn unique_id(&self) -> Option<&str> {
        self.entry()?.unique_id()
    }

    /// A fingerprint of all that staff are shown of an entry. It identifies the entry even in a
    /// backend that makes new entryUUIDs for each answer.
    pub fn appearance(&self) -> Option<String> {
        self.entry().map(|entry| Entry::from(entry).appearance())
    }

    /// Returns the object in the form that the query's returnType asks for. An object without
    /// metadata only accompanies a hit, and gets no ObjectRef.
    pub fn in_return_type(&self, exchange: &Exchange) -> Option<Fragment> {
        if !wants_references(exchange) {
            return Some(self.xml.clone());
        }
        let home = exchange.legs().first().map(|leg| &leg.community);
        self.metadata.as_ref().map(|_| object_ref(&self.id, home))
    }
}

/// Whether the exchange's query has the returnType ObjectRef.
pub fn wants_references(exchange: &Exchange) -> bool {
    let query = exchange.request.as_ref().and_then(Request::query);
    query.is_some_and(|query| query.return_type == ReturnType::ObjectRef)
}
