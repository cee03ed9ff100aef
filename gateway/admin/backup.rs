//! A backup: one tar file with a snapshot of each store, the audit trail, and last a manifest.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::Path;

use anyhow::{Context, bail, ensure};
use bytes::Bytes;
use chrono::Utc;
use deferred_store::{Store, Timestamp};
use futures_util::{Stream, StreamExt, stream};
use registry::Registry;
use serde::{Deserialize, Serialize};
use tokio_util::io::{ReaderStream, SyncIoBridge};
use xds::HomeCommunityId;

use crate::config::Config;
use crate::state::upgrade::{self, INDEXED};
use crate::state::{Gateway, OWNER, STORES};

const FORMAT: u32 = 1;
const MANIFEST: &str = "backup.json";

#[derive(Serialize, Deserialize)]
struct Manifest {
    format: u32,
    community: HomeCommunityId,
    taken: Timestamp,
    /// The gateway was running, and so may have acknowledged results since.
    #[serde(default)]
    while_running: bool,
}

/// Ends in an error, and without its manifest, if anything cannot be read.
pub async fn take(
    gateway: &Gateway,
) -> Result<impl Stream<Item = io::Result<Bytes>> + use<>, disk::Error> {
    let (spool, audit) = (
        gateway.services.spool.clone(),
        gateway.auditor.trail.directory.clone(),
    );
    let staging = disk::blocking(move || Ok(tempfile::tempdir_in(spool)?)).await?;
    for (name, database) in STORES.into_iter().zip(gateway.services.databases()) {
        database.snapshot(staging.path().join(name)).await?;
    }
    let manifest = serde_json::to_vec(&Manifest {
        format: FORMAT,
        community: gateway.config.home.clone(),
        taken: Utc::now(),
        while_running: gateway.services.is_serving,
    })?;
    let (writer, reader) = tokio::io::duplex(256 * 1024);
    let writer = SyncIoBridge::new(writer);
    let packing = tokio::task::spawn_blocking(move || {
        let mut archive = tar::Builder::new(writer);
        archive.append_dir_all(".", staging.path())?;
        for entry in fs::read_dir(audit)? {
            // The open file grows meanwhile, and the shipper's draft may be gone already.
            let entry = entry?;
            let Some(file) = File::open(entry.path()).map(Some).or_else(|e| {
                if e.kind() == io::ErrorKind::NotFound {
                    Ok(None)
                } else {
                    Err(e)
                }
            })?
            else {
                continue;
            };
            append(
                &mut archive,
                &Path::new("audit").join(entry.file_name()),
                file.metadata()?.len(),
                file,
            )?;
        }
        append(
            &mut archive,
            Path::new(MANIFEST),
            manifest.len() as u64,
            &manifest[..],
        )?;
        archive.finish()
    });
    let verdict = stream::once(async {
        packing
            .await
            .map_err(io::Error::other)
            .flatten()
            .map(|()| Bytes::new())
    });
    Ok(ReaderStream::with_capacity(reader, 256 * 1024).chain(verdict))
}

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
    MayHaveRun,
    NeverRan,
}

/// What a restore found.
pub struct Restored {
    pub taken: Timestamp,
    /// How many exchanges will end by saying that results may be missing.
    pub with_gaps: usize,
    /// The files that are damaged.
    pub damaged: Vec<String>,
}

/// Into a data directory that is absent or empty. It is filled only when all of the backup has been checked.
pub async fn restore(config: &Config, file: &Path, since: SinceBackup) -> anyhow::Result<Restored> {
    let target = &config.data_dir;
    let is_used = fs::read_dir(target).is_ok_and(|entries| {
        entries
            .flatten()
            .any(|entry| entry.file_name() != "lost+found" && entry.file_name() != "lock")
    });
    ensure!(
        !is_used,
        "{} is not empty; move it aside first, since a restore overwrites nothing",
        target.display()
    );
    disk::create_private_directory(target)?;
    let staging = tempfile::Builder::new()
        .prefix("restoring-")
        .tempdir_in(target)?;
    let not_whole = || format!("{} is not a whole backup", file.display());
    let mut archive = tar::Archive::new(
        File::open(file).with_context(|| format!("cannot read {}", file.display()))?,
    );
    for entry in archive.entries()? {
        let mut entry = entry.with_context(not_whole)?;
        ensure!(
            entry.header().entry_type().is_file() || entry.header().entry_type().is_dir(),
            not_whole()
        );
        entry.unpack_in(staging.path()).with_context(not_whole)?;
    }
    let manifest: Manifest = fs::read(staging.path().join(MANIFEST))
        .ok()
        .and_then(|json| serde_json::from_slice(&json).ok())
        .with_context(not_whole)?;
    if manifest.format > FORMAT {
        bail!(
            "the backup has format version {}, but this release reads only up to {FORMAT}; use a newer release",
            manifest.format
        );
    }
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

    // A gateway that has only started has written these.
    let is_data = |key: &str| {
        ![OWNER, INDEXED, "probe"]
            .iter()
            .any(|name| key == disk::key(&[name]))
    };
    let [exchanges, registry] = STORES.map(|name| staging.path().join(name));

    let mut damaged = Vec::new();
    if registry.exists() {
        damaged = Registry::open(&registry)
            .await?
            .database()
            .load_snapshot(&registry, is_data)
            .await?;
    }
    let store = match config.postgres.clone() {
        None => Store::open(&exchanges).await?,
        Some(settings) => Store::connect(settings, staging.path().into()).await?,
    };
    let mut with_gaps = 0;
    if since == SinceBackup::MayHaveRun {
        let snapshot = exchanges.clone();
        with_gaps = disk::blocking(move || Store::mark_snapshot_restored(&snapshot)).await?;
    }
    damaged.extend(store.database().load_snapshot(&exchanges, is_data).await?);
    upgrade::forget_indexed(&store).await?;
    if store.database().is_shared() {
        fs::remove_dir_all(exchanges)?;
    }
    for name in STORES
        .into_iter()
        .chain(["audit"])
        .filter(|name| staging.path().join(name).exists())
    {
        fs::rename(staging.path().join(name), target.join(name))?;
    }
    disk::sync(target)?;
    Ok(Restored {
        taken: manifest.taken,
        with_gaps,
        damaged,
    })
}
