//! The AdhocQueryRequest of ITI-18 and ITI-38.

use serde::{Deserialize, Serialize};
use soap::xml::{Element, Fragment, Writer};
use unicode_normalization::UnicodeNormalization;

use crate::error::{at_most_one, exactly_one, expect, required};
use crate::{
    HomeCommunityId, Malformed, ParameterError, PatientId, Slot, StoredQuery, ns, parse_values,
    quote,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ReturnType {
    LeafClass,
    ObjectRef,
    /// In ebRS but not in XDS. Passed on, for a registry to refuse.
    RegistryObject,
    LeafClassWithRepositoryItem,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AdhocQueryRequest {
    /// What Deferred Results name as their requestId.
    pub id: Option<String>,
    pub query_id: String,
    pub home: Option<HomeCommunityId>,
    pub return_type: ReturnType,
    /// In their order and spelling. A name may repeat.
    pub slots: Vec<Slot>,
    /// The rest, which we do not read but pass on.
    attributes: Vec<(String, String)>,
    request_slots: Option<Fragment>,
    query_children: Vec<Fragment>,
}

impl AdhocQueryRequest {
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

    pub fn read(element: Element<'_>) -> Result<Self, Malformed> {
        let request = expect(element, ns::QUERY, "AdhocQueryRequest")?;
        let query = exactly_one(request, ns::RIM, "AdhocQuery")?;
        let return_type = match exactly_one(request, ns::QUERY, "ResponseOption")?
            .token("returnType")
            .as_deref()
        {
            Some("LeafClass") => ReturnType::LeafClass,
            Some("ObjectRef") => ReturnType::ObjectRef,
            Some("RegistryObject") | None => ReturnType::RegistryObject,
            Some("LeafClassWithRepositoryItem") => ReturnType::LeafClassWithRepositoryItem,
            Some(_) => {
                return Err(Malformed::Value {
                    name: "returnType",
                    expected: "LeafClass or ObjectRef",
                });
            }
        };
        // What is skipped might have narrowed the query.
        let known = [
            (ns::RS, "RequestSlotList"),
            (ns::QUERY, "ResponseOption"),
            (ns::RIM, "AdhocQuery"),
        ];
        if let Some(child) = request
            .children()
            .find(|child| !known.contains(&(child.namespace(), child.name())))
        {
            return Err(Malformed::unexpected(request, child));
        }
        let passed_on = [
            "comment",
            "federated",
            "federation",
            "startIndex",
            "maxResults",
        ];
        let (slots, others): (Vec<_>, Vec<_>) =
            query.children().partition(|child| child.name() == "Slot");
        Ok(Self {
            id: request.token("id"),
            query_id: required(query, "id")?,
            home: query
                .token("home")
                .map(|home| HomeCommunityId::claimed(&home)),
            return_type,
            slots: slots
                .into_iter()
                .map(Slot::read)
                .collect::<Result<_, _>>()?,
            attributes: passed_on
                .iter()
                .filter_map(|&name| Some((name.to_owned(), request.token(name)?)))
                .collect(),
            request_slots: at_most_one(request, ns::RS, "RequestSlotList")?.map(Element::fragment),
            query_children: others.into_iter().map(Element::fragment).collect(),
        })
    }

    pub fn write(&self, w: &mut Writer) {
        let request = w
            .element("query:AdhocQueryRequest")
            .attribute("xmlns:query", ns::QUERY)
            .attribute("xmlns:rim", ns::RIM);
        let request = self
            .attributes
            .iter()
            .fold(request, |tag, (name, value)| tag.attribute(name, value));
        request.optional("id", self.id.as_ref()).children(|w| {
            w.splice(&self.request_slots);
            w.element("query:ResponseOption")
                .attribute("returnType", format!("{:?}", self.return_type))
                .attribute("returnComposedObjects", "true") // 3.18.4.1.2.3.1
                .empty();
            w.element("rim:AdhocQuery")
                .attribute("id", &self.query_id)
                .optional("home", self.home.as_ref())
                .children(|w| {
                    self.slots.iter().for_each(|slot| slot.write(w));
                    w.splice(&self.query_children);
                });
        });
    }

    pub fn stored_query(&self) -> Option<StoredQuery> {
        StoredQuery::from_id(&self.query_id)
    }

    /// The startIndex and the maxResults that the requester asked for (ebRS 6.2).
    pub(crate) fn page(&self) -> (usize, usize) {
        let number = |wanted| {
            self.attributes
                .iter()
                .find(|(name, _)| name == wanted)
                .and_then(|(_, value)| value.parse().ok())
        };
        (
            number("startIndex").unwrap_or(0),
            number("maxResults")
                .filter(|&most| most > 0)
                .unwrap_or(usize::MAX),
        )
    }

    /// The values of each slot with this name, in NFC. Slots are ANDed, values ORed (3.18.4.1.2.3.5).
    pub fn groups(&self, name: &str) -> Result<Vec<Vec<String>>, ParameterError> {
        let mut groups = Vec::new();
        for slot in self.slots.iter().filter(|slot| slot.name == name) {
            let lists: Option<Vec<_>> = slot
                .values
                .iter()
                .map(|value| parse_values(value))
                .collect();
            let items = lists
                .ok_or_else(|| ParameterError::Syntax(name.to_owned()))?
                .concat();
            groups.extend(
                (!items.is_empty())
                    .then(|| items.iter().map(|item| item.nfc().collect()).collect()),
            );
        }
        Ok(groups)
    }

    pub fn values(&self, name: &str) -> Result<Vec<String>, ParameterError> {
        Ok(self.groups(name)?.concat())
    }

    pub fn value(&self, name: &str) -> Result<Option<String>, ParameterError> {
        let mut values = self.values(name)?;
        if values.len() > 1 {
            Err(ParameterError::Surplus(name.to_owned()))
        } else {
            Ok(values.pop())
        }
    }

    /// A query that we do not know goes by patient if a parameter's name says so.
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

    /// The patient, unless this query goes by identifier.
    pub fn patient_id(&self) -> Result<Option<String>, ParameterError> {
        let Some(name) = self.patient_parameter() else {
            return Ok(None);
        };
        let id = self.value(name)?.filter(|id| !id.is_empty());
        id.map(Some)
            .ok_or_else(|| ParameterError::Missing(name.to_owned()))
    }

    /// The patient, unless this query goes by identifier. An id that cannot be read is an error,
    /// since looking it up as it stands would find nothing.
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

    /// Rewrites a patient id that has another form as `id^^^&OID&ISO`, the only one that every
    /// registry finds (TF-3 Table 4.2.3.1.7-2).
    pub fn normalize_patient_id(&mut self) {
        let (Ok(Some(written)), Ok(Some(patient))) = (self.patient_id(), self.patient()) else {
            return;
        };
        let exact = patient.to_string();
        if written != exact {
            self.set_patient_id(Some(&exact));
        }
    }

    /// Puts this id in every parameter that names the patient, or with `None` removes them all.
    pub fn set_patient_id(&mut self, id: Option<&str>) {
        self.slots
            .retain(|slot| id.is_some() || !is_patient_parameter(&slot.name));
        for slot in self
            .slots
            .iter_mut()
            .filter(|slot| is_patient_parameter(&slot.name))
        {
            slot.values = id.map(quote).into_iter().collect();
        }
    }

    /// The communities that `$targetCommunityIdList` names, if it names any (TF-1 18.2.6).
    pub fn target_communities(&self) -> Result<Option<Vec<HomeCommunityId>>, ParameterError> {
        const NAME: &str = "$targetCommunityIdList";
        let mut slots = self.groups(NAME)?;
        if slots.len() > 1 {
            return Err(ParameterError::Surplus(NAME.to_owned()));
        }
        let listed = slots.pop().unwrap_or_default();
        Ok((!listed.is_empty()).then(|| {
            listed
                .iter()
                .map(|home| HomeCommunityId::claimed(home))
                .collect()
        }))
    }
}

fn is_patient_parameter(name: &str) -> bool {
    name.to_ascii_lowercase().ends_with("patientid")
}
