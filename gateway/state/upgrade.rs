//! Brings a store that an earlier release wrote up to the present format.

use deferred_store::Store;
use disk::{Error, Transaction, key};

/// The record that says that the store has every index of format 3.
pub const INDEXED: &str = "indexed";

/// Adds the indexes that format 2 lacks, once. If that is cut short, the next start does it again.
pub async fn add_missing_indexes(store: &Store) -> Result<(), Error> {
    let database = store.database();
    if database
        .read(|transaction| transaction.contains(&key(&[INDEXED])))
        .await?
    {
        return Ok(());
    }
    store.add_missing_indexes(chrono::Utc::now()).await?;
    crate::identity::patients::table::add_missing_indexes(database).await?;
    database
        .write(|transaction: &mut Transaction<'_>| transaction.put(key(&[INDEXED]), &true))
        .await
}

/// Has the next start add the indexes, since a backup of any format has been loaded.
pub async fn forget_indexed(store: &Store) -> Result<(), Error> {
    let forget = |transaction: &mut Transaction<'_>| {
        transaction.remove(key(&[INDEXED]));
        Ok(())
    };
    store.database().write(forget).await
}
