//! The stored queries (3.18.4.1.2.3.7). Each starts from an index, never from a scan.

mod filter;
mod parameters;

use std::collections::HashSet;

use disk::Transaction;
use xds::rim::association::HAS_MEMBER;
use xds::rim::{Class, Link, OFFLINE, RegistryObject, object_ref};
use xds::{
    AdhocQueryRequest, ErrorCode, HomeCommunityId, ParameterError, RegistryError, Results,
    ReturnType, StoredQuery,
};

use self::filter::Filter;
use self::parameters::alternatives;
use crate::records::{self, Kind};
use crate::violation::Refusal;

type Found = Result<Vec<RegistryObject>, Refusal>;

impl From<ParameterError> for Refusal {
    fn from(error: ParameterError) -> Self {
        Self::Errors(vec![error.into()])
    }
}

pub fn run<C>(
    transaction: &Transaction<'_>,
    request: &AdhocQueryRequest,
    home: Option<&HomeCommunityId>,
) -> Result<Results<C>, disk::Error> {
    let objects = match answer(transaction, request) {
        Ok(objects) => objects,
        Err(Refusal::Errors(errors)) => return Ok(Results::failed(errors)),
        Err(Refusal::Store(error)) => return Err(error),
    };
    let write = |object: RegistryObject| match request.return_type {
        ReturnType::ObjectRef => object_ref(&object.id, home),
        _ => RegistryObject {
            home: home.filter(|_| object.link().is_none()).cloned(),
            ..object
        }
        .fragment(),
    };
    Ok(Results {
        objects: objects.into_iter().map(write).collect(),
        ..Results::default()
    })
}

fn answer(transaction: &Transaction<'_>, request: &AdhocQueryRequest) -> Found {
    let stored_query = request
        .stored_query()
        .ok_or_else(|| ParameterError::UnknownQuery(request.query_id.clone()))?;
    let invalid = |name: &str, expected| {
        Err(ParameterError::Value {
            name: name.to_owned(),
            expected,
        }
        .into())
    };
    if !matches!(
        request.return_type,
        ReturnType::LeafClass | ReturnType::ObjectRef
    ) {
        return invalid("returnType", "LeafClass or ObjectRef");
    }
    let sees_history = match request.value("$MetadataLevel")?.as_deref() {
        None | Some("1") => false,
        Some("2") => true,
        Some(_) => return invalid("$MetadataLevel", "1 or 2"),
    };
    let query = Query {
        transaction,
        request,
        sees_history,
        association_status: Filter::association_status(request)?,
    };
    let mut objects = query.run(stored_query)?;
    let mut seen = HashSet::new();
    objects.retain(|object| seen.insert(object.id.clone()));

    let patients: HashSet<_> = objects
        .iter()
        .filter_map(RegistryObject::patient_id)
        .collect();
    if patients.len() > 1 && request.return_type == ReturnType::LeafClass {
        let error = RegistryError::new(
            ErrorCode::XDSResultNotSinglePatient,
            "the result would hold metadata of more than one patient",
        );
        return Err(Refusal::Errors(vec![error]));
    }
    Ok(objects)
}

struct Query<'a, 't> {
    transaction: &'a Transaction<'t>,
    request: &'a AdhocQueryRequest,
    /// `$MetadataLevel` is 2.
    sees_history: bool,
    association_status: Filter,
}

