//! What a gateway does to one source's answer before it merges it (3.38.4.1.3, 3.39.4.1.3).

use std::collections::{BTreeMap, HashMap};

use soap::xml::{Element, trim};

use crate::ErrorCode::{self, *};
use crate::mentions::Mentions;
use crate::response::ESTIMATE;
use crate::{
    Answer, DocumentRequest, HomeCommunityId, RegistryError, Request, Response, Results, Severity,
    Status, ns,
};

/// Whether a partner may answer for a community.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Authority {
    Its,
    /// The community is ours or another partner's.
    Others,
    Unknown,
}

impl<'a> Response<'a> {
    /// As an Initiating Gateway takes a partner's answer. `partner` names it in errors, and was
    /// asked for these of the request's documents.
    pub fn from_partner(
        self,
        partner: &str,
        home: &HomeCommunityId,
        authority: impl Fn(&HomeCommunityId) -> Authority,
        request: &Request,
        requested: &[DocumentRequest],
    ) -> Answer<Element<'a>> {
        let mut answer = self.without_objects(partner, Some(home), request, requested);
        let results = &mut answer.results;
        results
            .errors
            .retain(|error| !requested.is_empty() || !error.has_code(XDSUnknownPatientId));

        let (mut homeless, mut strange) = (Vec::new(), BTreeMap::new());
        for object in self.objects {
            let attribute = object.attribute("home").unwrap_or_default();
            let written = trim(&attribute);
            if written == home.as_str() {
                results.objects.push(object.fragment());
                continue;
            }
            if written.is_empty() {
                homeless.extend(needs_home(object).then(|| object.token("id").unwrap_or_default()));
                results.objects.push(object.fragment());
                continue;
            }
            let claimed = HomeCommunityId::claimed(written);
            let authority = authority(&claimed);
            if authority != Authority::Others {
                results
                    .objects
                    .push(object.fragment_with(&[("home", claimed.as_str())]));
            }
            if authority != Authority::Its {
                strange.entry(claimed).or_insert((authority, 0)).1 += 1;
            }
        }
        let error = |code, context: String| RegistryError::new(code, context).at(home);
        if !homeless.is_empty() {
            let context = format!(
                "{partner} returned objects without a home: {}",
                homeless.join(", ")
            );
            results
                .errors
                .push(error(XDSMissingHomeCommunityId, context));
        }
        results
            .errors
            .extend(strange.into_iter().map(|(claimed, (authority, count))| {
                let returned =
                    format!("{partner} returned {count} object(s) with the home {claimed}");
                match authority {
                    Authority::Others => error(
                        XDSRegistryError,
                        format!("{returned}, which it does not answer for; they were left out"),
                    ),
                    _ => error(
                        XDSUnknownCommunity,
                        format!("{returned}, which this gateway cannot retrieve from"),
                    )
                    .warning(),
                }
            }));
        answer
    }

    /// As a gateway takes its own registry's or repository's answer: with its `home` stamped on.
    pub fn from_backend(
        self,
        source: &str,
        home: &HomeCommunityId,
        request: &Request,
    ) -> Answer<Element<'a>> {
        let mut answer = self.without_objects(source, Some(home), request, request.documents());
        let stamp = [("home", home.as_str())];
        let stamped = |object: Element<'_>| {
            object.fragment_with(
                if needs_home(object) || object.attribute("home").is_some() {
                    &stamp
                } else {
                    &[]
                },
            )
        };
        answer
            .results
            .objects
            .extend(self.objects.into_iter().map(stamped));
        stamp_errors(&mut answer.results.errors, home, request.documents());
        answer
    }

    /// As a Document Consumer takes an answer: as it came, but for what contradicts itself.
    pub fn for_consumer(self, request: &Request) -> Answer<Element<'a>> {
        let mut answer = self.without_objects("the server", None, request, request.documents());
        answer
            .results
            .objects
            .extend(self.objects.into_iter().map(Element::fragment));
        answer.results.succeeded = self.head.status == Status::PartialSuccess;
        answer
    }

    /// The errors and the requested documents, and an error for whatever contradicts the status.
    fn without_objects(
        &self,
        source: &str,
        home: Option<&HomeCommunityId>,
        request: &Request,
        requested: &[DocumentRequest],
    ) -> Answer<Element<'a>> {
        let mentions = Mentions::of(requested);
        let mut results = Results::failed(
            self.head
                .errors
                .iter()
                .map(|error| located(error.clone(), home, requested, &mentions)),
        );
        results.slots.extend(
            self.head
                .slots
                .iter()
                .filter(|slot| slot.name != ESTIMATE)
                .cloned(),
        );
        let code: ErrorCode = if requested.is_empty() {
            XDSRegistryError
        } else {
            XDSRepositoryError
        };
        let mut defects = self.defects(request);
        let mut by_id = HashMap::<_, Vec<_>>::new();
        requested.iter().for_each(|item| {
            by_id
                .entry((&item.repository, &item.document))
                .or_default()
                .push(item)
        });
        for document in &self.documents {
            let id = &document.id;
            let candidates = by_id
                .get(&(&id.repository, &id.document))
                .map_or(&[][..], Vec::as_slice);
            match candidates
                .iter()
                .filter(|item| id.home.is_none() || item.home.is_none() || id.home == item.home)
                .collect::<Vec<_>>()[..]
            {
                [&item] => results.documents.push(crate::DocumentResponse {
                    id: item.clone(),
                    ..document.clone()
                }),
                // It may be another patient's.
                _ => defects.push((
                    Severity::Error,
                    "a document that was not asked for, which was left out".to_owned(),
                )),
            }
        }
        defects.dedup();
        let error = |(severity, defect)| RegistryError {
            severity,
            location: home.map(ToString::to_string),
            ..RegistryError::new(code, format!("{source} returned {defect}"))
        };
        results.errors.extend(defects.into_iter().map(error));
        Answer {
            results,
            deferral: self.head.deferral.clone(),
        }
    }
}

