//! What each stored query returns (3.18.4.1.2.3.7).

use std::collections::HashSet;

use xds::StoredQuery;
use xds::rim::association::HAS_MEMBER;
use xds::rim::{Link, RegistryObject};

use super::criteria;
use super::parameters::required;
use super::selection::Selector;
use super::view::View;
use crate::records::Kind;
use crate::violation::Refusal;

/// A HasMember association, and the object that a query reached through it.
struct Membership {
    object: RegistryObject,
    association: RegistryObject,
}

/// Runs a stored query. An object may occur more than once in the result.
pub fn run(view: &View<'_, '_>, query: StoredQuery) -> Result<Vec<RegistryObject>, Refusal> {
    let request = view.request;
    match query {
        StoredQuery::FindDocuments => {
            view.of_patient(Kind::Entry, &criteria::find_documents(request)?)
        }
        StoredQuery::FindDocumentsByReferenceId => {
            let filter = criteria::find_documents_by_reference_id(request)?;
            view.of_patient(Kind::Entry, &filter)
        }
        StoredQuery::FindSubmissionSets => {
            view.of_patient(Kind::Set, &criteria::find_submission_sets(request)?)
        }
        StoredQuery::FindFolders => {
            view.of_patient(Kind::Folder, &criteria::find_folders(request)?)
        }
        StoredQuery::GetAll => get_all(view),
        StoredQuery::GetDocuments => view.selected(Kind::Entry, Selector::ManyIdsOrLogicalIds),
        StoredQuery::GetFolders => view.selected(Kind::Folder, Selector::ManyIdsOrLogicalIds),
        StoredQuery::GetAssociations => Ok(view.associations(&required(request, "$uuid")?)?),
        StoredQuery::GetDocumentsAndAssociations => {
            let entries = view.selected(Kind::Entry, Selector::ManyIds)?;
            with_associations(view, entries)
        }
        StoredQuery::GetSubmissionSets => get_submission_sets(view),
        StoredQuery::GetSubmissionSetAndContents => get_package_and_contents(view, Kind::Set),
        StoredQuery::GetFolderAndContents => get_package_and_contents(view, Kind::Folder),
        StoredQuery::GetFoldersForDocument => get_folders_for_document(view),
        StoredQuery::GetRelatedDocuments => get_related_documents(view),
    }
}

/// Returns a patient's SubmissionSets, DocumentEntries and Folders, and their associations.
fn get_all(view: &View<'_, '_>) -> Result<Vec<RegistryObject>, Refusal> {
    let set_filter = criteria::status(view.request, "$XDSSubmissionSetStatus")?;
    let mut objects = view.of_patient(Kind::Set, &set_filter)?;

    let mut entry_filter = criteria::contained_entries(view.request)?;
    entry_filter.by_status("$XDSDocumentEntryStatus")?;
    objects.extend(view.of_patient(Kind::Entry, &entry_filter)?);

    let folder_filter = criteria::status(view.request, "$XDSFolderStatus")?;
    objects.extend(view.of_patient(Kind::Folder, &folder_filter)?);

    with_associations(view, objects)
}

/// Returns the SubmissionSets that contain the named objects, each with its HasMember association.
fn get_submission_sets(view: &View<'_, '_>) -> Result<Vec<RegistryObject>, Refusal> {
    let member_ids = required(view.request, "$uuid")?;
    let mut objects = Vec::new();
    for set in packages_containing(view, Kind::Set, &member_ids)? {
        objects.extend([set.object, set.association]);
    }
    Ok(objects)
}

/// Returns the Folders that contain the named entry, without associations.
fn get_folders_for_document(view: &View<'_, '_>) -> Result<Vec<RegistryObject>, Refusal> {
    let entry_ids = ids_of(&view.selected(Kind::Entry, Selector::OneId)?);
    let folders = packages_containing(view, Kind::Folder, &entry_ids)?;
    Ok(folders.into_iter().map(|folder| folder.object).collect())
}

/// Returns a SubmissionSet or Folder, and its members, each with its HasMember association.
fn get_package_and_contents(
    view: &View<'_, '_>,
    kind: Kind,
) -> Result<Vec<RegistryObject>, Refusal> {
    let entry_filter = criteria::contained_entries(view.request)?;
    let mut objects = view.selected(kind, Selector::OneId)?;
    let package_ids = ids_of(&objects);

    let is_from_package =
        |link: &Link| link.kind == HAS_MEMBER && package_ids.contains(&link.source);
    let mut members = Vec::new();
    for association in view.associations_where(&package_ids, is_from_package)? {
        if let Some(link) = association.link()
            && let Some(object) = view.get(&link.target)?
            && (!object.is_entry() || entry_filter.passes(&object))
        {
            members.push(Membership {
                object,
                association,
            });
        }
    }

    // A member that is itself an association is returned only if both of its ends are.
    let member_ids: HashSet<String> = members
        .iter()
        .map(|member| member.object.id.clone())
        .collect();
    let joins_members =
        |link: &Link| member_ids.contains(&link.source) && member_ids.contains(&link.target);
    for member in members {
        if member.object.link().is_none_or(joins_members) {
            objects.extend([member.object, member.association]);
        }
    }
    Ok(objects)
}

/// Returns the named entry's associations of the given types, each after the entries that it joins.
fn get_related_documents(view: &View<'_, '_>) -> Result<Vec<RegistryObject>, Refusal> {
    let types = required(view.request, "$AssociationTypes")?;
    let filter = criteria::entry_type(view.request)?;
    let named_ids = ids_of(&view.selected(Kind::Entry, Selector::OneId)?);
    // The filter applies to the related entries, and not to the one that the request names.
    let is_wanted = |end: &RegistryObject| {
        end.is_entry() && (named_ids.contains(&end.id) || filter.passes(end))
    };

    let mut objects = Vec::new();
    for association in view.associations_where(&named_ids, |link| types.contains(&link.kind))? {
        let Some(link) = association.link() else {
            continue;
        };
        let source = view.get(&link.source)?.filter(is_wanted);
        let target = view.get(&link.target)?.filter(is_wanted);
        if let (Some(source), Some(target)) = (source, target) {
            objects.extend([source, target, association]);
        }
    }
    Ok(objects)
}

/// Appends to the objects every association that has one of them at an end.
fn with_associations(
    view: &View<'_, '_>,
    mut objects: Vec<RegistryObject>,
) -> Result<Vec<RegistryObject>, Refusal> {
    let associations = view.associations(&ids_of(&objects))?;
    objects.extend(associations);
    Ok(objects)
}

/// Returns the packages of one kind that have one of these objects as a member.
fn packages_containing(
    view: &View<'_, '_>,
    kind: Kind,
    member_ids: &[String],
) -> Result<Vec<Membership>, Refusal> {
    let is_to_member = |link: &Link| link.kind == HAS_MEMBER && member_ids.contains(&link.target);
    let mut packages = Vec::new();
    for association in view.associations_where(member_ids, is_to_member)? {
        if let Some(link) = association.link()
            && let Some(object) = view.get(&link.source)?
            && Kind::of(&object) == Some(kind)
        {
            packages.push(Membership {
                object,
                association,
            });
        }
    }
    Ok(packages)
}

fn ids_of(objects: &[RegistryObject]) -> Vec<String> {
    objects.iter().map(|object| object.id.clone()).collect()
}
