//! A whole document, in memory if it is small and in a file if not.

mod file;
mod spool;

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryStreamExt};
use serde::{Deserialize, Serialize};
use sha1::{Digest as _, Sha1};

use self::file::{BLOCK_BYTES, SpoolFile, create_private, run_blocking};
pub use self::spool::Spool;
use crate::Error;

/// The bytes of a message or a document, in chunks.
pub type ByteStream = BoxStream<'static, Result<Bytes, Error>>;

/// The size and hash of a document.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Digest {
    /// The size in bytes.
    pub size: u64,
    /// The SHA-1 hash, in lower-case hexadecimal.
    pub sha1: String,
}

/// The bytes of a whole document, with their digest. Clones share the bytes or the file.
#[derive(Clone, Debug)]
pub struct Content {
    digest: Digest,
    location: Location,
}

#[derive(Clone, Debug)]
enum Location {
    Memory(Bytes),
    /// A temporary file, which is removed with the last clone.
    Spooled(Arc<SpoolFile>),
    /// A file that someone else owns. See [`Content::stored`].
    Stored {
        path: PathBuf,
        offset: Option<u64>,
    },
}

/// A file that is positioned at the start of a document.
struct OpenFile {
    file: File,
    holds_nothing_else: bool,
}

impl Content {
    /// Makes content of bytes in memory, and hashes them.
    pub fn in_memory(bytes: impl Into<Bytes>) -> Self {
        let bytes = bytes.into();
        let digest = Digest {
            size: bytes.len() as u64,
            sha1: hex_digest(Sha1::new_with_prefix(&bytes)),
        };
        Self {
            digest,
            location: Location::Memory(bytes),
        }
    }

    /// Refers to a file that someone else owns. Reading fails unless it still has this digest.
    ///
    /// With an `offset`, the file may hold more than this content. If its size shows that it holds
    /// nothing else, as a copy does, the offset is ignored.
    pub fn stored(path: PathBuf, offset: Option<u64>, digest: Digest) -> Self {
        Self {
            digest,
            location: Location::Stored { path, offset },
        }
    }

    /// Refers to any file, which is read once for its digest. This blocks.
    pub fn of_file(path: &Path) -> io::Result<Self> {
        let mut file = File::open(path)?;
        let mut hasher = Sha1::new();
        let mut size = 0;
        let mut block = vec![0; BLOCK_BYTES];
        loop {
            let length = file.read(&mut block)?;
            if length == 0 {
                break;
            }
            hasher.update(&block[..length]);
            size += length as u64;
        }
        let sha1 = hex_digest(hasher);
        Ok(Self::stored(path.to_owned(), None, Digest { size, sha1 }))
    }

    /// Returns the size and the hash.
    pub fn digest(&self) -> &Digest {
        &self.digest
    }

    /// Returns the bytes if they are in memory, and not in a file.
    pub fn as_bytes(&self) -> Option<&Bytes> {
        match &self.location {
            Location::Memory(bytes) => Some(bytes),
            Location::Spooled(_) | Location::Stored { .. } => None,
        }
    }

    /// Opens this content's file, and checks its size.
    fn open(&self, path: &Path) -> io::Result<OpenFile> {
        let mut file = File::open(path)?;
        let file_size = file.metadata()?.len();
        if file_size == self.digest.size {
            return Ok(OpenFile {
                file,
                holds_nothing_else: true,
            });
        }
        if let Location::Stored { offset, .. } = self.location
            && let Some(offset) = offset
            && file_size >= offset + self.digest.size
        {
            file.seek(SeekFrom::Start(offset))?;
            return Ok(OpenFile {
                file,
                holds_nothing_else: false,
            });
        }
        Err(io::Error::other(
            "the file is damaged: its size has changed",
        ))
    }

    /// Fails if a stored file is missing or cut short, without reading it. This blocks.
    pub fn check_size(&self) -> Result<(), Error> {
        if let Location::Stored { path, .. } = &self.location {
            self.open(path).map_err(Error::disk)?;
        }
        Ok(())
    }

    /// Makes a new file with this content, as a hard link if it can. This blocks.
    pub fn save_as(&self, path: &Path) -> io::Result<File> {
        let source_path = match &self.location {
            Location::Memory(bytes) => {
                let mut file = create_private(path)?;
                file.write_all(bytes)?;
                return Ok(file);
            }
            Location::Spooled(file) => &file.path,
            Location::Stored { path, .. } => path,
        };
        let source = self.open(source_path)?;
        if source.holds_nothing_else && std::fs::hard_link(source_path, path).is_ok() {
            return Ok(source.file);
        }
        let mut copy = create_private(path)?;
        io::copy(&mut source.file.take(self.digest.size), &mut copy)?;
        Ok(copy)
    }

    /// Streams the bytes. The stream of a stored file ends in an error if its hash has changed.
    pub fn stream(self) -> ByteStream {
        let (path, hasher) = match &self.location {
            Location::Memory(bytes) => return stream::iter([Ok(bytes.clone())]).boxed(),
            Location::Spooled(file) => (file.path.clone(), None),
            Location::Stored { path, .. } => (path.clone(), Some(Sha1::new())),
        };
        let reader = FileReader {
            remaining: self.digest.size,
            content: self,
            path,
            file: None,
            hasher,
        };
        stream::try_unfold(Some(reader), next_block).boxed()
    }

    /// Reads all of the content into memory.
    pub async fn bytes(self) -> Result<Vec<u8>, Error> {
        let blocks: Vec<Bytes> = self.stream().try_collect().await?;
        Ok(blocks.concat())
    }

    /// Reads the content through, to find damage before any of it is sent.
    pub async fn verify(&self) -> Result<(), Error> {
        let mut blocks = self.clone().stream();
        while blocks.try_next().await?.is_some() {}
        Ok(())
    }
}

/// Yields a file's next block, and the reader again unless that block was the last.
async fn next_block(
    reader: Option<FileReader>,
) -> Result<Option<(Bytes, Option<FileReader>)>, Error> {
    let Some(mut reader) = reader else {
        return Ok(None);
    };
    run_blocking(move || {
        let block = reader.read_block()?;
        let unfinished = if reader.remaining > 0 {
            Some(reader)
        } else {
            None
        };
        Ok(Some((block, unfinished)))
    })
    .await
}

/// Reads the file of a [`Content`] block by block.
struct FileReader {
    /// The content, which also keeps a spooled file from being removed.
    content: Content,
    path: PathBuf,
    /// The file, once the first read has opened it.
    file: Option<File>,
    remaining: u64,
    /// The hash so far, if it is to be checked.
    hasher: Option<Sha1>,
}

impl FileReader {
    /// Reads the next block. The last block of a damaged file is withheld, so that the file never
    /// looks whole.
    fn read_block(&mut self) -> io::Result<Bytes> {
        let file = match &mut self.file {
            Some(file) => file,
            None => self.file.insert(self.content.open(&self.path)?.file),
        };
        let mut block = vec![0; self.remaining.min(BLOCK_BYTES as u64) as usize];
        file.read_exact(&mut block)?;
        self.remaining -= block.len() as u64;
        if let Some(hasher) = &mut self.hasher {
            hasher.update(&block);
        }
        if self.remaining == 0
            && let Some(hasher) = self.hasher.take()
            && hex_digest(hasher) != self.content.digest.sha1
        {
            return Err(io::Error::other(
                "the file is damaged: its hash has changed",
            ));
        }
        Ok(block.into())
    }
}

fn hex_digest(hasher: Sha1) -> String {
    hasher
        .finalize()
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect()
}
