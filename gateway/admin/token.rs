//! The admin API's bearer token.

use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use crate::config::Config;

pub fn path(data_dir: &Path) -> PathBuf {
    data_dir.join("admin.token")
}

/// 244 random bits, in hexadecimal.
pub fn random() -> String {
    format!(
        "{}{}",
        uuid::Uuid::new_v4().simple(),
        uuid::Uuid::new_v4().simple()
    )
}

/// 96 random bits, in groups that can be read out.
pub fn password() -> String {
    (0..6)
        .map(|_| random()[..4].to_owned())
        .collect::<Vec<_>>()
        .join("-")
}

pub fn read(path: &Path) -> anyhow::Result<String> {
    let token = crate::text::read(path)?.trim().to_owned();
    anyhow::ensure!(
        !token.is_empty(),
        "{} is empty; remove it, and the next start writes a new token",
        path.display()
    );
    Ok(token)
}

/// The configured one, or else the file's. The first start writes that, with mode 0600.
pub fn read_or_create(config: &Config) -> anyhow::Result<String> {
    if let Some(token) = &config.admin_token {
        return Ok(token.clone());
    }
    let (data_dir, path) = (&config.data_dir, path(&config.data_dir));
    if std::fs::metadata(&path).is_err_and(|error| error.kind() == ErrorKind::NotFound) {
        let mut draft = tempfile::NamedTempFile::new_in(data_dir)?;
        writeln!(draft, "{}", random())?;
        draft.as_file().sync_all()?;
        draft.persist(&path)?;
    }
    read(&path)
}
