//! A consistent copy in a form that depends on neither engine: records as JSON lines, and the files.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::{Path, PathBuf};

use soap::Content;

use crate::database::Engine;
use crate::postgres::Mode;

use crate::{
    AFTER_ALL, Blob, Database, Error, Transaction, blocking, check_format, create_private_directory, key,
    sync,
};

const RECORDS: &str = "records.jsonl";
const BATCH: usize = 1000;

impl Database {
    /// Writes a snapshot into a new directory on the same file system. With sled, writers wait meanwhile.
    pub async fn snapshot(&self, to: PathBuf) -> Result<(), Error> {
        let format = self.format;
        match self.is_shared() {
            true => self.read(move |transaction| copy(transaction, &to, format)).await,
            false => self.write(move |transaction| copy(transaction, &to, format)).await,
        }
    }

    /// Takes in the snapshot in `from`, and checks its files. With sled that is its own directory.
    /// PostgreSQL must hold nothing that `is_data` says to keep, and takes all or nothing.
    ///
    /// Returns the files that are damaged. They stay so, which holds up only the records that name them.
    pub async fn load_snapshot(&self, from: &Path, is_data: fn(&str) -> bool) -> Result<Vec<String>, Error> {
        let mut damaged = Vec::new();
        check_format(from, self.format)?;
        let session = match &self.engine {
            Engine::Local(_) => None,
            Engine::Postgres(cluster) => Some(cluster.begin(Mode::Write).await?),
        };
        if let Some(session) = &session {
            session.script("SET LOCAL idle_in_transaction_session_timeout = 0").await?;
            let keys: Vec<Vec<u8>> = session.column("SELECT key FROM xca_records LIMIT 100", &[]).await?;
            if keys.iter().any(|key| is_data(&String::from_utf8_lossy(key))) {
                return Err(Error::NotEmpty);
            }
        }
        let (path, file_prefix) = (from.join(RECORDS), key(&["file"]));
        let mut lines = BufReader::new(File::open(&path)?).lines().peekable();
        while lines.peek().is_some() {
            let mut writes = std::collections::BTreeMap::new();
            for line in lines.by_ref().take(BATCH) {
                let [key, value]: [String; 2] = serde_json::from_str(&line?)?;
                if key.starts_with(&file_prefix) {
                    let blob: Blob = serde_json::from_str(&value)?;
                    let file = blob.id.path_in(from);
                    let content = Content::stored(file.clone(), blob.digest);
                    match &session {
                        _ if content.verify().await.is_err() => damaged.push(blob.id.0.to_string()),
                        Some(session) => session.put_file(blob.id, content).await?,
                        None => blocking(move || Ok(sync(&file)?)).await?,
                    }
                }
                writes.insert(key, Some(value.into_bytes()));
            }
            match &session {
                Some(session) => session.apply(writes, &[]).await?,
                None => {
                    let load = move |transaction: &mut Transaction<'_>| {
                        transaction.writes = writes;
                        Ok::<_, Error>(())
                    };
                    self.write(load).await?;
                }
            }
        }
        match session {
            Some(session) => session.commit().await?,
            None => sync(&from.join("files")).and_then(|()| fs::remove_file(path))?,
        }
        Ok(damaged)
    }
}

fn copy(transaction: &Transaction<'_>, to: &Path, format: u32) -> Result<(), Error> {
    create_private_directory(&to.join("files"))?;
    check_format(to, format)?;
    let (mut lines, mut after) = (BufWriter::new(File::create(to.join(RECORDS))?), String::new());
    loop {
        let keys = transaction.source.scan(&after, AFTER_ALL, BATCH, false)?;
        // The files of those are not in the snapshot.
        for name in keys.iter().filter(|name| !name.starts_with(&key(&["pending"]))) {
            let value = transaction.source.get(name)?.unwrap_or_default();
            serde_json::to_writer(&mut lines, &[name, &*String::from_utf8_lossy(&value)])?;
            lines.write_all(b"\n")?;
            if name.starts_with(&key(&["file"])) {
                let blob: Blob = serde_json::from_slice(&value)?;
                copy_file(transaction, &blob, to)?;
            }
        }
        match keys.into_iter().next_back() {
            Some(last) => after = last,
            None => return Ok(lines.flush()?),
        }
    }
}

/// One lost document must not stand in the way of a backup of all others.
fn copy_file(transaction: &Transaction<'_>, blob: &Blob, to: &Path) -> Result<(), Error> {
    match transaction.content(blob) {
        Ok(content) if content.check_size().is_ok() => drop(content.save_as(&blob.id.path_in(to))?),
        Ok(_) | Err(Error::Damaged(_)) => {
            tracing::error!("the file {} is damaged, and is not in the backup", blob.id.0)
        }
        Err(error) => return Err(error),
    }
    Ok(())
}
