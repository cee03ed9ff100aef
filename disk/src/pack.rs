//! The small files of one commit group, written as one so that they share its syncs.
//!
//! Each has its own name, as a hard link, so the file system frees a pack when its last name goes.

use std::fs;
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;

use bytes::Bytes;
use rustix::fs::{FallocateFlags, fallocate};

use crate::{BlobId, sync};

#[derive(Default)]
pub struct Pack {
    members: Vec<(BlobId, Bytes)>,
    size: u64,
}

impl Pack {
    /// Returns where the bytes begin.
    pub fn add(&mut self, id: BlobId, bytes: Bytes) -> u64 {
        let offset = self.size;
        self.size += bytes.len() as u64;
        self.members.push((id, bytes));
        offset
    }

    pub fn len(&self) -> usize {
        self.members.len()
    }

    /// Makes every member durable, or leaves none. Blocks.
    pub fn write(&self, directory: &Path) -> io::Result<()> {
        let paths: Vec<_> = self
            .members
            .iter()
            .map(|(id, _)| id.path_in(directory))
            .collect();
        let Some((first, others)) = paths.split_first() else {
            return Ok(());
        };
        let write = || {
            let mut file = fs::File::options()
                .write(true)
                .create_new(true)
                .mode(0o600)
                .open(first)?;
            self.members
                .iter()
                .try_for_each(|(_, bytes)| file.write_all(bytes))?;
            for other in others {
                fs::hard_link(first, other)
                    .or_else(|_| fs::copy(first, other).and_then(|_| sync(other)))?;
            }
            file.sync_all()
                .and_then(|()| sync(&directory.join("files")))
        };
        write().inspect_err(|_| paths.iter().for_each(|path| drop(fs::remove_file(path))))
    }
}

/// Frees a member's bytes, which the names of the others would keep on disk. Blocks.
pub fn erase(path: &Path, place: Range<u64>) -> io::Result<()> {
    let (file, size) = (
        fs::File::options().write(true).open(path)?,
        place.end - place.start,
    );
    let metadata = file.metadata()?;
    // After a restore it is a file of its own.
    if metadata.nlink() > 1 && metadata.len() > size {
        fallocate(
            file,
            FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE,
            place.start,
            size,
        )?;
    }
    Ok(())
}
