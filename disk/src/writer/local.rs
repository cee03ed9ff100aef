//! Writes to sled: commits jobs in groups, and opens sled afresh after a failure.

use std::collections::HashSet;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io::ErrorKind;
use std::sync::atomic::Ordering;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use crate::blob::ReleasedFile;
use crate::job::{Group, Job, Reply};
use crate::local::{Local, open_sled};
use crate::pack::{self, Pack};
use crate::records::Writes;
use crate::{Error, sync, values};

/// After a group of this many jobs, the writer counts as busy.
const BUSY_GROUP_SIZE: usize = 8;
/// How long a busy writer waits for one more job before it commits.
const BUSY_PATIENCE: Duration = Duration::from_millis(1);
/// How long sled stays closed after a failure.
const REOPEN_AFTER: Duration = Duration::from_secs(1);
/// How many writes make one more round of sled's garbage collection necessary.
const WRITES_PER_COLLECTION: usize = 50;

/// The state of the thread that writes to a local database.
pub struct Writer {
    local: Arc<Local>,
    /// sled's log file.
    log: File,
    /// The files in sled's `blobs/` that are durable.
    synced_pages: HashSet<OsString>,
    /// When sled last failed, unless it has been opened since.
    failed_at: Option<Instant>,
}

/// A group whose jobs have run, and that is yet to be made durable.
#[derive(Default)]
struct PendingCommit {
    /// The small files that the jobs have saved.
    pack: Pack,
    /// The replies of the jobs that added to the pack.
    pack_replies: Vec<Reply>,
    /// The replies of all other jobs.
    record_replies: Vec<Reply>,
    released: Vec<ReleasedFile>,
    needs_flush: bool,
    /// The first error in applying a job's writes. No later job's writes are applied.
    failure: Option<Error>,
}

impl Writer {
    pub fn new(local: Arc<Local>) -> Result<Self, Error> {
        let log = File::open(local.directory.join("records/db"))?;
        Ok(Self {
            local,
            log,
            synced_pages: HashSet::new(),
            failed_at: None,
        })
    }

    /// Commits the jobs of the queue until it is closed.
    pub fn run(mut self, queue: &mpsc::Receiver<Job>) {
        let mut patience = Duration::ZERO;
        while let Ok(first) = queue.recv() {
            if self.failed_at.is_some_and(|at| at.elapsed() > REOPEN_AFTER) {
                let sled = self.reopen();
                self.replace_sled(sled);
            }
            let mut group = Group::new(first, queue, patience);
            let sled = self.local.sled().clone();
            match sled {
                Ok(sled) => self.commit(&sled, &mut group),
                Err(error) => {
                    for job in &mut group {
                        job.fail(error.clone());
                    }
                }
            }
            // While many are writing, a group waits for those that are about to. One alone never waits.
            patience = if group.size() >= BUSY_GROUP_SIZE {
                BUSY_PATIENCE
            } else {
                Duration::ZERO
            };
        }
    }

    /// Runs a group's jobs, makes their files and then their records durable, and answers them.
    fn commit(&mut self, sled: &sled::Db, group: &mut Group<'_>) {
        let mut pending = PendingCommit::default();
        for job in group {
            self.run_job(sled, job, &mut pending);
        }
        self.write_pack(&pending.pack, pending.pack_replies);

        let committed = match pending.failure {
            Some(error) => Err(error),
            None if pending.needs_flush => self.flush(sled),
            None => Ok(()),
        };
        match &committed {
            Ok(()) => self.remove_files(pending.released),
            // sled keeps failing once it has, and its memory is now ahead of its files.
            Err(error) => self.replace_sled(Err(error.clone())),
        }
        for reply in pending.record_replies {
            reply.send(committed.clone());
        }
    }

