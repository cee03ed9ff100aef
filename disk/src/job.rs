//! Transactions as they queue for the writer, and the groups in which it commits them.

use std::sync::mpsc;
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use crate::{Error, Transaction};

/// How many jobs may join the first of a group.
const MAX_FOLLOWERS: usize = 256;
/// How long a group waits for further jobs in all.
const MAX_WAIT: Duration = Duration::from_millis(30);

/// A caller's transaction that waits to be run.
pub(crate) struct Job {
    body: Box<JobBody>,
}

type JobBody = dyn FnOnce(Result<&mut Transaction<'_>, Error>) -> FinishedJob + Send;

/// A job that has run, and whose caller waits for the commit.
pub(crate) struct FinishedJob {
    /// Whether the job succeeded. If not, its writes are discarded.
    pub succeeded: bool,
    pub reply: Reply,
}

/// A job's result, which is kept from its caller until the outcome of the commit is known.
pub(crate) struct Reply {
    send: Box<dyn FnOnce(Result<(), Error>)>,
}

impl Job {
    /// Makes a job of `write`, and a future for its result.
    pub fn new<T, E, F>(write: F) -> (Self, impl Future<Output = Result<T, E>> + use<T, E, F>)
    where
        T: Send + 'static,
        E: From<Error> + Send + 'static,
        F: FnOnce(&mut Transaction<'_>) -> Result<T, E> + Send + 'static,
    {
        let (sender, receiver) = oneshot::channel();
        let body: Box<JobBody> = Box::new(move |transaction| {
            let result = transaction.map_err(E::from).and_then(write);
            FinishedJob {
                succeeded: result.is_ok(),
                reply: Reply::new(result, sender),
            }
        });
        let result = async {
            match receiver.await {
                Ok(result) => result,
                Err(_) => Err(Error::Io("its writer has stopped".to_owned()).into()),
            }
        };
        (Self { body }, result)
    }

    /// Runs the job in a transaction. Given an error instead, the job fails with it without running.
    pub fn run(self, transaction: Result<&mut Transaction<'_>, Error>) -> FinishedJob {
        (self.body)(transaction)
    }

    /// Answers the caller with an error at once, without running the job.
    pub fn fail(self, error: Error) {
        // The reply already holds the error, and there is no commit that could add another.
        self.run(Err(error)).reply.send(Ok(()));
    }
}

impl Reply {
    fn new<T, E>(result: Result<T, E>, caller: oneshot::Sender<Result<T, E>>) -> Self
    where
        T: 'static,
        E: From<Error> + 'static,
    {
        let send = move |committed: Result<(), Error>| {
            // The caller may have stopped waiting.
            let _ = caller.send(committed.map_err(E::from).and(result));
        };
        Self {
            send: Box::new(send),
        }
    }

    /// Sends the job's result to its caller, or else the error of a commit that failed.
    pub fn send(self, committed: Result<(), Error>) {
        (self.send)(committed);
    }
}

/// The jobs that share one commit: all that come before the queue has been empty for `patience`.
///
/// They are taken from the queue one by one, so a job can still join while earlier ones run.
pub(crate) struct Group<'a> {
    first: Option<Job>,
    queue: &'a mpsc::Receiver<Job>,
    patience: Duration,
    deadline: Instant,
    followers: usize,
}

impl<'a> Group<'a> {
    pub fn new(first: Job, queue: &'a mpsc::Receiver<Job>, patience: Duration) -> Self {
        Self {
            first: Some(first),
            queue,
            patience,
            deadline: Instant::now() + MAX_WAIT,
            followers: 0,
        }
    }

    /// How many jobs have joined so far, with the first.
    pub fn size(&self) -> usize {
        1 + self.followers
    }
}

impl Iterator for Group<'_> {
    type Item = Job;

    fn next(&mut self) -> Option<Job> {
        if let Some(first) = self.first.take() {
            return Some(first);
        }
        if self.followers == MAX_FOLLOWERS {
            return None;
        }
        let time_left = self.deadline.saturating_duration_since(Instant::now());
        let job = self.queue.recv_timeout(self.patience.min(time_left)).ok()?;
        self.followers += 1;
        Some(job)
    }
}
