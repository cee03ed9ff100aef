//! Stores files as numbered chunks, so that none is ever whole in memory.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::SystemTime;

use futures_util::TryStreamExt;
use soap::{Content, Spool};

use super::{Cluster, Mode, Session};
use crate::{Blob, BlobId, Error};

const CHUNK_SIZE: usize = 256 * 1024;

fn unreadable(error: soap::Error) -> Error {
    Error::Io(error.to_string())
}

impl Cluster {
    /// Saves files in one transaction.
    ///
    /// Each is marked as pending until a record keeps it, which is how a sweep finds orphans.
    pub async fn save(self: &Arc<Self>, files: &[(Blob, Content)]) -> Result<(), Error> {
        let session = self.begin(Mode::Save).await?;
        for (blob, content) in files {
            session.put_file(blob.id, content.clone()).await?;
        }
        let now = serde_json::to_vec(&SystemTime::now())?;
        let pending = files
            .iter()
            .map(|(blob, _)| (blob.id.pending_key(), Some(now.clone())))
            .collect();
        session.apply(pending, &[]).await?;
        self.commits.fetch_add(1, Ordering::Relaxed);
        session.commit().await
    }
}

impl Session {
    pub async fn put_chunk(&self, id: BlobId, number: i32, bytes: &[u8]) -> Result<(), Error> {
        self.execute(
            "INSERT INTO xca_chunks VALUES ($1, $2, $3)",
            &[&id.uuid(), &number, &bytes],
        )
        .await
    }

    pub async fn put_file(&self, id: BlobId, content: Content) -> Result<(), Error> {
        let mut blocks = content.stream();
        let mut number = 0;
        while let Some(block) = blocks.try_next().await.map_err(unreadable)? {
            for chunk in block.chunks(CHUNK_SIZE) {
                self.put_chunk(id, number, chunk).await?;
                number += 1;
            }
        }
        Ok(())
    }

    async fn get_chunk(&self, id: BlobId, number: i32) -> Result<Option<Vec<u8>>, Error> {
        let sql = "SELECT bytes FROM xca_chunks WHERE file = $1 AND number = $2";
        let mut chunks = self.column(sql, &[&id.uuid(), &number]).await?;
        Ok(chunks.pop())
    }

    /// Copies a file to this node's spool, and checks it against its digest.
    ///
    /// A small file stays in memory instead, if `memory_budget` has enough bytes left for it.
    pub async fn get_file(&self, blob: &Blob, memory_budget: &mut u64) -> Result<Content, Error> {
        let mut spool = Spool::new(self.cluster.spool.clone(), u64::MAX);
        let mut size = 0;
        let mut number = 0;
        while size < blob.digest.size {
            let Some(chunk) = self.get_chunk(blob.id, number).await? else {
                break;
            };
            spool.write(&chunk).await.map_err(unreadable)?;
            size += chunk.len() as u64;
            number += 1;
        }
        let content = spool
            .finish(|size| take_from_budget(memory_budget, size))
            .await
            .map_err(unreadable)?;
        if *content.digest() != blob.digest {
            return Err(Error::Damaged(format!(
                "the file {} is missing or has changed",
                blob.id.uuid()
            )));
        }
        Ok(content)
    }
}

/// Subtracts `size` from `budget` if it fits, and returns whether it did.
fn take_from_budget(budget: &mut u64, size: u64) -> bool {
    if size > *budget {
        return false;
    }
    *budget -= size;
    true
}
