//! Creates, locks and syncs a data directory, and checks its format version.

use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use crate::Error;

/// Makes a directory that only its owner can enter, and makes its name durable. Blocks.
pub fn create_private_directory(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)?;
    sync(&path.join(".."))
}

/// Makes a file's content, or a directory's names, durable. Blocks.
pub fn sync(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

/// Checks the version in a directory's `format` file, and raises it to `supported`. Blocks.
///
/// A newer version is refused. Every format so far reads the earlier ones as they are.
pub fn check_format(directory: &Path, supported: u32) -> Result<(), Error> {
    let path = directory.join("format");
    let unreadable = |_| Error::Damaged(format!("{} holds no version number", path.display()));
    let found = match fs::read_to_string(&path) {
        Ok(text) => text.trim().parse().map_err(unreadable)?,
        Err(error) if error.kind() == ErrorKind::NotFound => 0,
        Err(error) => return Err(error.into()),
    };
    if found > supported {
        return Err(Error::NewerFormat {
            path: directory.to_owned(),
            found,
            supported,
        });
    }
    if found < supported {
        let draft = path.with_extension("new");
        fs::write(&draft, format!("{supported}\n"))?;
        sync(&draft)?;
        fs::rename(&draft, &path)?;
        sync(directory)?;
    }
    Ok(())
}

/// Keeps other processes out of a directory for as long as the file is open. Blocks.
pub fn lock(directory: &Path) -> Result<File, Error> {
    let lock = File::create(directory.join("lock"))?;
    lock.try_lock()
        .map_err(|_| Error::InUse(directory.to_owned()))?;
    Ok(lock)
}
