//! The handle through which records are appended to the trail's files.

use std::path::PathBuf;
use std::sync::atomic::Ordering;
use std::sync::{Arc, mpsc};

use tokio::sync::oneshot;

use super::denial_limit::DenialLimits;
use super::writer::{Job, OnFailure, Shared, Unwritable, Writer};

/// The version of the layout of the trail's directory.
const FORMAT: u32 = 1;

/// The audit trail on disk: numbered files with one record to a line, which one thread writes.
pub struct Trail {
    pub directory: PathBuf,
    /// The limits on recording refusals. They are kept here so that they outlast a reload.
    pub(super) denial_limits: DenialLimits,
    jobs: mpsc::Sender<Job>,
    shared: Arc<Shared>,
}

impl Trail {
    /// Opens the trail, and starts its writer. Blocks.
    ///
    /// A file is closed when it has `rotate_at` bytes, and at the end of the day.
    pub fn open(directory: PathBuf, rotate_at: u64) -> Result<Self, disk::Error> {
        disk::create_private_directory(&directory)?;
        disk::check_format(&directory, FORMAT)?;
        let (jobs, queue) = mpsc::channel();
        let shared = Arc::new(Shared::default());
        let writer = Writer::new(directory.clone(), rotate_at, shared.clone());
        std::thread::Builder::new()
            .name("audit".to_owned())
            .spawn(move || writer.run(&queue))?;
        Ok(Self {
            directory,
            denial_limits: DenialLimits::default(),
            jobs,
            shared,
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

    /// Like [`Self::append`], but does not wait for the outcome, which a destructor cannot do.
    pub(super) fn append_without_waiting(&self, records: Vec<String>) {
        let _ = self.jobs.send(Job {
            records,
            on_failure: OnFailure::Keep,
            outcome: None,
        });
    }

    /// Leaves records for the writer's next round, and wakes it only if it would not wake by itself.
    ///
    /// They are in the file before any record that is appended later, and within a second.
    pub(super) fn append_lazily(&self, records: Vec<String>) {
        let mut lazy = self.shared.lazy_records();
        lazy.records.extend(records);
        if !lazy.writer_will_wake {
            self.append_without_waiting(Vec::new());
        }
    }

    /// Checks that the trail can be written. Call it before doing what cannot be taken back.
    pub async fn ready(&self) -> Result<(), Unwritable> {
        self.append(Vec::new()).await
    }

    /// Like [`Self::ready`], but asks the writer only if its last write failed.
    pub async fn not_failing(&self) -> Result<(), Unwritable> {
        if self.shared.is_failing.load(Ordering::Relaxed) {
            self.ready().await
        } else {
            Ok(())
        }
    }

    /// Completes when something has been written since the last time.
    pub async fn written(&self) {
        self.shared.written.notified().await;
    }

    /// Hands records to the writer, and waits until it has tried to write them.
    async fn submit(&self, records: Vec<String>, on_failure: OnFailure) -> Result<(), Unwritable> {
        let (sender, outcome) = oneshot::channel();
        let _ = self.jobs.send(Job {
            records,
            on_failure,
            outcome: Some(sender),
        });
        outcome
            .await
            .unwrap_or_else(|_| Err(Unwritable::writer_stopped()))
    }
}
