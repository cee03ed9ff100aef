//! Collects a document as it arrives, and moves it to a file once it is large.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use sha1::{Digest as _, Sha1};

use super::file::{BLOCK_BYTES, SpoolFile, create_private, run_blocking};
use super::{Content, Digest, Location, hex_digest};
use crate::Error;

/// Collects one document as it arrives, and works out its size and hash on the way.
pub struct Spool {
    directory: Arc<Path>,
    limit: u64,
    size: u64,
    /// The bytes that are not in the file yet.
    buffer: Vec<u8>,
    /// The file, once the document has outgrown the buffer.
    writer: Option<FileWriter>,
}

impl Spool {
    /// Makes a spool for a document of at most `limit` bytes. Any file is created in `directory`.
    pub fn new(directory: Arc<Path>, limit: u64) -> Self {
        Self {
            directory,
            limit,
            size: 0,
            buffer: Vec::new(),
            writer: None,
        }
    }

    /// Appends bytes to the document. Fails if it exceeds the limit or cannot be written.
    pub async fn write(&mut self, bytes: &[u8]) -> Result<(), Error> {
        self.size += bytes.len() as u64;
        if self.size > self.limit {
            return Err(Error::DocumentTooLarge(self.limit));
        }
        self.buffer.extend_from_slice(bytes);
        if self.buffer.len() > BLOCK_BYTES {
            self.writer = Some(self.flush_to_file().await?);
        }
        Ok(())
    }

    /// Returns the whole document. A small one stays in memory if `has_room` accepts its size.
    pub async fn finish(mut self, has_room: impl FnOnce(u64) -> bool) -> Result<Content, Error> {
        if self.writer.is_none() && has_room(self.size) {
            self.buffer.shrink_to_fit();
            return Ok(Content::in_memory(self.buffer));
        }
        let writer = self.flush_to_file().await?;
        let digest = Digest {
            size: self.size,
            sha1: hex_digest(writer.hasher),
        };
        Ok(Content {
            digest,
            location: Location::Spooled(Arc::new(writer.spool_file)),
        })
    }

    /// Empties the buffer into the file, which is created if need be, and hands over its writer.
    async fn flush_to_file(&mut self) -> Result<FileWriter, Error> {
        let writer = self.writer.take();
        let mut buffer = std::mem::take(&mut self.buffer);
        let directory = self.directory.clone();
        let (writer, empty_buffer) = run_blocking(move || {
            let mut writer = match writer {
                Some(writer) => writer,
                None => FileWriter::create(&directory)?,
            };
            writer.write(&buffer)?;
            buffer.clear();
            Ok((writer, buffer))
        })
        .await?;
        self.buffer = empty_buffer;
        Ok(writer)
    }
}

/// Writes a spool file, and hashes what it writes. Its methods block.
struct FileWriter {
    file: File,
    spool_file: SpoolFile,
    hasher: Sha1,
}

impl FileWriter {
    fn create(directory: &Path) -> io::Result<Self> {
        let spool_file = SpoolFile {
            path: directory.join(uuid::Uuid::new_v4().to_string()),
        };
        Ok(Self {
            file: create_private(&spool_file.path)?,
            spool_file,
            hasher: Sha1::new(),
        })
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.hasher.update(bytes);
        self.file.write_all(bytes)
    }
}
