//! A consistent copy in a form that depends on neither engine: records as JSON lines, and the files.

use std::fs::{self, File};
use std::io::{BufRead, BufWriter, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::{AsyncBufReadExt, BufReader, Lines};

use crate::database::Engine;
use crate::postgres::{Mode, Session};
use crate::transaction::{Source, Writes};
use crate::{
    AFTER_ALL, Blob, Database, Error, Transaction, blocking, check_format,
    create_private_directory, key, sync,
};

const RECORDS: &str = "records.jsonl";
const BATCH: usize = 1000;

impl Database {
    /// Writes a snapshot into a new directory on the same file system. With sled, writers wait meanwhile.
    pub async fn snapshot(&self, to: PathBuf) -> Result<(), Error> {
        let (format, directory) = (self.format, to.clone());
        let Engine::Local(local) = &self.engine else {
            return self
                .read(move |transaction| copy(transaction, &to, format).map(drop))
                .await;
        };
        let keep_packs = local.snapshots.clone();
        let packed = self
            .write(move |transaction| copy(transaction, &to, format))
            .await?;
        let unpack = move |blob: &Blob| {
            let (_keep_packs, path) = (&keep_packs, blob.id.path_in(&directory));
            let own = path.with_extension("new");
            blob.content_in(&directory)
                .save_as(&own)
                .and_then(|_| fs::remove_file(&path))
                .and_then(|()| fs::rename(own, path))
        };
        blocking(move || Ok(packed.iter().try_for_each(unpack)?)).await
    }

    /// Takes in the snapshot in `from`, and checks its files. With sled that is its own directory.
    /// PostgreSQL must hold nothing that `is_data` says to keep, and takes all or nothing.
    ///
    /// Returns the files that are damaged. They stay so, which holds up only the records that name them.
    pub async fn load_snapshot(
        &self,
        from: &Path,
        is_data: fn(&str) -> bool,
    ) -> Result<Vec<String>, Error> {
        let (directory, format) = (from.to_owned(), self.format);
        let open = move || {
            check_format(&directory, format).and_then(|()| Ok(File::open(directory.join(RECORDS))?))
        };
        let lines = BufReader::new(tokio::fs::File::from_std(blocking(open).await?)).lines();
        let mut snapshot = Snapshot {
            directory: from.to_owned(),
            lines,
            damaged: Vec::new(),
        };
        match &self.engine {
            Engine::Local(_) => self.load_in_place(&mut snapshot).await?,
            Engine::Postgres(cluster) => {
                upload(cluster.begin(Mode::Write).await?, &mut snapshot, is_data).await?
            }
        }
        Ok(snapshot.damaged)
    }

    async fn load_in_place(&self, snapshot: &mut Snapshot) -> Result<(), Error> {
        let directory = snapshot.directory.clone();
        while let Some((writes, files)) = snapshot.next_batch().await? {
            let paths: Vec<_> = files
                .iter()
                .map(|blob| blob.id.path_in(&directory))
                .collect();
            let load = move |transaction: &mut Transaction<'_>| {
                transaction.writes = writes;
                paths
                    .iter()
                    .try_for_each(|path| sync(path))
                    .map_err(Error::from)
            };
            self.write(load).await?;
        }
        blocking(move || {
            Ok(sync(&directory.join("files"))
                .and_then(|()| fs::remove_file(directory.join(RECORDS)))?)
        })
        .await
    }
}

/// Changes the records under `prefix` in a snapshot that has not been loaded, so that a restore
/// takes the change or nothing. A record that is no `T` stays as it is. Blocks.
pub fn amend_snapshot<T: Serialize + DeserializeOwned>(
    directory: &Path,
    prefix: &str,
    mut change: impl FnMut(&mut T),
) -> Result<(), Error> {
    let path = directory.join(RECORDS);
    let draft = path.with_extension("new");
    let mut amended = BufWriter::new(File::create(&draft)?);
    for line in std::io::BufReader::new(File::open(&path)?).lines() {
        let [name, mut value]: [String; 2] = serde_json::from_str(&line?)?;
        if name.starts_with(prefix)
            && let Ok(mut record) = serde_json::from_str(&value)
        {
            change(&mut record);
            value = serde_json::to_string(&record)?;
        }
        serde_json::to_writer(&mut amended, &[name, value])?;
        amended.write_all(b"\n")?;
    }
    amended.flush()?;
    Ok(fs::rename(draft, path)?)
}

