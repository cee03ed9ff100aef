//! The names of the trail's files, which are numbered in the order in which they were written.

use std::path::{Path, PathBuf};
use std::{fs, io};

/// Returns the path of the file with this number.
pub fn file_path(directory: &Path, number: u64) -> PathBuf {
    directory.join(format!("{number:08}.log"))
}

/// Lists the numbers of the trail's files, oldest first. Blocks.
pub fn file_numbers(directory: &Path) -> io::Result<Vec<u64>> {
    let mut numbers = Vec::new();
    for entry in fs::read_dir(directory)?.flatten() {
        if let Some(number) = file_number(&entry) {
            numbers.push(number);
        }
    }
    numbers.sort_unstable();
    Ok(numbers)
}

fn file_number(entry: &fs::DirEntry) -> Option<u64> {
    let name = entry.file_name();
    name.to_str()?.strip_suffix(".log")?.parse().ok()
}
