//! How objects are kept, and the indexes that find them without a scan.

use disk::{Error, Transaction, key};
use unicode_normalization::UnicodeNormalization;
use xds::rim::{Class, Link, RegistryObject};

pub type Objects = Result<Vec<RegistryObject>, Error>;

/// The kinds of object that belong to a patient.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Entry,
    Set,
    Folder,
}

impl Kind {
    pub fn of(object: &RegistryObject) -> Option<Self> {
        match object.class {
            Class::DocumentEntry { .. } => Some(Self::Entry),
            Class::SubmissionSet => Some(Self::Set),
            Class::Folder => Some(Self::Folder),
            Class::Package | Class::Association(_) => None,
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Entry => "entry",
            Self::Set => "set",
            Self::Folder => "folder",
        }
    }
}

/// Strings compare in NFC (Appendix F).
pub fn nfc(text: &str) -> String {
    text.nfc().collect()
}

fn index_keys(object: &RegistryObject) -> Vec<String> {
    let id = object.id.as_str();
    match (object.link(), Kind::of(object)) {
        (Some(link), _) => vec![
            key(&["link", &link.source, id]),
            key(&["link", &link.target, id]),
        ],
        (_, Some(kind)) => vec![
            key(&[
                "patient",
                &nfc(object.patient_id().unwrap_or_default()),
                kind.name(),
                id,
            ]),
            key(&["unique", &nfc(object.unique_id().unwrap_or_default()), id]),
            key(&[
                "version",
                object.lid(),
                &format!("{:010}", object.version.unwrap_or(1)),
                id,
            ]),
        ],
        _ => Vec::new(),
    }
}

pub fn insert(transaction: &mut Transaction<'_>, object: &RegistryObject) -> Result<(), Error> {
    transaction.reindex(Vec::new(), index_keys(object));
    transaction.put(key(&["object", &object.id]), object)
}

/// Changes what no index holds: a status, or a folder's lastUpdateTime.
pub fn amend(
    transaction: &mut Transaction<'_>,
    id: &str,
    change: impl FnOnce(&mut RegistryObject),
) -> Result<(), Error> {
    let Some(mut object) = get(transaction, id)? else {
        return Ok(());
    };
    change(&mut object);
    transaction.put(key(&["object", id]), &object)
}

pub fn set_status(transaction: &mut Transaction<'_>, id: &str, status: &str) -> Result<(), Error> {
    amend(transaction, id, |object| {
        object.status = Some(status.to_owned())
    })
}

/// While other versions remain its place among them stays taken, so that no earlier one becomes the latest.
pub fn remove(transaction: &mut Transaction<'_>, object: &RegistryObject) -> Result<(), Error> {
    let places = key(&["version", object.lid()]);
    transaction.reindex(
        index_keys(object)
            .into_iter()
            .filter(|key| !key.starts_with(&places))
            .collect(),
        Vec::new(),
    );
    transaction.remove(key(&["object", &object.id]));
    if versions(transaction, object.lid())?.is_empty() {
        for parts in transaction.keys(&places, "", usize::MAX)? {
            transaction.remove(
                places.clone() + &key(&parts.iter().map(String::as_str).collect::<Vec<_>>()),
            );
        }
    }
    Ok(())
}

pub fn get(transaction: &Transaction<'_>, id: &str) -> Result<Option<RegistryObject>, Error> {
    transaction.get(&key(&["object", id]))
}

fn indexed(transaction: &Transaction<'_>, prefix: &[&str]) -> Objects {
    transaction
        .members(&key(prefix))?
        .iter()
        .filter_map(|id| get(transaction, id).transpose())
        .collect()
}

pub fn of_patient(transaction: &Transaction<'_>, patient_id: &str, kind: Kind) -> Objects {
    indexed(transaction, &["patient", &nfc(patient_id), kind.name()])
}

pub fn with_unique_id(transaction: &Transaction<'_>, unique_id: &str) -> Objects {
    indexed(transaction, &["unique", &nfc(unique_id)])
}

/// Oldest first.
pub fn versions(transaction: &Transaction<'_>, lid: &str) -> Objects {
    indexed(transaction, &["version", lid])
}

pub fn latest_id(transaction: &Transaction<'_>, lid: &str) -> Result<Option<String>, Error> {
    Ok(transaction.members(&key(&["version", lid]))?.pop())
}

pub fn is_latest(transaction: &Transaction<'_>, object: &RegistryObject) -> Result<bool, Error> {
    // Only the latest version can be Approved (TF-3 4.1.5).
    Ok(!object.is_deprecated()
        || latest_id(transaction, object.lid())?.is_none_or(|latest| latest == object.id))
}

/// The associations that have this object at either end.
pub fn associations(transaction: &Transaction<'_>, id: &str) -> Objects {
    indexed(transaction, &["link", id])
}

/// The Approved ones among [`associations`], each with its link.
pub fn approved_links(
    transaction: &Transaction<'_>,
    id: &str,
) -> Result<Vec<(Link, RegistryObject)>, Error> {
    let approved = associations(transaction, id)?
        .into_iter()
        .filter(|association| !association.is_deprecated());
    Ok(approved
        .filter_map(|association| Some((association.link()?.clone(), association)))
        .collect())
}

pub fn is_listed(transaction: &Transaction<'_>, patient_id: &str) -> Result<bool, Error> {
    transaction.contains(&key(&["listed", &nfc(patient_id)]))
}

/// Returns whether the patient is new.
pub fn list_patient(transaction: &mut Transaction<'_>, patient_id: &str) -> Result<bool, Error> {
    let new = !is_listed(transaction, patient_id)?;
    transaction.mark(key(&["listed", &nfc(patient_id)]));
    Ok(new)
}
