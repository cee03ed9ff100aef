//! The community that a request to change data names as its target.
//!
//! XDS.b has no such notion, but sources that are built for XCDR or for Restricted Metadata Update name
//! one. To ignore it would change this community's data in place of the target's.

use soap::Envelope;
use soap::xml::Element;
use xds::{ErrorCode, HomeCommunityId, RegistryError, ns};

/// The namespace of XCDR's header block.
const XDR: &str = "urn:ihe:iti:xdr:2014";

/// The header block in which XCDR names the target.
pub const HOME_COMMUNITY_BLOCK: (&str, &str) = (XDR, "homeCommunityBlock");

/// The name of the element in that block, and of the request slot that says the same.
const HOME_COMMUNITY_ID: &str = "homeCommunityId";

/// Why a request's target keeps it from being applied.
#[derive(Debug, thiserror::Error)]
pub enum WrongTarget {
    #[error("the request names two communities as its target, {0} and {1}")]
    Ambiguous(HomeCommunityId, HomeCommunityId),
    #[error(
        "the request is meant for the community {0}, and this route changes only this community's data"
    )]
    Elsewhere(HomeCommunityId),
}

impl From<WrongTarget> for RegistryError {
    fn from(wrong: WrongTarget) -> Self {
        Self::new(ErrorCode::XDSUnknownCommunity, wrong)
    }
}

/// The one community that a request names, if it names any: in the header block, in a request slot, or as
/// the `home` of an object that it submits or removes. An empty value names none.
pub fn named_community(envelope: &Envelope) -> Result<Option<HomeCommunityId>, WrongTarget> {
    let mut names = names_in_header(envelope);
    if let Ok(body) = envelope.body() {
        // ITI-41 wraps the request that the other transactions send as it is.
        let request = body.child(ns::LCM, "SubmitObjectsRequest").unwrap_or(body);
        names.extend(names_in_slots(request));
        names.extend(names_on_objects(request));
    }
    let mut homes = names
        .iter()
        .filter(|name| !name.is_empty())
        .map(|name| HomeCommunityId::claimed(name));
    let Some(first) = homes.next() else {
        return Ok(None);
    };
    match homes.find(|home| *home != first) {
        Some(other) => Err(WrongTarget::Ambiguous(first, other)),
        None => Ok(Some(first)),
    }
}

/// Fails unless the request names the community `home`, or none.
pub fn check(envelope: &Envelope, home: &HomeCommunityId) -> Result<(), WrongTarget> {
    match named_community(envelope)? {
        Some(named) if named != *home => Err(WrongTarget::Elsewhere(named)),
        _ => Ok(()),
    }
}

/// The ids in the homeCommunityBlock headers.
fn names_in_header(envelope: &Envelope) -> Vec<String> {
    let (namespace, name) = HOME_COMMUNITY_BLOCK;
    let mut names = Vec::new();
    for child in envelope
        .headers(namespace, name)
        .flat_map(Element::children)
    {
        if child.name().eq_ignore_ascii_case(HOME_COMMUNITY_ID) {
            names.push(child.trimmed_text());
        }
    }
    names
}

/// The values of the homeCommunityId slots in the RequestSlotList.
fn names_in_slots(request: Element<'_>) -> Vec<String> {
    let mut names = Vec::new();
    for slot in request
        .children_named(ns::RS, "RequestSlotList")
        .flat_map(Element::children)
    {
        if slot
            .token("name")
            .is_some_and(|name| name.eq_ignore_ascii_case(HOME_COMMUNITY_ID))
        {
            let values = slot.children().flat_map(Element::children);
            names.extend(values.map(Element::trimmed_text));
        }
    }
    names
}

/// The `home` of each object that is submitted or removed.
fn names_on_objects(request: Element<'_>) -> Vec<String> {
    let mut names = Vec::new();
    for object in request
        .children_named(ns::RIM, "RegistryObjectList")
        .flat_map(Element::children)
    {
        // In a submission, an ObjectRef only mentions an object, and changes nothing.
        if !object.is(ns::RIM, "ObjectRef") {
            names.extend(object.token("home"));
        }
    }
    for reference in request
        .children_named(ns::RIM, "ObjectRefList")
        .flat_map(Element::children)
    {
        names.extend(reference.token("home"));
    }
    names
}
