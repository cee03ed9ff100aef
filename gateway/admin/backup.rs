//! Taking and restoring backups.
//!
//! A backup is one tar file with a snapshot of each store, the audit trail, and last a manifest.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::Path;

use anyhow::{Context, ensure};
use bytes::Bytes;
use chrono::Utc;
use deferred_store::{Store, Timestamp};
use futures_util::{Stream, StreamExt, stream};
use registry::Registry;
use serde::{Deserialize, Serialize};
use tempfile::TempDir;
use tokio_util::io::{ReaderStream, SyncIoBridge};
use xds::HomeCommunityId;

use crate::config::Config;
use crate::state::upgrade::{self, INDEXED};
use crate::state::{Gateway, OWNER, STORES};

/// The format version that this release writes, and the newest that it reads.
const FORMAT: u32 = 1;
const MANIFEST: &str = "backup.json";
/// The directory of the audit trail, in a backup as in the data directory.
const AUDIT: &str = "audit";
/// How many bytes of the archive may wait between the thread that packs it and the response.
const BUFFER_SIZE: usize = 256 * 1024;

/// The description of a backup. It is written last, so an archive that was cut short has none.
#[derive(Serialize, Deserialize)]
struct Manifest {
    format: u32,
    community: HomeCommunityId,
    taken: Timestamp,
    /// Whether the gateway was running, and so may have acknowledged results since.
    #[serde(default)]
    while_running: bool,
}

/// Takes a snapshot of each store, and returns the archive as a stream.
///
/// If anything cannot be read, the stream ends in an error and without the manifest.
pub async fn take(
    gateway: &Gateway,
) -> Result<impl Stream<Item = io::Result<Bytes>> + use<>, disk::Error> {
    let spool = gateway.services.spool.clone();
    let snapshots = disk::blocking(move || Ok(tempfile::tempdir_in(spool)?)).await?;
    for (name, database) in STORES.into_iter().zip(gateway.services.databases()) {
        database.snapshot(snapshots.path().join(name)).await?;
    }
    let manifest = serde_json::to_vec(&Manifest {
        format: FORMAT,
        community: gateway.config.home.clone(),
        taken: Utc::now(),
        while_running: gateway.services.is_serving,
    })?;
    let audit = gateway.auditor.trail.directory.clone();

    let (writer, reader) = tokio::io::duplex(BUFFER_SIZE);
    let writer = SyncIoBridge::new(writer);
    let packing =
        tokio::task::spawn_blocking(move || pack(writer, snapshots.path(), &audit, &manifest));
    // The reader ends in the same way whether packing failed or not, so a last item tells which.
    let outcome = stream::once(async {
        packing.await.map_err(io::Error::other)??;
        Ok(Bytes::new())
    });
    Ok(ReaderStream::with_capacity(reader, BUFFER_SIZE).chain(outcome))
}

/// Writes the archive from the directories of the snapshots and of the audit trail.
fn pack(writer: impl Write, snapshots: &Path, audit: &Path, manifest: &[u8]) -> io::Result<()> {
    let mut archive = tar::Builder::new(writer);
    archive.append_dir_all(".", snapshots)?;
    append_audit_trail(&mut archive, audit)?;
    let size = manifest.len() as u64;
    append(&mut archive, Path::new(MANIFEST), size, manifest)?;
    archive.finish()
}

fn append_audit_trail(archive: &mut tar::Builder<impl Write>, directory: &Path) -> io::Result<()> {
    for entry in fs::read_dir(directory)? {
        let entry = entry?;
        let file = match File::open(entry.path()) {
            Ok(file) => file,
            // The syslog sender's temporary file may be gone already.
            Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
            Err(error) => return Err(error),
        };
        let path = Path::new(AUDIT).join(entry.file_name());
        append(archive, &path, file.metadata()?.len(), file)?;
    }
    Ok(())
}

/// Appends a file of the first `size` bytes of `content`, since the open audit file grows meanwhile.
fn append(
    archive: &mut tar::Builder<impl Write>,
    path: &Path,
    size: u64,
    content: impl Read,
) -> io::Result<()> {
    let mut header = tar::Header::new_gnu();
    header.set_size(size);
    header.set_mode(0o600);
    header.set_mtime(Utc::now().timestamp().unsigned_abs());
    archive.append_data(&mut header, path, content.take(size))
}

/// Whether the gateway may have acknowledged results that a backup lacks.
#[derive(Clone, Copy, PartialEq)]
pub enum SinceBackup {
    /// It may have, so the restored exchanges will say that results may be missing.
    MayHaveRun,
    /// It has not run since the backup was taken.
    NeverRan,
}

/// What a restore found.
pub struct Restored {
    /// When the backup was taken.
    pub taken: Timestamp,
    /// How many exchanges will end by saying that results may be missing.
    pub with_gaps: usize,
    /// The files that are damaged.
    pub damaged: Vec<String>,
}

