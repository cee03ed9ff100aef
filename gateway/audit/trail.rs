//! The trail's files: numbered, with one record to a line.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::time::{Duration, Instant};

use chrono::{NaiveDate, Utc};
use tokio::sync::{Notify, oneshot};

const FORMAT: u32 = 1;
/// A record is in the file before its request is answered, and on the disk within this time.
const SYNC_EVERY: Duration = Duration::from_secs(1);
/// How much waits in memory while the files cannot be written. No new work is taken then.
const MAX_BACKLOG: usize = 64 * 1024 * 1024;
/// Strangers must not be able to fill the disk: so many refusals are recorded at once, then one a second.
const DENIAL_BURST: f64 = 500.0;

#[derive(Clone, Debug, thiserror::Error)]
#[error("the audit trail cannot be written: {0}")]
pub struct Unwritable(String);

/// Records for the writer, and where it says whether they are in the file.
struct Job {
    records: Vec<String>,
    on_failure: OnFailure,
    outcome: oneshot::Sender<Result<(), Unwritable>>,
}

/// What becomes of records that cannot be written.
#[derive(Clone, Copy, PartialEq)]
enum OnFailure {
    Keep,
    Discard,
}

pub struct Trail {
    pub directory: PathBuf,
    jobs: mpsc::Sender<Job>,
    shared: Arc<Shared>,
    /// For each kind of refusal: when the last came, how many more may be recorded, and how many were not.
    denials: Mutex<[(Instant, f64, u64); 3]>,
}

#[derive(Default)]
struct Shared {
    failing: AtomicBool,
    written: Notify,
    notes: Mutex<Notes>,
}

/// Records that nobody waits for. They go with the next that somebody does, which spares waking the writer.
#[derive(Default)]
struct Notes {
    records: Vec<String>,
    /// The writer will wake by itself within [`SYNC_EVERY`].
    is_ticking: bool,
}

impl Shared {
    fn notes(&self) -> MutexGuard<'_, Notes> {
        self.notes.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub fn file_path(directory: &Path, number: u64) -> PathBuf {
    directory.join(format!("{number:08}.log"))
}

/// In order. Blocks.
pub fn file_numbers(directory: &Path) -> io::Result<Vec<u64>> {
    let number = |entry: fs::DirEntry| {
        entry
            .file_name()
            .to_str()?
            .strip_suffix(".log")?
            .parse()
            .ok()
    };
    let mut numbers: Vec<_> = fs::read_dir(directory)?
        .flatten()
        .filter_map(number)
        .collect();
    numbers.sort_unstable();
    Ok(numbers)
}

impl Trail {
    /// A file is closed when it has `rotate_at` bytes, and at the end of the day. Blocks.
    pub fn open(directory: PathBuf, rotate_at: u64) -> Result<Self, disk::Error> {
        disk::create_private_directory(&directory)?;
        disk::check_format(&directory, FORMAT)?;
        let ((jobs, queue), shared) = (mpsc::channel(), Arc::<Shared>::default());
        let writer = Writer {
            directory: directory.clone(),
            rotate_at,
            shared: shared.clone(),
            open: None,
            number: 0,
            backlog: Vec::new(),
            unsynced: None,
        };
        std::thread::Builder::new()
            .name("audit".to_owned())
            .spawn(move || writer.run(&queue))?;
        Ok(Self {
            directory,
            jobs,
            shared,
            denials: Mutex::new([(Instant::now(), DENIAL_BURST, 0); 3]),
        })
    }

    /// Records what has happened. Records that cannot be written are kept, and written as soon as they can be.
    pub async fn append(&self, records: Vec<String>) -> Result<(), Unwritable> {
        self.submit(records, OnFailure::Keep).await
    }

    /// Records what is about to happen. If this fails it must not happen, so the records are not kept.
    pub async fn append_before(&self, records: Vec<String>) -> Result<(), Unwritable> {
        self.submit(records, OnFailure::Discard).await
    }

    async fn submit(&self, records: Vec<String>, on_failure: OnFailure) -> Result<(), Unwritable> {
        let (sender, outcome) = oneshot::channel();
        let _ = self.jobs.send(Job {
            records,
            on_failure,
            outcome: sender,
        });
        outcome
            .await
            .unwrap_or_else(|_| Err(Unwritable("its writer has stopped".to_owned())))
    }

    /// These are in the file before any record that is appended later, and within a second.
    pub(super) fn note(&self, records: Vec<String>) {
        let mut notes = self.shared.notes();
        notes.records.extend(records);
        if !notes.is_ticking {
            self.appender()(Vec::new());
        }
    }

    /// Appends without waiting for the outcome, as a destructor must.
    pub(super) fn appender(&self) -> impl FnOnce(Vec<String>) + use<> {
        let jobs = self.jobs.clone();
        move |records| {
            let _ = jobs.send(Job {
                records,
                on_failure: OnFailure::Keep,
                outcome: oneshot::channel().0,
            });
        }
    }

    /// To be asked before doing what cannot be taken back.
    pub async fn ready(&self) -> Result<(), Unwritable> {
        self.append(Vec::new()).await
    }

