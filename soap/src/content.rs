//! A whole document, in memory if it is small and in a file if not.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryStreamExt};
use serde::{Deserialize, Serialize};
use sha1::{Digest as _, Sha1};

use crate::Error;

pub type ByteStream = BoxStream<'static, Result<Bytes, Error>>;

/// How much is read or written at a time, and the most of one document that stays in memory.
const BLOCK: usize = 256 * 1024;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Digest {
    pub size: u64,
    /// SHA-1, in lower-case hexadecimal.
    pub sha1: String,
}

#[derive(Clone, Debug)]
pub struct Content {
    digest: Digest,
    place: Place,
}

#[derive(Clone, Debug)]
enum Place {
    Memory(Bytes),
    Spooled(Arc<SpoolFile>),
    Stored(PathBuf, Option<u64>),
}

impl Content {
    pub fn in_memory(bytes: impl Into<Bytes>) -> Self {
        let bytes = bytes.into();
        let digest = Digest {
            size: bytes.len() as u64,
            sha1: hex(Sha1::new_with_prefix(&bytes)),
        };
        Self {
            digest,
            place: Place::Memory(bytes),
        }
    }

    /// A file that someone else owns. Reading it fails unless it still has this digest.
    ///
    /// With an `offset` the file may hold more. A copy that holds just this content begins at its start.
    pub fn stored(path: PathBuf, offset: Option<u64>, digest: Digest) -> Self {
        Self {
            digest,
            place: Place::Stored(path, offset),
        }
    }

    /// Any file, read once for its digest. Blocks.
    pub fn of_file(path: &Path) -> io::Result<Self> {
        let (mut file, mut hasher, mut size, mut block) =
            (File::open(path)?, Sha1::new(), 0, vec![0; BLOCK]);
        while let length @ 1.. = file.read(&mut block)? {
            hasher.update(&block[..length]);
            size += length as u64;
        }
        Ok(Self::stored(
            path.to_owned(),
            None,
            Digest {
                size,
                sha1: hex(hasher),
            },
        ))
    }

    pub fn digest(&self) -> &Digest {
        &self.digest
    }

    /// Unless it is in a file.
    pub fn as_bytes(&self) -> Option<&Bytes> {
        if let Place::Memory(bytes) = &self.place {
            Some(bytes)
        } else {
            None
        }
    }

    /// Opens its file where it begins, and says whether that holds nothing else.
    fn open(&self, path: &Path) -> io::Result<(File, bool)> {
        let mut file = File::open(path)?;
        let (length, size) = (file.metadata()?.len(), self.digest.size);
        match self.place {
            _ if length == size => Ok((file, true)),
            Place::Stored(_, Some(offset)) if length >= offset + size => {
                file.seek(SeekFrom::Start(offset)).map(|_| (file, false))
            }
            _ => Err(io::Error::other(
                "the file is damaged: its size has changed",
            )),
        }
    }

    /// Finds a stored file that is missing or cut short, without reading it. Blocks.
    pub fn check_size(&self) -> Result<(), Error> {
        match &self.place {
            Place::Stored(path, _) => self.open(path).map(drop).map_err(Error::disk),
            _ => Ok(()),
        }
    }

    /// Makes a new file with this content, without copying if it can. Blocks.
    pub fn save_as(&self, path: &Path) -> io::Result<File> {
        let source = match &self.place {
            Place::Memory(bytes) => {
                return create(path).and_then(|mut file| file.write_all(bytes).map(|()| file));
            }
            Place::Spooled(file) => &file.0,
            Place::Stored(source, _) => source,
        };
        let (file, is_alone) = self.open(source)?;
        if is_alone && std::fs::hard_link(source, path).is_ok() {
            return Ok(file);
        }
        let mut copy = create(path)?;
        io::copy(&mut file.take(self.digest.size), &mut copy).map(|_| copy)
    }

    pub fn stream(self) -> ByteStream {
        let (path, hasher) = match &self.place {
            Place::Memory(bytes) => return stream::iter([Ok(bytes.clone())]).boxed(),
            Place::Spooled(file) => (file.0.clone(), None),
            Place::Stored(path, _) => (path.clone(), Some(Sha1::new())),
        };
        let reader = FileReader {
            left: self.digest.size,
            content: self,
            path,
            file: None,
            hasher,
        };
        stream::try_unfold(Some(reader), |reader| async {
            let Some(mut reader) = reader else {
                return Ok(None);
            };
            blocking(move || Ok(Some((reader.read()?, (reader.left > 0).then_some(reader))))).await
        })
        .boxed()
    }

