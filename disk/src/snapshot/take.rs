//! Writes a snapshot of a database.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use super::{BATCH, RECORDS};
use crate::database::Engine;
use crate::records::Order;
use crate::source::Source;
use crate::{
    AFTER_ALL, Blob, Database, Error, Transaction, blocking, check_format,
    create_private_directory, key,
};

impl Database {
    /// Writes a snapshot into a new directory on the same file system. With sled, writers wait meanwhile.
    pub async fn snapshot(&self, to: PathBuf) -> Result<(), Error> {
        let format = self.format;
        let Engine::Local(local) = &self.engine else {
            self.read(move |transaction| copy_all(transaction, &to, format))
                .await?;
            return Ok(());
        };
        let directory = to.clone();
        let pack_guard = local.keep_packs_whole();
        let linked = self
            .write(move |transaction| copy_all(transaction, &to, format))
            .await?;
        blocking(move || {
            let _pack_guard = pack_guard;
            for blob in &linked {
                unpack(blob, &directory)?;
            }
            Ok(())
        })
        .await
    }
}

/// Copies all records and files.
///
/// A file in a pack is only linked to that pack, so that writers need not wait for a copy. Returns
/// those files, which the caller must [`unpack`].
fn copy_all(transaction: &Transaction<'_>, to: &Path, format: u32) -> Result<Vec<Blob>, Error> {
    create_private_directory(&to.join("files"))?;
    check_format(to, format)?;
    let mut lines = BufWriter::new(File::create(to.join(RECORDS))?);
    let pending_prefix = key(&["pending"]);
    let file_prefix = key(&["file"]);
    let mut linked = Vec::new();
    let mut after = String::new();
    loop {
        let mut keys = transaction
            .source
            .scan(&after, AFTER_ALL, BATCH, Order::Ascending)?;
        for name in &keys {
            // A file that no record keeps yet is not in the snapshot.
            if name.starts_with(&pending_prefix) {
                continue;
            }
            let value = transaction.source.get(name)?.unwrap_or_default();
            serde_json::to_writer(&mut lines, &[name, &*String::from_utf8_lossy(&value)])?;
            lines.write_all(b"\n")?;
            if name.starts_with(&file_prefix) {
                let blob = serde_json::from_slice(&value)?;
                copy_file(transaction, blob, to, &mut linked)?;
            }
        }
        let Some(last) = keys.pop() else { break };
        after = last;
    }
    lines.flush()?;
    Ok(linked)
}

/// Copies one file, or links it to its pack and adds it to `linked`.
///
/// A damaged file is left out, since one lost document must not prevent a backup of all others.
fn copy_file(
    transaction: &Transaction<'_>,
    blob: Blob,
    to: &Path,
    linked: &mut Vec<Blob>,
) -> Result<(), Error> {
    let content = match transaction.content(&blob) {
        Ok(content) if content.check_size().is_ok() => content,
        Ok(_) | Err(Error::Damaged(_)) => {
            tracing::error!(
                "the file {} is damaged, and is not in the backup",
                blob.id.uuid()
            );
            return Ok(());
        }
        Err(error) => return Err(error),
    };
    let path = blob.id.path_in(to);
    if let Source::Sled { directory, .. } = transaction.source
        && blob.offset.is_some()
        && fs::hard_link(blob.id.path_in(directory), &path).is_ok()
    {
        linked.push(blob);
    } else {
        content.save_as(&path)?;
    }
    Ok(())
}

/// Replaces a link to a pack by a file that holds only this member's bytes.
fn unpack(blob: &Blob, directory: &Path) -> Result<(), Error> {
    let path = blob.id.path_in(directory);
    let draft = path.with_extension("new");
    blob.content_in(directory).save_as(&draft)?;
    fs::remove_file(&path)?;
    Ok(fs::rename(draft, path)?)
}