    /// Like [`Self::ready`], but free while all is well.
    pub async fn not_failing(&self) -> Result<(), Unwritable> {
        if self.shared.failing.load(Ordering::Relaxed) {
            self.ready().await
        } else {
            Ok(())
        }
    }

    /// Completes when something has been written since the last time.
    pub async fn written(&self) {
        self.shared.written.notified().await;
    }

    /// `None` if this refusal must go unrecorded; otherwise how many before it did.
    pub(super) fn ration_denials(&self, kind: super::Denial) -> Option<u64> {
        let (last, allowance, left_out) =
            &mut self.denials.lock().unwrap_or_else(PoisonError::into_inner)[kind as usize];
        *allowance = (*allowance
            + std::mem::replace(last, Instant::now())
                .elapsed()
                .as_secs_f64())
        .min(DENIAL_BURST);
        if *allowance < 1.0 {
            *left_out += 1;
            return None;
        }
        *allowance -= 1.0;
        Some(std::mem::take(left_out))
    }
}

struct Writer {
    directory: PathBuf,
    rotate_at: u64,
    shared: Arc<Shared>,
    open: Option<Open>,
    number: u64,
    backlog: Vec<u8>,
    /// Since when the open file has had records that are not on the disk.
    unsynced: Option<Instant>,
}

struct Open {
    file: File,
    inode: u64,
    size: u64,
    day: NaiveDate,
}

impl Writer {
    fn run(mut self, queue: &mpsc::Receiver<Job>) {
        loop {
            let mut notes = self.shared.notes();
            notes.is_ticking = self.unsynced.is_some() || !notes.records.is_empty();
            let sleep = match self.unsynced {
                Some(since) => SYNC_EVERY.saturating_sub(since.elapsed()),
                None if notes.is_ticking => Duration::ZERO,
                None => Duration::MAX,
            };
            drop(notes);
            let first = queue.recv_timeout(sleep);
            let stopped = matches!(first, Err(mpsc::RecvTimeoutError::Disconnected));
            let jobs: Vec<_> = first
                .into_iter()
                .chain(queue.try_iter().take(1024))
                .collect();
            let notes = std::mem::take(&mut self.shared.notes().records);
            if !jobs.is_empty() || !notes.is_empty() {
                let outcome = self.write_or_keep(&notes, &jobs);
                self.shared
                    .failing
                    .store(outcome.is_err(), Ordering::Relaxed);
                for job in jobs {
                    let _ = job.outcome.send(outcome.clone());
                }
            }
            if stopped
                || self
                    .unsynced
                    .is_some_and(|since| since.elapsed() >= SYNC_EVERY)
            {
                self.sync();
            }
            if stopped {
                return;
            }
        }
    }

    /// Writes the backlog and these records. If that fails, those that are to be kept join the backlog.
    fn write_or_keep(&mut self, notes: &[String], jobs: &[Job]) -> Result<(), Unwritable> {
        let waiting = self.backlog.len();
        for record in notes.iter().chain(jobs.iter().flat_map(|job| &job.records)) {
            self.queue(record);
        }
        let Err(error) = self.write() else {
            return Ok(());
        };
        self.backlog.truncate(waiting);
        let kept = jobs.iter().filter(|job| job.on_failure == OnFailure::Keep);
        for record in notes.iter().chain(kept.flat_map(|job| &job.records)) {
            if self.backlog.len() < MAX_BACKLOG {
                self.queue(record);
            }
        }
        Err(Unwritable(error.to_string()))
    }

    fn queue(&mut self, record: &str) {
        self.backlog.extend_from_slice(record.as_bytes());
        self.backlog.push(b'\n');
    }

    fn sync(&mut self) {
        if let Some(Err(error)) = self
            .unsynced
            .take()
            .and(self.open.as_ref())
            .map(|open| open.file.sync_data())
        {
            tracing::error!("the audit trail could not be synced to disk: {error}");
        }
    }

    fn write(&mut self) -> io::Result<()> {
        // A file that someone has moved or removed would swallow records without a word.
        let path = file_path(&self.directory, self.number);
        let usable = |open: &Open| {
            open.size < self.rotate_at
                && open.day == Utc::now().date_naive()
                && fs::metadata(&path).is_ok_and(|now| now.ino() == open.inode)
        };
        if !self.open.as_ref().is_some_and(usable) {
            self.sync();
            self.open = None;
            self.open = Some(self.create()?);
        }
        let Some(open) = self.open.as_mut().filter(|_| !self.backlog.is_empty()) else {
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
        self.unsynced.get_or_insert_with(Instant::now);
        self.shared.written.notify_one();
        Ok(())
    }

    fn create(&mut self) -> io::Result<Open> {
        // Even if the files were moved away, a new one must come after what has been shipped.
        let last = file_numbers(&self.directory)?
            .pop()
            .unwrap_or(0)
            .max(super::syslog::last_shipped(&self.directory));
        self.number = last.max(self.number) + 1;
        let file = File::options()
            .append(true)
            .create_new(true)
            .open(file_path(&self.directory, self.number))?;
        disk::sync(&self.directory)?;
        Ok(Open {
            inode: file.metadata()?.ino(),
            file,
            size: 0,
            day: Utc::now().date_naive(),
        })
    }
}