impl Query<'_, '_> {
    fn run(&self, query: StoredQuery) -> Found {
        let request = self.request;
        match query {
            StoredQuery::FindDocuments => {
                self.of_patient(Kind::Entry, &Filter::find_documents(request)?)
            }
            StoredQuery::FindDocumentsByReferenceId => self.of_patient(
                Kind::Entry,
                &Filter::find_documents_by_reference_id(request)?,
            ),
            StoredQuery::FindSubmissionSets => {
                self.of_patient(Kind::Set, &Filter::find_submission_sets(request)?)
            }
            StoredQuery::FindFolders => {
                self.of_patient(Kind::Folder, &Filter::find_folders(request)?)
            }
            StoredQuery::GetAll => {
                let sets = self.of_patient(
                    Kind::Set,
                    &Filter::default().status(request, "$XDSSubmissionSetStatus")?,
                )?;
                let entries = self.of_patient(
                    Kind::Entry,
                    &Filter::contents(request)?.status(request, "$XDSDocumentEntryStatus")?,
                )?;
                let folders = self.of_patient(
                    Kind::Folder,
                    &Filter::default().status(request, "$XDSFolderStatus")?,
                )?;
                self.with_associations([sets, entries, folders].concat())
            }
            StoredQuery::GetDocuments => {
                self.selected(Kind::Entry, &["EntryUUID", "UniqueId", "LogicalID"], true)
            }
            StoredQuery::GetFolders => {
                self.selected(Kind::Folder, &["EntryUUID", "UniqueId", "LogicalID"], true)
            }
            StoredQuery::GetAssociations => self.associations(&self.required("$uuid")?, |_| true),
            StoredQuery::GetDocumentsAndAssociations => {
                self.with_associations(self.selected(Kind::Entry, &BY_ID, true)?)
            }
            StoredQuery::GetSubmissionSets => {
                Ok(self.holders(Kind::Set, &self.required("$uuid")?)?.concat())
            }
            StoredQuery::GetSubmissionSetAndContents => self.with_contents(Kind::Set),
            StoredQuery::GetFolderAndContents => self.with_contents(Kind::Folder),
            StoredQuery::GetFoldersForDocument => {
                let holders = self.holders(
                    Kind::Folder,
                    &ids(&self.selected(Kind::Entry, &BY_ID, false)?),
                )?;
                Ok(holders.into_iter().map(|[folder, _]| folder).collect())
            }
            StoredQuery::GetRelatedDocuments => self.related(),
        }
    }

    /// What a consumer that knows nothing of updates may see (3.18.4.1.2.3.5.1.1).
    fn is_visible(
        &self,
        object: &RegistryObject,
        status_was_asked_for: bool,
    ) -> Result<bool, disk::Error> {
        Ok(self.sees_history
            || match object.class {
                Class::DocumentEntry { .. } => {
                    object.document_availability() != OFFLINE
                        && records::is_latest(self.transaction, object)?
                }
                Class::Folder if status_was_asked_for => {
                    records::is_latest(self.transaction, object)?
                }
                _ => !object.is_deprecated(),
            })
    }

    fn visible(
        &self,
        objects: impl IntoIterator<Item = RegistryObject>,
        status_was_asked_for: bool,
    ) -> Found {
        let keep = |object| {
            Ok(self
                .is_visible(&object, status_was_asked_for)?
                .then_some(object))
        };
        objects
            .into_iter()
            .filter_map(|object| keep(object).transpose())
            .collect()
    }

    fn get(&self, id: &str) -> Result<Option<RegistryObject>, Refusal> {
        Ok(self
            .visible(records::get(self.transaction, id)?, false)?
            .pop())
    }

    fn required(&self, name: &str) -> Result<Vec<String>, ParameterError> {
        Some(alternatives(self.request, name)?)
            .filter(|values| !values.is_empty())
            .ok_or_else(|| ParameterError::Missing(name.to_owned()))
    }

    fn of_patient(&self, kind: Kind, filter: &Filter) -> Found {
        let patient_id = self
            .request
            .patient()?
            .map(|patient| patient.to_string())
            .unwrap_or_default();
        self.visible(
            records::of_patient(self.transaction, &patient_id, kind)?
                .into_iter()
                .filter(|object| filter.passes(object)),
            true,
        )
    }

