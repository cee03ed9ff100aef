//! How registry objects are stored, and the indexes that find them without a scan.
//!
//! | Parts of the key | Meaning |
//! |---|---|
//! | `object`, id | The object itself; no other key here has a value |
//! | `patient`, patientId, kind, id | The object belongs to this patient |
//! | `unique`, uniqueId, id | The object has this uniqueId |
//! | `version`, lid, version, id | The object is this version of a logical object |
//! | `link`, id of an end, id | The association has this object at one of its ends |
//! | `listed`, patientId | The patient is known |

use disk::{Error, Transaction, key};
use unicode_normalization::UnicodeNormalization;
use xds::rim::{Class, Link, RegistryObject};

/// The kinds of object that belong to a patient.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A DocumentEntry.
    Entry,
    /// A SubmissionSet.
    Set,
    /// A Folder.
    Folder,
}

impl Kind {
    /// Returns the object's kind, or `None` for an association or an unclassified package.
    pub fn of(object: &RegistryObject) -> Option<Self> {
        match object.class {
            Class::DocumentEntry { .. } => Some(Self::Entry),
            Class::SubmissionSet => Some(Self::Set),
            Class::Folder => Some(Self::Folder),
            Class::Package | Class::Association(_) => None,
        }
    }

    /// Returns the name that stands for this kind in stored keys.
    fn key_part(self) -> &'static str {
        match self {
            Self::Entry => "entry",
            Self::Set => "set",
            Self::Folder => "folder",
        }
    }
}

/// An object that is known to be an association.
pub struct Association {
    /// Its type and the ids of its ends.
    pub link: Link,
    /// The whole object.
    pub object: RegistryObject,
}

/// Converts text to Unicode Normalization Form C, in which strings are compared (Appendix F).
pub fn nfc(text: &str) -> String {
    text.nfc().collect()
}

/// Stores a new object and adds it to the indexes.
pub fn insert(transaction: &mut Transaction<'_>, object: &RegistryObject) -> Result<(), Error> {
    transaction.reindex(Vec::new(), index_keys(object));
    transaction.put(object_key(&object.id), object)
}

/// Changes a stored object, if it exists. The indexes are not updated, so `change` may alter only
/// what none of them holds: a status, or a folder's lastUpdateTime.
pub fn amend(
    transaction: &mut Transaction<'_>,
    id: &str,
    change: impl FnOnce(&mut RegistryObject),
) -> Result<(), Error> {
    let Some(mut object) = get(transaction, id)? else {
        return Ok(());
    };
    change(&mut object);
    transaction.put(object_key(id), &object)
}

/// Sets the availabilityStatus of a stored object, if it exists.
pub fn set_status(transaction: &mut Transaction<'_>, id: &str, status: &str) -> Result<(), Error> {
    amend(transaction, id, |object| {
        object.status = Some(status.to_owned());
    })
}

/// Removes an object and its index keys.
///
/// Its key in the version index stays until the last version is removed. Otherwise an earlier
/// version would become the latest.
pub fn remove(transaction: &mut Transaction<'_>, object: &RegistryObject) -> Result<(), Error> {
    let version_prefix = key(&["version", object.lid()]);
    let mut obsolete_keys = index_keys(object);
    obsolete_keys.retain(|key| !key.starts_with(&version_prefix));
    transaction.reindex(obsolete_keys, Vec::new());
    transaction.remove(object_key(&object.id));
    if versions(transaction, object.lid())?.is_empty() {
        remove_keys_under(transaction, &version_prefix)?;
    }
    Ok(())
}

/// Returns the object with this id.
pub fn get(transaction: &Transaction<'_>, id: &str) -> Result<Option<RegistryObject>, Error> {
    transaction.get(&object_key(id))
}

/// Returns a patient's objects of one kind, in all their versions.
pub fn of_patient(
    transaction: &Transaction<'_>,
    patient_id: &str,
    kind: Kind,
) -> Result<Vec<RegistryObject>, Error> {
    read_index(transaction, &["patient", &nfc(patient_id), kind.key_part()])
}

/// Returns the objects with this uniqueId, in all their versions.
pub fn with_unique_id(
    transaction: &Transaction<'_>,
    unique_id: &str,
) -> Result<Vec<RegistryObject>, Error> {
    read_index(transaction, &["unique", &nfc(unique_id)])
}

