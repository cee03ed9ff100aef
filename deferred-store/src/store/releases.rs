//! The documents that staff have released to each partner.

use disk::{Transaction, key};
use xds::DocumentRequest;

use super::Store;
use super::index::time_part;
use crate::Timestamp;

/// How many releases one [`Store::forget_releases`] deletes.
const BATCH: usize = 1000;

/// Permission for one partner to retrieve one document, for a limited time.
pub struct Release {
    /// The partner's id. It is unknown without TLS, when all partners count as one.
    pub partner: Option<String>,
    /// The document's repositoryUniqueId.
    pub repository: String,
    /// The document's uniqueId.
    pub document: String,
    /// When the permission ends.
    pub until: Timestamp,
}

impl Release {
    /// Writes the release, and its key in the index by the time at which it ends.
    pub(super) fn write(&self, transaction: &mut Transaction<'_>) -> Result<(), disk::Error> {
        let partner = self.partner.as_deref().unwrap_or_default();
        transaction.mark(key(&[
            "release-ends",
            &time_part(self.until),
            partner,
            &self.repository,
            &self.document,
        ]));
        transaction.put(
            release_key(partner, &self.repository, &self.document),
            &self.until,
        )
    }
}

impl Store {
    /// Records releases that no change to an exchange goes with.
    pub async fn add_releases(&self, releases: Vec<Release>) -> Result<(), disk::Error> {
        let add = move |transaction: &mut Transaction<'_>| {
            for release in &releases {
                release.write(transaction)?;
            }
            Ok(())
        };
        self.database.write(add).await
    }

    /// Returns for each document whether it is released to this partner.
    pub async fn released(
        &self,
        partner: Option<&str>,
        documents: &[DocumentRequest],
        now: Timestamp,
    ) -> Result<Vec<bool>, disk::Error> {
        let partner = partner.unwrap_or_default();
        let keys: Vec<_> = documents
            .iter()
            .map(|item| release_key(partner, &item.repository, &item.document))
            .collect();
        let read = move |transaction: &Transaction<'_>| {
            keys.iter()
                .map(|key| is_released(transaction, key, now))
                .collect()
        };
        self.database.read(read).await
    }

    /// Deletes up to a thousand releases that have run out.
    pub async fn forget_releases(&self, now: Timestamp) -> Result<(), disk::Error> {
        if !self.has_expired_entry(key(&["release-ends"]), now).await? {
            return Ok(());
        }
        self.database
            .write(move |transaction| remove_expired(transaction, now))
            .await
    }
}

fn release_key(partner: &str, repository: &str, document: &str) -> String {
    key(&["release", partner, repository, document])
}

fn is_released(
    transaction: &Transaction<'_>,
    key: &str,
    now: Timestamp,
) -> Result<bool, disk::Error> {
    let until: Option<Timestamp> = transaction.get(key)?;
    Ok(until.is_some_and(|until| until > now))
}

fn remove_expired(transaction: &mut Transaction<'_>, now: Timestamp) -> Result<(), disk::Error> {
    for parts in transaction.keys(&key(&["release-ends"]), "", BATCH)? {
        let [time, partner, repository, document] = &parts[..] else {
            continue;
        };
        if *time >= time_part(now) {
            break;
        }
        transaction.remove(key(&["release-ends", time, partner, repository, document]));
        let release = release_key(partner, repository, document);
        // It may have been released again since.
        let until: Option<Timestamp> = transaction.get(&release)?;
        if until.is_some_and(|until| until <= now) {
            transaction.remove(release);
        }
    }
    Ok(())
}
