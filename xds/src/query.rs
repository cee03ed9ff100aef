//! Reads and writes the AdhocQueryRequest of ITI-18 and ITI-38, and interprets its parameters.

use serde::{Deserialize, Serialize};
use soap::xml::{Element, Fragment, Writer};
use unicode_normalization::UnicodeNormalization;

use crate::malformed::{at_most_one, exactly_one, expect_element, required_attribute};
use crate::{
    HomeCommunityId, Malformed, ParameterError, PatientId, Slot, StoredQuery, ns, parse_values,
    quote,
};

/// The attributes of a request that are passed on as they came.
const PASSED_ON_ATTRIBUTES: [&str; 5] = [
    "comment",
    "federated",
    "federation",
    "startIndex",
    "maxResults",
];

/// The form in which a query asks for its results. A variant's name is its spelling on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ReturnType {
    /// The results are whole objects.
    LeafClass,
    /// The results are references to objects.
    ObjectRef,
    /// This is the default of ebRS, but XDS lacks it. It is passed on, for a registry to refuse.
    RegistryObject,
    /// This is in ebRS, but XDS lacks it. It is passed on, for a registry to refuse.
    LeafClassWithRepositoryItem,
}

impl ReturnType {
    fn read(response_option: Element<'_>) -> Result<Self, Malformed> {
        match response_option.token("returnType").as_deref() {
            Some("LeafClass") => Ok(Self::LeafClass),
            Some("ObjectRef") => Ok(Self::ObjectRef),
            Some("RegistryObject") | None => Ok(Self::RegistryObject),
            Some("LeafClassWithRepositoryItem") => Ok(Self::LeafClassWithRepositoryItem),
            Some(_) => Err(Malformed::Value {
                name: "returnType",
                expected: "LeafClass or ObjectRef",
            }),
        }
    }
}

/// The part of a query's results that the requester asks for (ebRS 6.2).
pub(crate) struct Page {
    pub start_index: usize,
    /// The maximum number of results, which is `usize::MAX` if the request sets no limit.
    pub max_results: usize,
}

/// A request to run a stored query. It keeps what it does not interpret, in order to pass it on.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AdhocQueryRequest {
    /// The request's id, which Deferred Results name as their requestId.
    pub id: Option<String>,
    /// The id of the stored query.
    pub query_id: String,
    /// The community that the query is addressed to.
    pub home: Option<HomeCommunityId>,
    /// The form of the results.
    pub return_type: ReturnType,
    /// The query's parameters, in their order and spelling. A name may repeat.
    pub slots: Vec<Slot>,
    /// The names and values of those [`PASSED_ON_ATTRIBUTES`] that the request has.
    attributes: Vec<(String, String)>,
    /// The RequestSlotList, which is passed on unread.
    request_slots: Option<Fragment>,
    /// The children of AdhocQuery other than slots, which are passed on unread.
    query_children: Vec<Fragment>,
}

impl AdhocQueryRequest {
    /// Makes a request for whole objects, with `slots` as its parameters.
    pub fn new(query: StoredQuery, slots: Vec<Slot>) -> Self {
        Self {
            id: None,
            query_id: query.id().to_owned(),
            home: None,
            return_type: ReturnType::LeafClass,
            slots,
            attributes: Vec::new(),
            request_slots: None,
            query_children: Vec::new(),
        }
    }

    /// Reads an AdhocQueryRequest element.
    pub fn read(element: Element<'_>) -> Result<Self, Malformed> {
        expect_element(element, ns::QUERY, "AdhocQueryRequest")?;
        let query = exactly_one(element, ns::RIM, "AdhocQuery")?;
        let response_option = exactly_one(element, ns::QUERY, "ResponseOption")?;
        let return_type = ReturnType::read(response_option)?;
        refuse_unknown_children(element)?;
        let query_id = required_attribute(query, "id")?;

        let mut slots = Vec::new();
        let mut query_children = Vec::new();
        for child in query.children() {
            if child.name() == "Slot" {
                slots.push(Slot::read(child)?);
            } else {
                query_children.push(child.fragment());
            }
        }
        let request_slots = at_most_one(element, ns::RS, "RequestSlotList")?;
        Ok(Self {
            id: element.token("id"),
            query_id,
            home: query
                .token("home")
                .map(|home| HomeCommunityId::claimed(&home)),
            return_type,
            slots,
            attributes: passed_on_attributes(element),
            request_slots: request_slots.map(Element::fragment),
            query_children,
        })
    }

    /// Writes an AdhocQueryRequest element.
    pub fn write(&self, w: &mut Writer) {
        let mut tag = w
            .element("query:AdhocQueryRequest")
            .attribute("xmlns:query", ns::QUERY)
            .attribute("xmlns:rim", ns::RIM);
        for (name, value) in &self.attributes {
            tag = tag.attribute(name, value);
        }
        tag.optional("id", self.id.as_ref()).children(|w| {
            w.splice(&self.request_slots);
            self.write_response_option(w);
            self.write_adhoc_query(w);
        });
    }

    fn write_response_option(&self, w: &mut Writer) {
        w.element("query:ResponseOption")
            .attribute("returnType", format!("{:?}", self.return_type))
            // XDS always asks for composed objects (3.18.4.1.2.3.1).
            .attribute("returnComposedObjects", "true")
            .empty();
    }

    fn write_adhoc_query(&self, w: &mut Writer) {
        w.element("rim:AdhocQuery")
            .attribute("id", &self.query_id)
            .optional("home", self.home.as_ref())
            .children(|w| {
                for slot in &self.slots {
                    slot.write(w);
                }
                w.splice(&self.query_children);
            });
    }

    /// Returns the stored query that the request names, if it is a known one.
    pub fn stored_query(&self) -> Option<StoredQuery> {
        StoredQuery::from_id(&self.query_id)
    }

