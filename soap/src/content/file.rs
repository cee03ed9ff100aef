//! The file operations that reading and spooling a document have in common.

use std::fs::File;
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use crate::Error;

/// How much is read or written at a time, and the most of one document that stays in memory.
pub const BLOCK_BYTES: usize = 256 * 1024;

/// A temporary file in the spool directory, which is removed when this is dropped.
#[derive(Debug)]
pub struct SpoolFile {
    pub path: PathBuf,
}

impl Drop for SpoolFile {
    fn drop(&mut self) {
        let path = std::mem::take(&mut self.path);
        let remove = move || {
            let _ = std::fs::remove_file(path);
        };
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn_blocking(remove);
        } else {
            remove();
        }
    }
}

/// Creates a new file that only its owner can read.
pub fn create_private(path: &Path) -> io::Result<File> {
    File::options()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(path)
}

/// Runs file operations on a thread that may block.
pub async fn run_blocking<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> Result<T, Error> {
    let outcome = tokio::task::spawn_blocking(work)
        .await
        .map_err(Error::disk)?;
    outcome.map_err(Error::disk)
}
