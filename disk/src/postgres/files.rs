//! Files as numbered chunks, so that none is ever whole in memory.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::SystemTime;

use futures_util::TryStreamExt;
use soap::{Content, Spool};

use super::{Cluster, Mode, Session};
use crate::{Blob, BlobId, Error};

const CHUNK: usize = 256 * 1024;

fn unreadable(error: soap::Error) -> Error {
    Error::Io(error.to_string())
}

impl Cluster {
    /// Each is marked as pending until a record keeps it, which is how a sweep finds orphans.
    pub async fn save(self: &Arc<Self>, files: &[(Blob, Content)]) -> Result<(), Error> {
        let session = self.begin(Mode::Save).await?;
        for (blob, content) in files {
            session.put_file(blob.id, content.clone()).await?;
        }
        let now = serde_json::to_vec(&SystemTime::now())?;
        session
            .apply(
                files
                    .iter()
                    .map(|(blob, _)| (blob.id.pending_key(), Some(now.clone())))
                    .collect(),
                &[],
            )
            .await?;
        self.commits.fetch_add(1, Ordering::Relaxed);
        session.commit().await
    }
}

impl Session {
    pub async fn put_chunk(&self, id: BlobId, number: i32, bytes: &[u8]) -> Result<(), Error> {
        self.execute(
            "INSERT INTO xca_chunks VALUES ($1, $2, $3)",
            &[&id.0, &number, &bytes],
        )
        .await
    }

    pub async fn put_file(&self, id: BlobId, content: Content) -> Result<(), Error> {
        let (mut blocks, mut number) = (content.stream(), 0_i32);
        while let Some(block) = blocks.try_next().await.map_err(unreadable)? {
            for chunk in block.chunks(CHUNK) {
                self.put_chunk(id, number, chunk).await?;
                number += 1;
            }
        }
        Ok(())
    }

    /// A copy in this node's spool; in memory, if it is small and `budget` lasts.
    pub async fn get_file(&self, blob: &Blob, budget: &mut u64) -> Result<Content, Error> {
        let (mut spool, mut size, mut number) =
            (Spool::new(self.cluster.spool.clone(), u64::MAX), 0, 0_i32);
        while size < blob.digest.size {
            let sql = "SELECT bytes FROM xca_chunks WHERE file = $1 AND number = $2";
            let Some(chunk) = self
                .column::<Vec<u8>>(sql, &[&blob.id.0, &number])
                .await?
                .pop()
            else {
                break;
            };
            spool.write(&chunk).await.map_err(unreadable)?;
            (size, number) = (size + chunk.len() as u64, number + 1);
        }
        let content = spool
            .finish(|size| {
                budget
                    .checked_sub(size)
                    .map(|left| *budget = left)
                    .is_some()
            })
            .await
            .map_err(unreadable)?;
        match *content.digest() == blob.digest {
            true => Ok(content),
            false => Err(Error::Damaged(format!(
                "the file {} is missing or has changed",
                blob.id.0
            ))),
        }
    }
}
