//! Loads a snapshot into a database.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use tokio::io::{AsyncBufReadExt, BufReader, Lines};

use super::{BATCH, RECORDS};
use crate::database::Engine;
use crate::postgres::{Mode, Session};
use crate::records::Writes;
use crate::{Blob, Database, Error, blocking, check_format, key, sync};

impl Database {
    /// Loads the snapshot in `from`, and checks its files.
    ///
    /// With sled, `from` is the database's own directory. PostgreSQL takes all or nothing, and must
    /// hold no key for which `is_data` is true.
    ///
    /// Returns the names of the damaged files. They stay damaged, which holds up only the records
    /// that name them.
    pub async fn load_snapshot(
        &self,
        from: &Path,
        is_data: fn(&str) -> bool,
    ) -> Result<Vec<String>, Error> {
        let mut snapshot = SnapshotReader::open(from, self.format).await?;
        match &self.engine {
            Engine::Local(_) => self.load_in_place(&mut snapshot).await?,
            Engine::Postgres(cluster) => {
                let session = cluster.begin(Mode::Write).await?;
                upload(session, &mut snapshot, is_data).await?;
            }
        }
        Ok(snapshot.damaged)
    }

    /// Loads the records into sled. The files are already in place, and are only synced.
    async fn load_in_place(&self, snapshot: &mut SnapshotReader) -> Result<(), Error> {
        let directory = snapshot.directory.clone();
        while let Some(Batch { records, files }) = snapshot.next_batch().await? {
            let paths: Vec<_> = files
                .iter()
                .map(|blob| blob.id.path_in(&directory))
                .collect();
            self.write(move |transaction| {
                transaction.writes = records;
                for path in &paths {
                    sync(path)?;
                }
                Ok::<_, Error>(())
            })
            .await?;
        }
        blocking(move || {
            sync(&directory.join("files"))?;
            Ok(fs::remove_file(directory.join(RECORDS))?)
        })
        .await
    }
}

/// Loads the records and files into PostgreSQL, in one transaction.
async fn upload(
    session: Session,
    snapshot: &mut SnapshotReader,
    is_data: fn(&str) -> bool,
) -> Result<(), Error> {
    session
        .script("SET LOCAL idle_in_transaction_session_timeout = 0")
        .await?;
    let keys: Vec<Vec<u8>> = session
        .column("SELECT key FROM xca_records LIMIT 100", &[])
        .await?;
    if keys
        .iter()
        .any(|key| is_data(&String::from_utf8_lossy(key)))
    {
        return Err(Error::NotEmpty);
    }
    while let Some(Batch { records, files }) = snapshot.next_batch().await? {
        for blob in files {
            let content = blob.content_in(&snapshot.directory);
            session.put_file(blob.id, content).await?;
        }
        session.apply(records, &[]).await?;
    }
    session.commit().await
}

/// Reads a snapshot's records in batches, and verifies the files that they name.
struct SnapshotReader {
    directory: PathBuf,
    lines: Lines<BufReader<tokio::fs::File>>,
    /// The names of the damaged files that have been found so far.
    damaged: Vec<String>,
}

/// Some records, and those of their files that are whole.
#[derive(Default)]
struct Batch {
    records: Writes,
    files: Vec<Blob>,
}

impl SnapshotReader {
    async fn open(from: &Path, format: u32) -> Result<Self, Error> {
        let directory = from.to_owned();
        let records = blocking(move || {
            check_format(&directory, format)?;
            Ok(File::open(directory.join(RECORDS))?)
        })
        .await?;
        Ok(Self {
            directory: from.to_owned(),
            lines: BufReader::new(tokio::fs::File::from_std(records)).lines(),
            damaged: Vec::new(),
        })
    }

    async fn next_batch(&mut self) -> Result<Option<Batch>, Error> {
        let mut batch = Batch::default();
        while batch.records.len() < BATCH
            && let Some(line) = self.lines.next_line().await?
        {
            let [name, value]: [String; 2] = serde_json::from_str(&line)?;
            if name.starts_with(&key(&["file"])) {
                let blob: Blob = serde_json::from_str(&value)?;
                match blob.content_in(&self.directory).verify().await {
                    Ok(()) => batch.files.push(blob),
                    Err(_) => self.damaged.push(blob.id.uuid().to_string()),
                }
            }
            batch.records.insert(name, Some(value.into_bytes()));
        }
        if batch.records.is_empty() {
            return Ok(None);
        }
        Ok(Some(batch))
    }
}