async fn upload(
    session: Session,
    snapshot: &mut Snapshot,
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
    while let Some((writes, files)) = snapshot.next_batch().await? {
        for blob in files {
            session
                .put_file(blob.id, blob.content_in(&snapshot.directory))
                .await?;
        }
        session.apply(writes, &[]).await?;
    }
    session.commit().await
}

struct Snapshot {
    directory: PathBuf,
    lines: Lines<BufReader<tokio::fs::File>>,
    damaged: Vec<String>,
}

impl Snapshot {
    /// Some records, and those of their files that are whole.
    async fn next_batch(&mut self) -> Result<Option<(Writes, Vec<Blob>)>, Error> {
        let (mut writes, mut files) = (Writes::new(), Vec::new());
        while writes.len() < BATCH
            && let Some(line) = self.lines.next_line().await?
        {
            let [name, value]: [String; 2] = serde_json::from_str(&line)?;
            if name.starts_with(&key(&["file"])) {
                let blob: Blob = serde_json::from_str(&value)?;
                match blob.content_in(&self.directory).verify().await {
                    Ok(()) => files.push(blob),
                    Err(_) => self.damaged.push(blob.id.0.to_string()),
                }
            }
            writes.insert(name, Some(value.into_bytes()));
        }
        Ok((!writes.is_empty()).then_some((writes, files)))
    }
}

/// Returns the files that it has only given a name of their pack, so that writers need not wait for copies.
fn copy(transaction: &Transaction<'_>, to: &Path, format: u32) -> Result<Vec<Blob>, Error> {
    let mut packed = Vec::new();
    create_private_directory(&to.join("files"))?;
    check_format(to, format)?;
    let (mut lines, mut after) = (
        BufWriter::new(File::create(to.join(RECORDS))?),
        String::new(),
    );
    loop {
        let keys = transaction.source.scan(&after, AFTER_ALL, BATCH, false)?;
        // The files of those are not in the snapshot.
        for name in keys
            .iter()
            .filter(|name| !name.starts_with(&key(&["pending"])))
        {
            let value = transaction.source.get(name)?.unwrap_or_default();
            serde_json::to_writer(&mut lines, &[name, &*String::from_utf8_lossy(&value)])?;
            lines.write_all(b"\n")?;
            if name.starts_with(&key(&["file"])) {
                let blob: Blob = serde_json::from_slice(&value)?;
                packed.extend(copy_file(transaction, blob, to)?);
            }
        }
        match keys.into_iter().next_back() {
            Some(last) => after = last,
            None => return Ok(lines.flush().map(|()| packed)?),
        }
    }
}

/// One lost document must not stand in the way of a backup of all others.
fn copy_file(transaction: &Transaction<'_>, blob: Blob, to: &Path) -> Result<Option<Blob>, Error> {
    let path = blob.id.path_in(to);
    match (transaction.content(&blob), transaction.source) {
        (Ok(content), source) if content.check_size().is_ok() => match source {
            Source::Sled(_, local)
                if blob.offset.is_some()
                    && fs::hard_link(blob.id.path_in(&local.directory), &path).is_ok() =>
            {
                return Ok(Some(blob));
            }
            _ => drop(content.save_as(&path)?),
        },
        (Ok(_) | Err(Error::Damaged(_)), _) => {
            tracing::error!(
                "the file {} is damaged, and is not in the backup",
                blob.id.0
            )
        }
        (Err(error), _) => return Err(error),
    }
    Ok(None)
}
