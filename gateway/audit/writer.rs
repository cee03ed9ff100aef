//! The thread that writes, syncs and rotates the trail's files.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::time::{Duration, Instant};

use chrono::{NaiveDate, Utc};
use tokio::sync::{Notify, oneshot};

use super::cursor::Cursor;
use super::files::{file_numbers, file_path};

/// A record is in the file before its request is answered, and on the disk within this time.
const SYNC_EVERY: Duration = Duration::from_secs(1);

/// How many bytes wait in memory while the files cannot be written. No new work is taken then.
const MAX_BACKLOG: usize = 64 * 1024 * 1024;

/// How many waiting jobs are written together with the one that woke the writer.
const MAX_FURTHER_JOBS: usize = 1024;

/// The reason why records could not be written.
#[derive(Clone, Debug, thiserror::Error)]
#[error("the audit trail cannot be written: {0}")]
pub struct Unwritable(String);

impl Unwritable {
    pub(super) fn writer_stopped() -> Self {
        Self("its writer has stopped".to_owned())
    }
}

/// Records for the writer to append.
pub struct Job {
    pub records: Vec<String>,
    pub on_failure: OnFailure,
    /// Where the writer says whether they are in the file, if anyone waits for that.
    pub outcome: Option<oneshot::Sender<Result<(), Unwritable>>>,
}

/// What becomes of records that cannot be written.
#[derive(Clone, Copy, PartialEq)]
pub enum OnFailure {
    Keep,
    Discard,
}

/// The state that the writer shares with those who append.
#[derive(Default)]
pub struct Shared {
    /// Whether the last write failed.
    pub is_failing: AtomicBool,
    /// Notified whenever records have been written.
    pub written: Notify,
    lazy_records: Mutex<LazyRecords>,
}

/// Records that nobody waits for. They are written with the next job, which spares waking the writer.
#[derive(Default)]
pub struct LazyRecords {
    pub records: Vec<String>,
    /// Whether the writer will wake by itself within [`SYNC_EVERY`].
    pub writer_will_wake: bool,
}

impl Shared {
    /// Locks the records that nobody waits for.
    pub fn lazy_records(&self) -> MutexGuard<'_, LazyRecords> {
        self.lazy_records
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }
}

/// The state of the writing thread.
pub struct Writer {
    directory: PathBuf,
    /// The size in bytes at which a file is closed.
    rotate_at: u64,
    shared: Arc<Shared>,
    open: Option<OpenFile>,
    /// The number of the newest file that this writer has tried to create.
    file_number: u64,
    /// The lines that are not in a file yet.
    backlog: Vec<u8>,
    /// Since when the open file has had records that are not on the disk.
    unsynced_since: Option<Instant>,
}

/// The file to which records are being appended.
struct OpenFile {
    file: File,
    inode: u64,
    size: u64,
    /// The day on which it was created, in UTC.
    day: NaiveDate,
}

impl Writer {
    /// Makes a writer that creates its first file with its first job.
    pub fn new(directory: PathBuf, rotate_at: u64, shared: Arc<Shared>) -> Self {
        Self {
            directory,
            rotate_at,
            shared,
            open: None,
            file_number: 0,
            backlog: Vec::new(),
            unsynced_since: None,
        }
    }

    /// Writes the jobs in the queue until its sender is dropped.
    pub fn run(mut self, queue: &mpsc::Receiver<Job>) {
        loop {
            let first = queue.recv_timeout(self.schedule_wake_up());
            let is_stopped = matches!(first, Err(mpsc::RecvTimeoutError::Disconnected));
            let mut jobs = Vec::new();
            if let Ok(job) = first {
                jobs.push(job);
            }
            jobs.extend(queue.try_iter().take(MAX_FURTHER_JOBS));
            self.write_and_report(jobs);

            if is_stopped {
                self.sync();
                return;
            }
            if self.is_sync_due() {
                self.sync();
            }
        }
    }

    /// Returns how long to wait for a job, and tells appenders whether that wait ends by itself.
    fn schedule_wake_up(&self) -> Duration {
        let mut lazy = self.shared.lazy_records();
        lazy.writer_will_wake = self.unsynced_since.is_some() || !lazy.records.is_empty();
        match self.unsynced_since {
            Some(since) => SYNC_EVERY.saturating_sub(since.elapsed()),
            None if lazy.writer_will_wake => Duration::ZERO,
            None => Duration::MAX,
        }
    }

