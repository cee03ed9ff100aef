//! Prepares one source's response for merging with the others (3.38.4.1.3, 3.39.4.1.3).

use std::collections::{BTreeMap, HashMap};

use soap::xml::{Element, Fragment, trim};

use crate::defects::Defect;
use crate::deferral::ESTIMATE_SLOT;
use crate::mentions::DocumentIndex;
use crate::{
    Answer, DocumentRequest, DocumentResponse, ErrorCode, HomeCommunityId, RegistryError, Request,
    Response, Results, Status, ns,
};

/// Whether a partner may answer for the community that one of its objects names as `home`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Authority {
    /// The partner answers for the community, so the object is kept.
    Its,
    /// The community is ours or another partner's, so the object is left out with an error.
    Others,
    /// The community is not known here, so the object is kept with a warning.
    Unknown,
}

impl<'a> Response<'a> {
    /// Takes a partner's response as an Initiating Gateway does, checking each object's `home`.
    ///
    /// `partner` is the partner's name in errors, and `home` is its community. `authority` judges
    /// any other `home` that an object has. `requested` holds those of the request's documents
    /// that this partner was asked for.
    pub fn from_partner(
        self,
        partner: &str,
        home: &HomeCommunityId,
        authority: impl Fn(&HomeCommunityId) -> Authority,
        request: &Request,
        requested: &[DocumentRequest],
    ) -> Answer<Element<'a>> {
        let mut answer = self.answer_without_objects(partner, Some(home), request, requested);
        let results = &mut answer.results;
        if requested.is_empty() {
            // A query does not fail because one community does not know the patient.
            results
                .errors
                .retain(|error| !error.has_code(ErrorCode::XDSUnknownPatientId));
        }

        let mut home_check = HomeCheck::new(partner, home);
        for object in self.objects {
            if let Some(fragment) = home_check.admit(object, &authority) {
                results.objects.push(fragment);
            }
        }
        home_check.report(&mut results.errors);
        answer
    }

    /// Takes the response of this community's registry or repository as a gateway does, stamping
    /// `home` on its objects and errors. `source` is the backend's name in errors.
    pub fn from_backend(
        self,
        source: &str,
        home: &HomeCommunityId,
        request: &Request,
    ) -> Answer<Element<'a>> {
        let mut answer =
            self.answer_without_objects(source, Some(home), request, request.documents());
        let stamped = self
            .objects
            .into_iter()
            .map(|object| stamp_object(object, home));
        answer.results.objects.extend(stamped);
        stamp_errors(&mut answer.results.errors, home, request.documents());
        answer
    }

    /// Takes a response as a Document Consumer does: its objects stay as they came, and whatever
    /// contradicts itself becomes an error.
    pub fn for_consumer(self, request: &Request) -> Answer<Element<'a>> {
        let mut answer =
            self.answer_without_objects("the server", None, request, request.documents());
        let fragments = self.objects.into_iter().map(Element::fragment);
        answer.results.objects.extend(fragments);
        answer.results.succeeded = self.head.status == Status::PartialSuccess;
        answer
    }

    /// Makes an answer of everything but the objects: the source's errors, slots and deferral, the
    /// requested documents, and an error for each defect.
    fn answer_without_objects(
        &self,
        source: &str,
        home: Option<&HomeCommunityId>,
        request: &Request,
        requested: &[DocumentRequest],
    ) -> Answer<Element<'a>> {
        let mut results = Results::default();
        let index = DocumentIndex::new(requested);
        for error in &self.head.errors {
            results
                .errors
                .push(locate_error(error.clone(), home, requested, &index));
        }
        for slot in &self.head.slots {
            if slot.name != ESTIMATE_SLOT {
                results.slots.push(slot.clone());
            }
        }

        let mut defects = self.defects(request);
        results.documents = self.requested_documents(requested, &mut defects);
        defects.dedup();
        let code = if requested.is_empty() {
            ErrorCode::XDSRegistryError
        } else {
            ErrorCode::XDSRepositoryError
        };
        for defect in defects {
            let context = format!("{source} returned {}", defect.description);
            results.errors.push(RegistryError {
                severity: defect.severity,
                location: home.map(ToString::to_string),
                ..RegistryError::new(code, context)
            });
        }
        Answer {
            results,
            deferral: self.head.deferral.clone(),
        }
    }

    /// Returns the documents that match exactly one of `requested`, under the requested ids.
    ///
    /// Any other document may be another patient's, so it is left out and added to `defects`.
    fn requested_documents(
        &self,
        requested: &[DocumentRequest],
        defects: &mut Vec<Defect>,
    ) -> Vec<DocumentResponse<Element<'a>>> {
        let mut requests_by_id = HashMap::<_, Vec<_>>::new();
        for item in requested {
            let key = (&item.repository, &item.document);
            requests_by_id.entry(key).or_default().push(item);
        }

        let mut documents = Vec::new();
        for document in &self.documents {
            let id = &document.id;
            if let Some(candidates) = requests_by_id.get(&(&id.repository, &id.document))
                && let Some(item) = only_match_for_home(candidates, id)
            {
                documents.push(DocumentResponse {
                    id: item.clone(),
                    ..document.clone()
                });
            } else {
                defects.push(Defect::error(
                    "a document that was not asked for, which was left out",
                ));
            }
        }
        documents
    }
}