/// Restores a backup into a data directory that is absent or empty.
///
/// The directory is filled only when all of the backup has been checked.
pub async fn restore(config: &Config, file: &Path, since: SinceBackup) -> anyhow::Result<Restored> {
    let target = &config.data_dir;
    let staging_directory = create_staging_directory(target)?;
    let staging = staging_directory.path();
    let manifest = unpack(file, staging)?;
    check_manifest(&manifest, config, since)?;

    let [exchanges, registry] = STORES.map(|name| staging.join(name));
    let mut damaged = load_registry(&registry).await?;
    let store = match config.postgres.clone() {
        None => Store::open(&exchanges).await?,
        Some(settings) => Store::connect(settings, staging.into()).await?,
    };
    let with_gaps = mark_possible_gaps(&exchanges, since).await?;
    damaged.extend(store.database().load_snapshot(&exchanges, is_data).await?);
    upgrade::forget_indexed(&store).await?;
    if store.database().is_shared() {
        fs::remove_dir_all(exchanges)?;
    }

    move_into_place(staging, target)?;
    Ok(Restored {
        taken: manifest.taken,
        with_gaps,
        damaged,
    })
}

/// Creates a temporary directory in the data directory, which must not be in use.
fn create_staging_directory(data_dir: &Path) -> anyhow::Result<TempDir> {
    ensure!(
        !is_in_use(data_dir),
        "{} is not empty; move it aside first, since a restore overwrites nothing",
        data_dir.display()
    );
    disk::create_private_directory(data_dir)?;
    let staging = tempfile::Builder::new()
        .prefix("restoring-")
        .tempdir_in(data_dir)?;
    Ok(staging)
}

fn is_in_use(data_dir: &Path) -> bool {
    let Ok(entries) = fs::read_dir(data_dir) else {
        return false;
    };
    entries
        .filter_map(Result::ok)
        .any(|entry| entry.file_name() != "lost+found" && entry.file_name() != "lock")
}

/// Unpacks an archive that holds only files and directories, and returns its manifest.
fn unpack(file: &Path, staging: &Path) -> anyhow::Result<Manifest> {
    let not_whole = || format!("{} is not a whole backup", file.display());
    let reader = File::open(file).with_context(|| format!("cannot read {}", file.display()))?;
    let mut archive = tar::Archive::new(reader);
    for entry in archive.entries()? {
        let mut entry = entry.with_context(not_whole)?;
        let entry_type = entry.header().entry_type();
        ensure!(entry_type.is_file() || entry_type.is_dir(), not_whole());
        entry.unpack_in(staging).with_context(not_whole)?;
    }
    read_manifest(staging).with_context(not_whole)
}

fn read_manifest(staging: &Path) -> Option<Manifest> {
    let json = fs::read(staging.join(MANIFEST)).ok()?;
    serde_json::from_slice(&json).ok()
}

/// Refuses a backup that is too new, is of another community, or contradicts `since`.
fn check_manifest(manifest: &Manifest, config: &Config, since: SinceBackup) -> anyhow::Result<()> {
    ensure!(
        manifest.format <= FORMAT,
        "the backup has format version {}, but this release reads only up to {FORMAT}; use a newer release",
        manifest.format
    );
    ensure!(
        manifest.community == config.home,
        "the backup is of the community {}, not of {}",
        manifest.community,
        config.home
    );
    ensure!(
        !(manifest.while_running && since == SinceBackup::NeverRan),
        "this backup was taken while the gateway ran, so results may be missing; restore it without --stopped"
    );
    Ok(())
}

/// Loads the embedded registry's snapshot, if the backup has one, and returns the files that are damaged.
async fn load_registry(directory: &Path) -> anyhow::Result<Vec<String>> {
    if !directory.exists() {
        return Ok(Vec::new());
    }
    let registry = Registry::open(directory).await?;
    Ok(registry
        .database()
        .load_snapshot(directory, is_data)
        .await?)
}

/// Marks the exchanges in a snapshot that may have had results since, and returns how many there are.
async fn mark_possible_gaps(snapshot: &Path, since: SinceBackup) -> Result<usize, disk::Error> {
    if since == SinceBackup::NeverRan {
        return Ok(0);
    }
    let snapshot = snapshot.to_owned();
    disk::blocking(move || Store::mark_snapshot_restored(&snapshot)).await
}

/// Returns whether a key holds data, unlike those that a gateway writes merely by starting.
fn is_data(key: &str) -> bool {
    let written_at_start = [OWNER, INDEXED, "probe"];
    !written_at_start
        .iter()
        .any(|name| key == disk::key(&[name]))
}

/// Moves the restored stores and the audit trail into the data directory, durably.
fn move_into_place(staging: &Path, data_dir: &Path) -> anyhow::Result<()> {
    for name in STORES.into_iter().chain([AUDIT]) {
        let restored = staging.join(name);
        if restored.exists() {
            fs::rename(restored, data_dir.join(name))?;
        }
    }
    disk::sync(data_dir)?;
    Ok(())
}