    /// Writes the lazy records and these jobs, and tells those who wait how it went.
    fn write_and_report(&mut self, jobs: Vec<Job>) {
        let lazy_records = std::mem::take(&mut self.shared.lazy_records().records);
        if jobs.is_empty() && lazy_records.is_empty() {
            return;
        }
        let outcome = self.write_or_keep(&lazy_records, &jobs);
        self.shared
            .is_failing
            .store(outcome.is_err(), Ordering::Relaxed);
        for job in jobs {
            if let Some(sender) = job.outcome {
                let _ = sender.send(outcome.clone());
            }
        }
    }

    /// Writes the backlog and these records. If that fails, those that are to be kept join the backlog.
    fn write_or_keep(&mut self, lazy_records: &[String], jobs: &[Job]) -> Result<(), Unwritable> {
        let earlier_backlog = self.backlog.len();
        let job_records = jobs.iter().flat_map(|job| &job.records);
        for record in lazy_records.iter().chain(job_records) {
            self.add_to_backlog(record);
        }
        let Err(error) = self.write_backlog() else {
            return Ok(());
        };

        self.backlog.truncate(earlier_backlog);
        let kept_records = jobs
            .iter()
            .filter(|job| job.on_failure == OnFailure::Keep)
            .flat_map(|job| &job.records);
        for record in lazy_records.iter().chain(kept_records) {
            if self.backlog.len() < MAX_BACKLOG {
                self.add_to_backlog(record);
            }
        }
        Err(Unwritable(error.to_string()))
    }

    fn add_to_backlog(&mut self, record: &str) {
        self.backlog.extend_from_slice(record.as_bytes());
        self.backlog.push(b'\n');
    }

    /// Makes sure of a usable file, even if the backlog is empty, and moves the backlog into it.
    fn write_backlog(&mut self) -> io::Result<()> {
        if !self.has_usable_file() {
            self.sync();
            self.open = None;
            self.open = Some(self.create_next_file()?);
        }
        if self.backlog.is_empty() {
            return Ok(());
        }
        let Some(open) = &mut self.open else {
            return Ok(());
        };
        if let Err(error) = open.file.write_all(&self.backlog) {
            // Half a record must not run into the next.
            if open.file.set_len(open.size).is_err() {
                self.open = None;
            }
            return Err(error);
        }
        open.size += self.backlog.len() as u64;
        self.backlog.clear();
        self.unsynced_since.get_or_insert_with(Instant::now);
        self.shared.written.notify_one();
        Ok(())
    }

    /// Whether a file is open that is not full, is today's, and is still in its place.
    fn has_usable_file(&self) -> bool {
        let Some(open) = &self.open else {
            return false;
        };
        if open.size >= self.rotate_at || open.day != Utc::now().date_naive() {
            return false;
        }
        // A file that someone has moved or removed would swallow records without a word.
        let path = file_path(&self.directory, self.file_number);
        fs::metadata(path).is_ok_and(|metadata| metadata.ino() == open.inode)
    }

    fn create_next_file(&mut self) -> io::Result<OpenFile> {
        let last_on_disk = file_numbers(&self.directory)?.pop().unwrap_or(0);
        // Even if the files were moved away, a new one must come after what has been shipped.
        let last_shipped = Cursor::load(&self.directory).file;
        self.file_number = self.file_number.max(last_on_disk).max(last_shipped) + 1;
        let file = File::options()
            .append(true)
            .create_new(true)
            .open(file_path(&self.directory, self.file_number))?;
        disk::sync(&self.directory)?;
        Ok(OpenFile {
            inode: file.metadata()?.ino(),
            file,
            size: 0,
            day: Utc::now().date_naive(),
        })
    }

    fn is_sync_due(&self) -> bool {
        self.unsynced_since
            .is_some_and(|since| since.elapsed() >= SYNC_EVERY)
    }

    /// Puts the open file's new records on the disk. A failure is only logged.
    fn sync(&mut self) {
        if self.unsynced_since.take().is_none() {
            return;
        }
        if let Some(open) = &self.open
            && let Err(error) = open.file.sync_data()
        {
            tracing::error!("the audit trail could not be synced to disk: {error}");
        }
    }
}
