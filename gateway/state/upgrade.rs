//! Brings a store that an earlier release wrote up to the present format.

use deferred_store::Store;
use disk::{Error, Transaction, key};

use crate::identity::patients::table;

/// The key of the record that says that the store has every index of format 3.
pub const INDEXED: &str = "indexed";

/// Adds the indexes that format 2 lacks, once. If that is cut short, the next start does it again.
pub async fn add_missing_indexes(store: &Store) -> Result<(), Error> {
    let database = store.database();
    let is_indexed = database
        .read(|transaction| transaction.contains(&key(&[INDEXED])))
        .await?;
    if is_indexed {
        return Ok(());
    }
    store.add_missing_indexes(chrono::Utc::now()).await?;
    table::add_missing_indexes(database).await?;
    database
        .write(|transaction: &mut Transaction<'_>| transaction.put(key(&[INDEXED]), &true))
        .await
}

/// Makes the next start add the indexes again. A backup that has been loaded may be of any format.
pub async fn forget_indexed(store: &Store) -> Result<(), Error> {
    let forget = |transaction: &mut Transaction<'_>| {
        transaction.remove(key(&[INDEXED]));
        Ok(())
    };
    store.database().write(forget).await
}