/// Returns the versions of a logical object, oldest first.
pub fn versions(transaction: &Transaction<'_>, lid: &str) -> Result<Vec<RegistryObject>, Error> {
    read_index(transaction, &["version", lid])
}

/// Returns the id of a logical object's latest version, even if that version has been removed.
pub fn latest_id(transaction: &Transaction<'_>, lid: &str) -> Result<Option<String>, Error> {
    Ok(transaction.members(&key(&["version", lid]))?.pop())
}

/// Returns a logical object's latest version, unless that version has been removed.
pub fn latest(transaction: &Transaction<'_>, lid: &str) -> Result<Option<RegistryObject>, Error> {
    match latest_id(transaction, lid)? {
        Some(id) => get(transaction, &id),
        None => Ok(None),
    }
}

/// Whether no later version of this object has been stored.
pub fn is_latest(transaction: &Transaction<'_>, object: &RegistryObject) -> Result<bool, Error> {
    // Only the latest version can be Approved (TF-3 4.1.5), which saves reading the index.
    if !object.is_deprecated() {
        return Ok(true);
    }
    let latest = latest_id(transaction, object.lid())?;
    Ok(latest.is_none_or(|latest| latest == object.id))
}

/// Returns the associations that have this object at either end.
pub fn associations(transaction: &Transaction<'_>, id: &str) -> Result<Vec<RegistryObject>, Error> {
    read_index(transaction, &["link", id])
}

/// Returns the Approved associations that have this object at either end.
pub fn approved_associations(
    transaction: &Transaction<'_>,
    id: &str,
) -> Result<Vec<Association>, Error> {
    let mut approved = Vec::new();
    for object in associations(transaction, id)? {
        if !object.is_deprecated()
            && let Some(link) = object.link()
        {
            let link = link.clone();
            approved.push(Association { link, object });
        }
    }
    Ok(approved)
}

/// Whether the patient is on the list of known patients.
pub fn is_listed(transaction: &Transaction<'_>, patient_id: &str) -> Result<bool, Error> {
    transaction.contains(&listed_key(patient_id))
}

/// Puts patients on the list of known patients, and returns how many of them are new.
pub fn list_patients(
    transaction: &mut Transaction<'_>,
    patient_ids: &[String],
) -> Result<usize, Error> {
    let mut added = 0;
    for patient_id in patient_ids {
        if !is_listed(transaction, patient_id)? {
            added += 1;
        }
        transaction.mark(listed_key(patient_id));
    }
    Ok(added)
}

fn object_key(id: &str) -> String {
    key(&["object", id])
}

fn listed_key(patient_id: &str) -> String {
    key(&["listed", &nfc(patient_id)])
}

/// Returns the keys under which the indexes list an object.
fn index_keys(object: &RegistryObject) -> Vec<String> {
    let id = object.id.as_str();
    if let Some(link) = object.link() {
        return vec![
            key(&["link", &link.source, id]),
            key(&["link", &link.target, id]),
        ];
    }
    let Some(kind) = Kind::of(object) else {
        return Vec::new();
    };
    let patient_id = nfc(object.patient_id().unwrap_or_default());
    let unique_id = nfc(object.unique_id().unwrap_or_default());
    // Leading zeros make the keys sort in the order of the versions.
    let version = format!("{:010}", object.version.unwrap_or(1));
    vec![
        key(&["patient", &patient_id, kind.key_part(), id]),
        key(&["unique", &unique_id, id]),
        key(&["version", object.lid(), &version, id]),
    ]
}

/// Reads the objects that an index lists under `prefix`, skipping those that have been removed.
fn read_index(
    transaction: &Transaction<'_>,
    prefix: &[&str],
) -> Result<Vec<RegistryObject>, Error> {
    let mut objects = Vec::new();
    for id in transaction.members(&key(prefix))? {
        if let Some(object) = get(transaction, &id)? {
            objects.push(object);
        }
    }
    Ok(objects)
}

fn remove_keys_under(transaction: &mut Transaction<'_>, prefix: &str) -> Result<(), Error> {
    for parts in transaction.keys(prefix, "", usize::MAX)? {
        let parts: Vec<&str> = parts.iter().map(String::as_str).collect();
        transaction.remove(format!("{prefix}{}", key(&parts)));
    }
    Ok(())
}