    /// Reads it all into memory.
    pub async fn bytes(self) -> Result<Vec<u8>, Error> {
        Ok(self.stream().try_collect::<Vec<_>>().await?.concat())
    }

    /// Reads it through, to find damage before any of it is sent.
    pub async fn verify(&self) -> Result<(), Error> {
        self.clone()
            .stream()
            .try_for_each(|_| async { Ok(()) })
            .await
    }
}

struct FileReader {
    /// Keeps a spooled file from being removed.
    content: Content,
    path: PathBuf,
    file: Option<File>,
    left: u64,
    hasher: Option<Sha1>,
}

impl FileReader {
    /// Withholds the last block of a damaged file, so that it never looks whole.
    fn read(&mut self) -> io::Result<Bytes> {
        let file = match &mut self.file {
            Some(file) => file,
            closed => closed.insert(self.content.open(&self.path)?.0),
        };
        let mut block = vec![0; self.left.min(BLOCK as u64) as usize];
        file.read_exact(&mut block)?;
        self.left -= block.len() as u64;
        self.hasher
            .iter_mut()
            .for_each(|hasher| hasher.update(&block));
        if self.left == 0
            && self
                .hasher
                .take()
                .is_some_and(|hasher| hex(hasher) != self.content.digest.sha1)
        {
            return Err(io::Error::other(
                "the file is damaged: its hash has changed",
            ));
        }
        Ok(block.into())
    }
}

/// Collects one document as it arrives, and works out its size and hash on the way.
pub struct Spool {
    directory: Arc<Path>,
    limit: u64,
    size: u64,
    buffer: Vec<u8>,
    sink: Option<Sink>,
}

struct Sink {
    file: File,
    path: SpoolFile,
    hasher: Sha1,
}

impl Spool {
    pub fn new(directory: Arc<Path>, limit: u64) -> Self {
        Self {
            directory,
            limit,
            size: 0,
            buffer: Vec::new(),
            sink: None,
        }
    }

    pub async fn write(&mut self, bytes: &[u8]) -> Result<(), Error> {
        self.size += bytes.len() as u64;
        if self.size > self.limit {
            return Err(Error::DocumentTooLarge(self.limit));
        }
        self.buffer.extend_from_slice(bytes);
        if self.buffer.len() > BLOCK {
            self.sink = Some(self.spill().await?);
        }
        Ok(())
    }

    /// A small document stays in memory if there is room for its size.
    pub async fn finish(mut self, has_room: impl FnOnce(u64) -> bool) -> Result<Content, Error> {
        if self.sink.is_none() && has_room(self.size) {
            self.buffer.shrink_to_fit();
            return Ok(Content::in_memory(self.buffer));
        }
        let sink = self.spill().await?;
        let digest = Digest {
            size: self.size,
            sha1: hex(sink.hasher),
        };
        Ok(Content {
            digest,
            place: Place::Spooled(Arc::new(sink.path)),
        })
    }

    async fn spill(&mut self) -> Result<Sink, Error> {
        let (sink, mut buffer, directory) = (
            self.sink.take(),
            std::mem::take(&mut self.buffer),
            self.directory.clone(),
        );
        let (sink, buffer) = blocking(move || {
            let mut sink = match sink {
                Some(sink) => sink,
                None => {
                    let path = SpoolFile(directory.join(uuid::Uuid::new_v4().to_string()));
                    Sink {
                        file: create(&path.0)?,
                        path,
                        hasher: Sha1::new(),
                    }
                }
            };
            sink.hasher.update(&buffer);
            sink.file.write_all(&buffer)?;
            buffer.clear();
            Ok((sink, buffer))
        })
        .await?;
        self.buffer = buffer;
        Ok(sink)
    }
}

/// Removed when the last user lets go of it.
#[derive(Debug)]
struct SpoolFile(PathBuf);

impl Drop for SpoolFile {
    fn drop(&mut self) {
        let path = std::mem::take(&mut self.0);
        let remove = move || drop(std::fs::remove_file(path));
        match tokio::runtime::Handle::try_current() {
            Ok(runtime) => drop(runtime.spawn_blocking(remove)),
            Err(_) => remove(),
        }
    }
}

fn create(path: &Path) -> io::Result<File> {
    File::options()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(path)
}

fn hex(hasher: Sha1) -> String {
    hasher
        .finalize()
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect()
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> Result<T, Error> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(Error::disk)?
        .map_err(Error::disk)
}