    /// The objects that exactly one of the parameters with these endings names.
    fn selected(&self, kind: Kind, endings: &[&str], several: bool) -> Found {
        let stem = match kind {
            Kind::Entry => "$XDSDocumentEntry",
            Kind::Set => "$XDSSubmissionSet",
            Kind::Folder => "$XDSFolder",
        };
        let mut given = Vec::new();
        for &ending in endings {
            let values = alternatives(self.request, &format!("{stem}{ending}"))?;
            given.extend((!values.is_empty()).then_some((ending, values)));
        }
        let names = || {
            endings
                .iter()
                .map(|ending| format!("{stem}{ending}"))
                .collect::<Vec<_>>()
                .join(" or ")
        };
        let (ending, values) = match &given[..] {
            [] => return Err(ParameterError::Missing(names()).into()),
            [(ending, values)] if !several && values.len() > 1 => {
                return Err(ParameterError::Surplus(format!("{stem}{ending}")).into());
            }
            [only] => only,
            _ => return Err(ParameterError::Exclusive(names()).into()),
        };
        let mut objects = Vec::new();
        for value in values {
            objects.extend(match *ending {
                "EntryUUID" => records::get(self.transaction, value)?.into_iter().collect(),
                "UniqueId" => records::with_unique_id(self.transaction, value)?,
                _ => records::versions(self.transaction, value)?,
            });
        }
        objects.sort_by_key(|object| object.version);
        self.visible(
            objects
                .into_iter()
                .filter(|object| Kind::of(object) == Some(kind)),
            false,
        )
    }

    fn associations(&self, ends: &[String], wanted: impl Fn(&Link) -> bool) -> Found {
        let mut found = Vec::new();
        for end in ends {
            found.extend(records::associations(self.transaction, end)?);
        }
        self.visible(
            found
                .into_iter()
                .filter(|a| self.association_status.passes(a) && a.link().is_some_and(&wanted)),
            false,
        )
    }

    fn with_associations(&self, mut objects: Vec<RegistryObject>) -> Found {
        objects.extend(self.associations(&ids(&objects), |_| true)?);
        Ok(objects)
    }

    /// The packages of one kind that hold these objects, each with its HasMember association.
    fn holders(&self, kind: Kind, members: &[String]) -> Result<Vec<[RegistryObject; 2]>, Refusal> {
        let mut found = Vec::new();
        for association in self.associations(members, |link| {
            link.kind == HAS_MEMBER && members.contains(&link.target)
        })? {
            let holder = association
                .link()
                .map(|link| self.get(&link.source))
                .transpose()?
                .flatten();
            found.extend(
                holder
                    .filter(|holder| Kind::of(holder) == Some(kind))
                    .map(|holder| [holder, association]),
            );
        }
        Ok(found)
    }

    /// A package, its members, and the associations whose two ends are both returned.
    fn with_contents(&self, kind: Kind) -> Found {
        let filter = Filter::contents(self.request)?;
        let mut objects = self.selected(kind, &BY_ID, false)?;
        let packages = ids(&objects);
        let mut members = Vec::new();
        for membership in self.associations(&packages, |link| {
            link.kind == HAS_MEMBER && packages.contains(&link.source)
        })? {
            let member = membership
                .link()
                .map(|link| self.get(&link.target))
                .transpose()?
                .flatten();
            members.extend(
                member
                    .filter(|member| !member.is_entry() || filter.passes(member))
                    .map(|member| [member, membership]),
            );
        }
        let returned: HashSet<_> = members
            .iter()
            .map(|[member, _]| member.id.clone())
            .collect();
        members.retain(|[member, _]| {
            member.link().is_none_or(|link| {
                returned.contains(&link.source) && returned.contains(&link.target)
            })
        });
        objects.extend(members.into_iter().flatten());
        Ok(objects)
    }

    fn related(&self) -> Found {
        let (types, filter) = (
            self.required("$AssociationTypes")?,
            Filter::entry_type(self.request)?,
        );
        let named = ids(&self.selected(Kind::Entry, &BY_ID, false)?);
        let mut found = Vec::new();
        for association in self.associations(&named, |link| types.contains(&link.kind))? {
            let Some(link) = association.link() else {
                continue;
            };
            let wanted = |entry: &RegistryObject| {
                entry.is_entry() && (named.contains(&entry.id) || filter.passes(entry))
            };
            if let (Some(source), Some(target)) = (
                self.get(&link.source)?.filter(wanted),
                self.get(&link.target)?.filter(wanted),
            ) {
                found.extend([source, target, association]);
            }
        }
        Ok(found)
    }
}

const BY_ID: [&str; 2] = ["EntryUUID", "UniqueId"];

fn ids(objects: &[RegistryObject]) -> Vec<String> {
    objects.iter().map(|object| object.id.clone()).collect()
}