/// Returns the candidate whose home agrees with that of `returned`, if exactly one does. An absent
/// home agrees with any.
fn only_match_for_home<'r>(
    candidates: &[&'r DocumentRequest],
    returned: &DocumentRequest,
) -> Option<&'r DocumentRequest> {
    let mut matches = candidates.iter().filter(|item| {
        returned.home.is_none() || item.home.is_none() || returned.home == item.home
    });
    match (matches.next(), matches.next()) {
        (Some(item), None) => Some(item),
        _ => None,
    }
}

/// Checks the `home` of each object from a partner, and collects what is wrong.
struct HomeCheck<'a> {
    partner: &'a str,
    partner_home: &'a HomeCommunityId,
    /// The ids of the objects that need a `home` and have none.
    ids_without_home: Vec<String>,
    /// The communities that objects name, and that the partner does not answer for.
    foreign_homes: BTreeMap<HomeCommunityId, ForeignHome>,
}

/// A community that a partner's objects name, although the partner does not answer for it.
struct ForeignHome {
    authority: Authority,
    object_count: usize,
}

impl<'a> HomeCheck<'a> {
    fn new(partner: &'a str, partner_home: &'a HomeCommunityId) -> Self {
        Self {
            partner,
            partner_home,
            ids_without_home: Vec::new(),
            foreign_homes: BTreeMap::new(),
        }
    }

    /// Returns the object as it is passed on, or `None` if it must be left out.
    fn admit(
        &mut self,
        object: Element<'_>,
        authority_over: impl Fn(&HomeCommunityId) -> Authority,
    ) -> Option<Fragment> {
        let attribute = object.attribute("home").unwrap_or_default();
        let written = trim(&attribute);
        if written == self.partner_home.as_str() {
            return Some(object.fragment());
        }
        if written.is_empty() {
            if needs_home(object) {
                self.ids_without_home
                    .push(object.token("id").unwrap_or_default());
            }
            return Some(object.fragment());
        }

        let claimed = HomeCommunityId::claimed(written);
        let authority = authority_over(&claimed);
        let fragment = match authority {
            Authority::Its | Authority::Unknown => {
                Some(object.fragment_with(&[("home", claimed.as_str())]))
            }
            Authority::Others => None,
        };
        if authority != Authority::Its {
            let foreign = self.foreign_homes.entry(claimed).or_insert(ForeignHome {
                authority,
                object_count: 0,
            });
            foreign.object_count += 1;
        }
        fragment
    }

