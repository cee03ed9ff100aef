//! The writes that registration and update share. They set the attributes that the registry owns.

use disk::{Error, Transaction};
use xds::Dtm;
use xds::rim::association::HAS_MEMBER;
use xds::rim::{APPROVED, Class, RegistryObject};

use crate::records;

/// Stores an object as the first version of itself, with the status Approved.
pub fn store_original(
    transaction: &mut Transaction<'_>,
    object: &RegistryObject,
    now: &Dtm,
) -> Result<(), Error> {
    store_version(transaction, object, 1, APPROVED, now)
}

/// Stores an object with its lid, version and status and, if it is a folder, its lastUpdateTime.
pub fn store_version(
    transaction: &mut Transaction<'_>,
    object: &RegistryObject,
    version: u32,
    status: &str,
    now: &Dtm,
) -> Result<(), Error> {
    let lid = if version == 1 {
        &object.id
    } else {
        object.lid()
    };
    let mut object = RegistryObject {
        lid: Some(lid.to_owned()),
        version: Some(version),
        status: Some(status.to_owned()),
        ..object.clone()
    };
    if object.class == Class::Folder {
        set_last_update_time(&mut object, now);
    }
    records::insert(transaction, &object)
}

/// Puts an entry in a folder on behalf of a SubmissionSet, which gets the new association as a
/// member (TF-3 4.2.2.1.4).
pub fn add_to_folder(
    transaction: &mut Transaction<'_>,
    set_id: &str,
    folder_id: &str,
    entry_id: &str,
    now: &Dtm,
) -> Result<(), Error> {
    let in_folder = RegistryObject::association(HAS_MEMBER, folder_id, entry_id);
    store_original(transaction, &in_folder, now)?;
    let in_set = RegistryObject::association(HAS_MEMBER, set_id, &in_folder.id);
    store_original(transaction, &in_set, now)?;
    touch_folder(transaction, folder_id, now)
}

/// Sets a stored folder's lastUpdateTime, as is required when it gains a member (3.42.4.1.3.6).
pub fn touch_folder(
    transaction: &mut Transaction<'_>,
    folder_id: &str,
    now: &Dtm,
) -> Result<(), Error> {
    records::amend(transaction, folder_id, |folder| {
        set_last_update_time(folder, now)
    })
}

fn set_last_update_time(folder: &mut RegistryObject, now: &Dtm) {
    folder.details.set("lastUpdateTime", [now.to_string()]);
}