fn needs_home(object: Element<'_>) -> bool {
    object.namespace() == ns::RIM
        && matches!(
            object.name(),
            "ExtrinsicObject" | "RegistryPackage" | "ObjectRef"
        )
}

/// Makes a peer's error say where it comes from and, if it names one, which document it is about.
fn located(
    error: RegistryError,
    home: Option<&HomeCommunityId>,
    requested: &[DocumentRequest],
    mentions: &Mentions<'_>,
) -> RegistryError {
    let is_home =
        |location: &String| home.is_some() && HomeCommunityId::parse(location).as_ref() == home;
    let location = error
        .location
        .clone()
        .filter(|it| !is_home(it))
        .or_else(|| home.map(ToString::to_string))
        .unwrap_or_default();
    if !mentions.within(&location).is_empty() {
        return error;
    }
    let places = if requested.len() == 1 {
        [0].into()
    } else {
        mentions.within(&error.context)
    };
    let mut named = places.into_iter().map(|place| &requested[place]);
    match (named.next(), named.next()) {
        (Some(item), None) => error.at(format!("{location} {}", item.document).trim_start()),
        _ => RegistryError {
            location: Some(location).filter(|location| !location.is_empty()),
            ..error
        },
    }
}

/// Sets every `location` to our home, and the document if it names one (3.38.4.1.3, 3.39.4.1.3).
///
/// What stood there before is dropped: registries put stack traces and addresses in it.
pub fn stamp_errors(
    errors: &mut [RegistryError],
    home: &HomeCommunityId,
    requested: &[DocumentRequest],
) {
    let mentions = Mentions::of(requested);
    for error in errors {
        let before = error.location.take().unwrap_or_default();
        let documents = mentions
            .within(&before)
            .into_iter()
            .map(|place| requested[place].document.as_str());
        error.location = Some(
            std::iter::once(home.as_str())
                .chain(documents)
                .collect::<Vec<_>>()
                .join(" "),
        );
    }
}
