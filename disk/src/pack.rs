//! The small files of one commit group, written as one so that they share its syncs.
//!
//! Each has its own name, as a hard link, so the file system frees a pack when its last name goes.

use std::fs;
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use rustix::fs::{FallocateFlags, fallocate};

use crate::{BlobId, sync};

/// Small files that wait to be written as one.
#[derive(Default)]
pub struct Pack {
    members: Vec<Member>,
    size: u64,
}

struct Member {
    id: BlobId,
    bytes: Bytes,
}

impl Pack {
    /// Adds a member, and returns the offset at which its bytes begin.
    pub fn add(&mut self, id: BlobId, bytes: Bytes) -> u64 {
        let offset = self.size;
        self.size += bytes.len() as u64;
        self.members.push(Member { id, bytes });
        offset
    }

    /// The number of members.
    pub fn len(&self) -> usize {
        self.members.len()
    }

    /// Makes every member durable, or leaves none. Blocks.
    pub fn write(&self, directory: &Path) -> io::Result<()> {
        let paths: Vec<_> = self
            .members
            .iter()
            .map(|member| member.id.path_in(directory))
            .collect();
        let written = self.write_under(&paths, directory);
        if written.is_err() {
            for path in &paths {
                let _ = fs::remove_file(path);
            }
        }
        written
    }

    /// Writes the pack under the first path, and links the others to it.
    fn write_under(&self, paths: &[PathBuf], directory: &Path) -> io::Result<()> {
        let Some((first, others)) = paths.split_first() else {
            return Ok(());
        };
        let mut file = fs::File::options()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(first)?;
        for member in &self.members {
            file.write_all(&member.bytes)?;
        }
        for other in others {
            if fs::hard_link(first, other).is_err() {
                fs::copy(first, other)?;
                sync(other)?;
            }
        }
        file.sync_all()?;
        sync(&directory.join("files"))
    }
}

/// Frees a member's bytes, which the names of the others would keep on disk. Blocks.
pub fn erase(path: &Path, range: Range<u64>) -> io::Result<()> {
    let file = fs::File::options().write(true).open(path)?;
    let size = range.end - range.start;
    let metadata = file.metadata()?;
    // After a restore it is a file of its own.
    if metadata.nlink() > 1 && metadata.len() > size {
        fallocate(
            file,
            FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE,
            range.start,
            size,
        )?;
    }
    Ok(())
}