    /// Runs one job, and applies its writes in memory so that the next job sees them.
    fn run_job(&self, sled: &sled::Db, job: Job, pending: &mut PendingCommit) {
        let packed_before = pending.pack.len();
        let mut transaction = self.local.transaction(sled);
        transaction.pack = std::mem::take(&mut pending.pack);
        let finished = job.run(Ok(&mut transaction));
        pending.pack = transaction.pack;

        if finished.succeeded {
            pending.released.append(&mut transaction.released);
            if !transaction.writes.is_empty() && pending.failure.is_none() {
                pending.needs_flush = true;
                pending.failure = self.apply(sled, transaction.writes).err();
            }
        }
        if pending.pack.len() > packed_before {
            pending.pack_replies.push(finished.reply);
        } else {
            pending.record_replies.push(finished.reply);
        }
    }

    /// Makes a group's small files durable, and answers the jobs that saved them.
    fn write_pack(&self, pack: &Pack, replies: Vec<Reply>) {
        if replies.is_empty() {
            return;
        }
        // One for the pack, and one for its directory.
        self.local.flushes.fetch_add(2, Ordering::Relaxed);
        let saved = pack.write(&self.local.directory).map_err(Error::from);
        for reply in replies {
            reply.send(saved.clone());
        }
    }

    /// Removes files that no record names any more. One that stays behind is swept later.
    fn remove_files(&self, files: Vec<ReleasedFile>) {
        for file in files {
            let path = file.id.path_in(&self.local.directory);
            if let Some(range) = file.range_in_pack
                && self.local.may_erase_from_packs()
            {
                let _ = pack::erase(&path, range);
            }
            let _ = fs::remove_file(path);
        }
    }

    /// Gives readers and later groups this sled, or this error in its place.
    fn replace_sled(&mut self, sled: Result<sled::Db, Error>) {
        self.failed_at = match sled {
            Ok(_) => None,
            Err(_) => Some(Instant::now()),
        };
        *self.local.sled_exclusive() = sled;
    }

    /// Opens sled again and flushes it, since what it finds may have been written and never synced.
    fn reopen(&mut self) -> Result<sled::Db, Error> {
        let sled = open_sled(&self.local.directory)?;
        self.flush(&sled)?;
        Ok(sled)
    }

    /// Applies one transaction's writes as a batch. They are durable only after a flush.
    fn apply(&self, sled: &sled::Db, writes: Writes) -> Result<(), Error> {
        let collections = writes.len() / WRITES_PER_COLLECTION;
        let mut batch = sled::Batch::default();
        for (key, value) in writes {
            values::set(sled, &mut batch, &key, value)?;
        }
        {
            let _no_readers = self.local.sled_exclusive();
            sled.apply_batch(batch)?;
        }
        // sled frees the pages that a batch has replaced only a few at a time, and would fall behind.
        for _ in 0..collections {
            sled::pin().flush();
        }
        Ok(())
    }

    /// Makes all applied writes durable.
    ///
    /// sled's own flush does not survive power loss (spacejam/sled#1452), so its files are synced too.
    fn flush(&mut self, sled: &sled::Db) -> Result<(), Error> {
        self.local.flushes.fetch_add(1, Ordering::Relaxed);
        sled.flush()?;
        self.sync_large_pages()?;
        Ok(self.log.sync_data()?)
    }

    /// Syncs the files in which sled keeps large pages, which sled never does. A store of format 1
    /// may have those.
    fn sync_large_pages(&mut self) -> Result<(), Error> {
        let blobs = self.local.directory.join("records/blobs");
        let mut present = HashSet::new();
        for entry in fs::read_dir(&blobs)? {
            present.insert(entry?.file_name());
        }
        for name in present.difference(&self.synced_pages) {
            if let Err(error) = sync(&blobs.join(name))
                && error.kind() != ErrorKind::NotFound
            {
                return Err(error.into());
            }
        }
        if !present.is_subset(&self.synced_pages) {
            sync(&blobs)?;
        }
        self.synced_pages = present;
        Ok(())
    }
}
