//! Measures what has not been shipped yet, and deletes old files of the trail.

use std::path::Path;
use std::time::Duration;
use std::{fs, io};

use crate::audit::cursor::Cursor;
use crate::audit::files::{file_numbers, file_path};

/// Which old files may be deleted.
#[derive(Clone, Copy, PartialEq)]
pub enum Deletable {
    /// Only those that have been shipped to the repository.
    Shipped,
    /// All of them, since there is no repository.
    All,
}

/// Returns how many bytes wait to be shipped. Blocks.
pub fn backlog(directory: &Path) -> io::Result<u64> {
    let cursor = Cursor::load(directory);
    let mut bytes = 0;
    for number in file_numbers(directory)? {
        let Some(start) = cursor.start_in(number) else {
            continue;
        };
        if let Ok(metadata) = fs::metadata(file_path(directory, number)) {
            bytes += metadata.len().saturating_sub(start.offset);
        }
    }
    Ok(bytes)
}

/// Deletes closed files that are older than `keep`. Blocks.
pub fn delete_old(directory: &Path, keep: Duration, deletable: Deletable) -> io::Result<()> {
    let mut numbers = file_numbers(directory)?;
    // The newest file may still be open.
    numbers.pop();
    let cursor = Cursor::load(directory);
    for number in numbers {
        if deletable == Deletable::Shipped && number >= cursor.file {
            continue;
        }
        let path = file_path(directory, number);
        let modified = fs::metadata(&path)?.modified()?;
        if modified.elapsed().is_ok_and(|age| age > keep) {
            fs::remove_file(path)?;
        }
    }
    Ok(())
}