    /// Adds one error for all objects without a home, and one for each foreign home.
    fn report(self, errors: &mut Vec<RegistryError>) {
        let partner = self.partner;
        let error = |code, context: String| RegistryError::new(code, context).at(self.partner_home);
        if !self.ids_without_home.is_empty() {
            let ids = self.ids_without_home.join(", ");
            let context = format!("{partner} returned objects without a home: {ids}");
            errors.push(error(ErrorCode::XDSMissingHomeCommunityId, context));
        }
        for (claimed, foreign) in &self.foreign_homes {
            let count = foreign.object_count;
            let returned = format!("{partner} returned {count} object(s) with the home {claimed}");
            if foreign.authority == Authority::Others {
                let context =
                    format!("{returned}, which it does not answer for; they were left out");
                errors.push(error(ErrorCode::XDSRegistryError, context));
            } else {
                let context = format!("{returned}, which this gateway cannot retrieve from");
                errors.push(error(ErrorCode::XDSUnknownCommunity, context).warning());
            }
        }
    }
}

/// Sets `home` on an object that needs the attribute or already has it.
fn stamp_object(object: Element<'_>, home: &HomeCommunityId) -> Fragment {
    if needs_home(object) || object.attribute("home").is_some() {
        object.fragment_with(&[("home", home.as_str())])
    } else {
        object.fragment()
    }
}

fn needs_home(object: Element<'_>) -> bool {
    object.namespace() == ns::RIM
        && matches!(
            object.name(),
            "ExtrinsicObject" | "RegistryPackage" | "ObjectRef"
        )
}

/// Makes a peer's error say where it comes from and, if that is clear, which document it is about.
fn locate_error(
    mut error: RegistryError,
    home: Option<&HomeCommunityId>,
    requested: &[DocumentRequest],
    index: &DocumentIndex<'_>,
) -> RegistryError {
    let location = location_or_home(&error, home);
    if !index.mentioned_in(&location).is_empty() {
        return error;
    }
    if let Some(item) = document_concerned(&error, requested, index) {
        return error.at(format!("{location} {}", item.document).trim_start());
    }
    error.location = if location.is_empty() {
        None
    } else {
        Some(location)
    };
    error
}

/// Returns the error's location, or `home` if the error has none or has another spelling of `home`.
fn location_or_home(error: &RegistryError, home: Option<&HomeCommunityId>) -> String {
    let Some(home) = home else {
        return error.location.clone().unwrap_or_default();
    };
    match &error.location {
        Some(location) if HomeCommunityId::parse(location).as_ref() != Some(home) => {
            location.clone()
        }
        _ => home.to_string(),
    }
}

/// Returns the only document that was requested, or the only one that the error's context mentions.
fn document_concerned<'r>(
    error: &RegistryError,
    requested: &'r [DocumentRequest],
    index: &DocumentIndex<'_>,
) -> Option<&'r DocumentRequest> {
    if let [only] = requested {
        return Some(only);
    }
    let mentioned = index.mentioned_in(&error.context);
    if mentioned.len() != 1 {
        return None;
    }
    mentioned.first().map(|&position| &requested[position])
}

/// Sets the `location` of every error to `home`, followed by the requested documents that the old
/// location mentions (3.38.4.1.3, 3.39.4.1.3).
///
/// The rest of the old location is dropped, since registries put stack traces and addresses in it.
pub fn stamp_errors(
    errors: &mut [RegistryError],
    home: &HomeCommunityId,
    requested: &[DocumentRequest],
) {
    let index = DocumentIndex::new(requested);
    for error in errors {
        let old_location = error.location.as_deref().unwrap_or_default();
        let mut location = home.to_string();
        for position in index.mentioned_in(old_location) {
            location.push(' ');
            location.push_str(&requested[position].document);
        }
        error.location = Some(location);
    }
}