    /// Returns the page that the request's startIndex and maxResults ask for.
    pub(crate) fn page(&self) -> Page {
        let start_index = self.number_attribute("startIndex").unwrap_or(0);
        let max_results = match self.number_attribute("maxResults") {
            None | Some(0) => usize::MAX,
            Some(limit) => limit,
        };
        Page {
            start_index,
            max_results,
        }
    }

    fn number_attribute(&self, wanted: &str) -> Option<usize> {
        let (_, value) = self.attributes.iter().find(|(name, _)| name == wanted)?;
        value.parse().ok()
    }

    /// Returns a parameter's values in Unicode NFC, with one group for each slot that has any.
    ///
    /// The groups are ANDed, and the values within a group are ORed (3.18.4.1.2.3.5).
    pub fn groups(&self, name: &str) -> Result<Vec<Vec<String>>, ParameterError> {
        let mut groups = Vec::new();
        for slot in self.slots.iter().filter(|slot| slot.name == name) {
            let mut group = Vec::new();
            for value in &slot.values {
                let items =
                    parse_values(value).ok_or_else(|| ParameterError::Syntax(name.to_owned()))?;
                group.extend(items.iter().map(|item| item.nfc().collect::<String>()));
            }
            if !group.is_empty() {
                groups.push(group);
            }
        }
        Ok(groups)
    }

    /// Returns a parameter's values from all of its slots.
    pub fn values(&self, name: &str) -> Result<Vec<String>, ParameterError> {
        Ok(self.groups(name)?.concat())
    }

    /// Returns the value of a parameter that takes at most one.
    pub fn value(&self, name: &str) -> Result<Option<String>, ParameterError> {
        let mut values = self.values(name)?;
        if values.len() > 1 {
            Err(ParameterError::Surplus(name.to_owned()))
        } else {
            Ok(values.pop())
        }
    }

    /// Returns the name of the parameter that holds the patient id, if the query goes by patient.
    /// An unknown query does so if a parameter's name suggests it.
    fn patient_parameter(&self) -> Option<&str> {
        match self.stored_query() {
            Some(query) => query.patient_parameter(),
            None => self
                .slots
                .iter()
                .map(|slot| slot.name.as_str())
                .find(|name| is_patient_parameter(name)),
        }
    }

    /// Returns the patient id as text, or `None` if the query goes by identifier.
    pub fn patient_id(&self) -> Result<Option<String>, ParameterError> {
        let Some(name) = self.patient_parameter() else {
            return Ok(None);
        };
        match self.value(name)? {
            Some(id) if !id.is_empty() => Ok(Some(id)),
            _ => Err(ParameterError::Missing(name.to_owned())),
        }
    }

    /// Returns the parsed patient id, or `None` if the query goes by identifier.
    ///
    /// An id that cannot be parsed is an error, since looking it up as it stands would find
    /// nothing.
    pub fn patient(&self) -> Result<Option<PatientId>, ParameterError> {
        let Some(text) = self.patient_id()? else {
            return Ok(None);
        };
        match PatientId::parse_leniently(&text) {
            Some(patient) => Ok(Some(patient)),
            None => Err(ParameterError::Value {
                name: self.patient_parameter().unwrap_or_default().to_owned(),
                expected: "a patient id in the form id^^^&OID&ISO",
            }),
        }
    }

    /// Rewrites the patient id as `id^^^&OID&ISO`, the only form that every registry finds
    /// (TF-3 Table 4.2.3.1.7-2). An id that cannot be parsed stays as it is.
    pub fn normalize_patient_id(&mut self) {
        let Ok(Some(written)) = self.patient_id() else {
            return;
        };
        let Some(patient) = PatientId::parse_leniently(&written) else {
            return;
        };
        let exact = patient.to_string();
        if written != exact {
            self.set_patient_id(Some(&exact));
        }
    }

    /// Puts this id in every parameter that names the patient, or with `None` removes them all.
    pub fn set_patient_id(&mut self, id: Option<&str>) {
        let Some(id) = id else {
            self.slots.retain(|slot| !is_patient_parameter(&slot.name));
            return;
        };
        for slot in &mut self.slots {
            if is_patient_parameter(&slot.name) {
                slot.values = vec![quote(id)];
            }
        }
    }

    /// Returns the communities that `$targetCommunityIdList` names, if it names any (TF-1 18.2.6).
    pub fn target_communities(&self) -> Result<Option<Vec<HomeCommunityId>>, ParameterError> {
        const NAME: &str = "$targetCommunityIdList";
        match self.groups(NAME)?.as_slice() {
            [] => Ok(None),
            [listed] => {
                let homes = listed.iter().map(|home| HomeCommunityId::claimed(home));
                Ok(Some(homes.collect()))
            }
            _ => Err(ParameterError::Surplus(NAME.to_owned())),
        }
    }
}

fn is_patient_parameter(name: &str) -> bool {
    name.to_ascii_lowercase().ends_with("patientid")
}

/// Fails if the request has an unknown child, which might have been meant to narrow the query.
fn refuse_unknown_children(request: Element<'_>) -> Result<(), Malformed> {
    for child in request.children() {
        let is_known = child.is(ns::RS, "RequestSlotList")
            || child.is(ns::QUERY, "ResponseOption")
            || child.is(ns::RIM, "AdhocQuery");
        if !is_known {
            return Err(Malformed::unexpected(request, child));
        }
    }
    Ok(())
}

fn passed_on_attributes(request: Element<'_>) -> Vec<(String, String)> {
    let mut attributes = Vec::new();
    for name in PASSED_ON_ATTRIBUTES {
        if let Some(value) = request.token(name) {
            attributes.push((name.to_owned(), value));
        }
    }
    attributes
}
