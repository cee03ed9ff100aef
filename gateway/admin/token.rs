//! The admin API's bearer token.

use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;

pub fn path(data_dir: &Path) -> PathBuf {
    data_dir.join("admin.token")
}

/// 244 random bits, in hexadecimal.
pub fn random() -> String {
    format!("{}{}", uuid::Uuid::new_v4().simple(), uuid::Uuid::new_v4().simple())
}

pub fn read(path: &Path) -> anyhow::Result<String> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    let token = crate::text::decode(&bytes)?.trim().to_owned();
    anyhow::ensure!(
        !token.is_empty(),
        "{} is empty; remove it, and the next start writes a new token",
        path.display()
    );
    Ok(token)
}

/// The first start writes it, with mode 0600.
pub fn read_or_create(data_dir: &Path) -> anyhow::Result<String> {
    let path = path(data_dir);
    if std::fs::metadata(&path).is_err_and(|error| error.kind() == ErrorKind::NotFound) {
        let mut draft = tempfile::NamedTempFile::new_in(data_dir)?;
        writeln!(draft, "{}", random())?;
        draft.as_file().sync_all()?;
        draft.persist(&path)?;
    }
    read(&path)
}
