//! A consistent copy in a form that does not depend on sled: records as JSON lines, and the files.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::PathBuf;

use crate::{Blob, Database, Error, Transaction, blocking, create_private_directory, key, sync};

const RECORDS: &str = "records.jsonl";

impl Database {
    /// Writes a snapshot into a new directory on the same file system. Writers wait meanwhile.
    pub async fn snapshot(&self, to: PathBuf) -> Result<(), Error> {
        let shared = self.shared.clone();
        let copy = move |transaction: &mut Transaction<'_>| {
            create_private_directory(&to.join("files"))?;
            fs::copy(shared.directory.join("format"), to.join("format"))?;
            let mut lines = BufWriter::new(File::create(to.join(RECORDS))?);
            for record in transaction.tree.iter() {
                let (key, value) = record?;
                serde_json::to_writer(
                    &mut lines,
                    &[String::from_utf8_lossy(&key), String::from_utf8_lossy(&value)],
                )?;
                lines.write_all(b"\n")?;
            }
            for blob in files(transaction)? {
                let path = shared.file(blob.id);
                let copy = to.join("files").join(path.file_name().unwrap_or_default());
                shared
                    .content(&blob)
                    .save_as(&copy)
                    .map_err(|error| Error::Damaged(format!("{}: {error}", path.display())))?;
            }
            Ok(lines.flush()?)
        };
        self.write(copy).await
    }

    /// For a database that was opened in a snapshot's directory: takes its records in, and checks its files.
    pub async fn load_snapshot(&self) -> Result<(), Error> {
        const BATCH: usize = 5000;
        let path = self.shared.directory.join(RECORDS);
        let mut lines = BufReader::new(tokio::fs::File::open(&path).await?.into_std().await).lines();
        loop {
            let load = move |transaction: &mut Transaction<'_>| {
                for line in lines.by_ref().take(BATCH) {
                    let [key, value]: [String; 2] = serde_json::from_str(&line?)?;
                    transaction.writes.insert(key, Some(value.into_bytes()));
                }
                Ok::<_, Error>((!transaction.writes.is_empty()).then_some(lines))
            };
            match self.write(load).await? {
                Some(rest) => lines = rest,
                None => break,
            }
        }
        for blob in self.read(files).await? {
            let file = self.shared.file(blob.id);
            self.content(&blob)
                .verify()
                .await
                .map_err(|error| Error::Damaged(format!("{}: {error}", file.display())))?;
            blocking(move || Ok(sync(&file)?)).await?;
        }
        let directory = self.shared.directory.join("files");
        blocking(move || Ok(sync(&directory).and_then(|()| fs::remove_file(path))?)).await
    }
}

fn files(transaction: &Transaction<'_>) -> Result<Vec<Blob>, Error> {
    transaction
        .members(&key(&["file"]))?
        .iter()
        .filter_map(|id| transaction.get(&key(&["file", id])).transpose())
        .collect()
}
