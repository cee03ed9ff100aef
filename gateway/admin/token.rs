//! The admin API's bearer token, and the random secrets that it and the console's accounts use.

use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use uuid::Uuid;

use crate::config::Config;

/// Returns the path of the file that holds the token.
pub fn path(data_dir: &Path) -> PathBuf {
    data_dir.join("admin.token")
}

/// Returns 244 random bits, in hexadecimal.
pub fn random() -> String {
    format!("{}{}", Uuid::new_v4().simple(), Uuid::new_v4().simple())
}

/// Returns a password of 96 random bits, in six groups that can be read out.
pub fn password() -> String {
    let groups: Vec<_> = (0..6).map(|_| random()[..4].to_owned()).collect();
    groups.join("-")
}

/// Reads the token from its file.
pub fn read(path: &Path) -> anyhow::Result<String> {
    let token = crate::text::read(path)?.trim().to_owned();
    anyhow::ensure!(
        !token.is_empty(),
        "{} is empty; remove it, and the next start writes a new token",
        path.display()
    );
    Ok(token)
}

/// Returns the configured token, or else the one in the file, which the first start writes.
pub fn read_or_create(config: &Config) -> anyhow::Result<String> {
    if let Some(token) = &config.admin_token {
        return Ok(token.clone());
    }
    let path = path(&config.data_dir);
    let is_missing =
        std::fs::metadata(&path).is_err_and(|error| error.kind() == ErrorKind::NotFound);
    if is_missing {
        // A temporary file has mode 0600, and keeps it when it is renamed.
        let mut draft = tempfile::NamedTempFile::new_in(&config.data_dir)?;
        writeln!(draft, "{}", random())?;
        draft.as_file().sync_all()?;
        draft.persist(&path)?;
    }
    read(&path)
}
