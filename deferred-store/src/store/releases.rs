//! The documents that staff have released to each partner.

use disk::{Transaction, key};
use xds::DocumentRequest;

use super::Store;
use super::index::time_part;
use crate::Timestamp;

pub struct Release {
    /// Unknown without TLS, when all partners are one.
    pub partner: Option<String>,
    pub repository: String,
    pub document: String,
    pub until: Timestamp,
}

impl Release {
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
            key(&["release", partner, &self.repository, &self.document]),
            &self.until,
        )
    }
}

impl Store {
    /// Records releases that no change to an exchange goes with.
    pub async fn add_releases(&self, releases: Vec<Release>) -> Result<(), disk::Error> {
        let add = move |transaction: &mut Transaction<'_>| {
            releases.iter().try_for_each(|it| it.write(transaction))
        };
        self.database.write(add).await
    }

    /// For each document, whether it is released to this partner.
    pub async fn released(
        &self,
        partner: Option<&str>,
        documents: &[DocumentRequest],
        now: Timestamp,
    ) -> Result<Vec<bool>, disk::Error> {
        let keys: Vec<_> = documents
            .iter()
            .map(|item| {
                key(&[
                    "release",
                    partner.unwrap_or_default(),
                    &item.repository,
                    &item.document,
                ])
            })
            .collect();
        let is_released = move |transaction: &Transaction<'_>, key: &str| {
            Ok(transaction
                .get::<Timestamp>(key)?
                .is_some_and(|until| until > now))
        };
        self.database
            .read(move |transaction| {
                keys.iter()
                    .map(|key| is_released(transaction, key))
                    .collect()
            })
            .await
    }

    /// Deletes up to a thousand releases that have run out.
    pub async fn forget_releases(&self, now: Timestamp) -> Result<(), disk::Error> {
        if !self.has_ended(key(&["release-ends"]), now).await? {
            return Ok(());
        }
        let forget = move |transaction: &mut Transaction<'_>| {
            for parts in transaction.keys(&key(&["release-ends"]), "", 1000)? {
                let [time, partner, repository, document] = &parts[..] else {
                    continue;
                };
                if *time >= time_part(now) {
                    break;
                }
                transaction.remove(key(&["release-ends", time, partner, repository, document]));
                let release = key(&["release", partner, repository, document]);
                // It may have been released again since.
                if transaction
                    .get::<Timestamp>(&release)?
                    .is_some_and(|until| until <= now)
                {
                    transaction.remove(release);
                }
            }
            Ok(())
        };
        self.database.write(forget).await
    }
}
