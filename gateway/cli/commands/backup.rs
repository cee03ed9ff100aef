//! The `backup` and `restore` commands copy all of a gateway's data into an archive, and back.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use http::Method;

use super::api::Api;
use super::config_file::ConfigFile;
use crate::admin::backup::{self, Restored, SinceBackup};
use crate::cli::output::{format_time, print_line};
use crate::config::Config;
use crate::state::STORES;

/// The arguments of `backup`.
#[derive(clap::Args)]
pub struct Backup {
    /// The tar file to write. It holds patient data, and gets mode 0600
    file: PathBuf,
}

impl Backup {
    pub async fn run(self, config_file: &ConfigFile) -> anyhow::Result<()> {
        let shown = self.file.display();
        ensure!(
            !self.file.exists(),
            "{shown} exists already, and was left as it is"
        );
        ensure_data_exists(&config_file.load().await?)?;
        let api = Api::open(config_file).await?;
        let size = download_archive(&api, &self.file).await?;
        print_line(format_args!(
            "Wrote {shown} ({}).",
            bytesize::ByteSize(size)
        ));
        Ok(())
    }
}

/// Fails if the gateway has no store yet. Opening the API would create an empty one, and that would be backed up.
fn ensure_data_exists(config: &Config) -> anyhow::Result<()> {
    ensure!(
        config.postgres.is_some() || config.data_dir.join(STORES[0]).exists(),
        "{} holds no data to back up",
        config.data_dir.display()
    );
    Ok(())
}

/// Saves the gateway's backup at `path`, and returns its size. The file gets that name only when it is whole.
async fn download_archive(api: &Api, path: &Path) -> anyhow::Result<u64> {
    let directory = match path.parent() {
        Some(parent) if !parent.as_os_str().is_empty() => parent,
        _ => Path::new("."),
    };
    let mut draft = tempfile::NamedTempFile::new_in(directory)
        .with_context(|| format!("cannot write {}", path.display()))?;
    let mut response = api.send(Method::POST, "/backup", Vec::new()).await?;
    while let Some(chunk) = response
        .chunk()
        .await
        .context("the backup broke off; the gateway's log says why")?
    {
        draft.write_all(&chunk)?;
    }
    draft.as_file().sync_all()?;
    let size = draft.persist_noclobber(path)?.metadata()?.len();
    disk::sync(directory)?;
    Ok(size)
}

/// The arguments of `restore`.
#[derive(clap::Args)]
pub struct Restore {
    /// A file that `backup` wrote
    file: PathBuf,
    /// The gateway was stopped before the backup and has not run since, so no results can be missing
    #[arg(long)]
    stopped: bool,
}

impl Restore {
    pub async fn run(self, config_file: &ConfigFile) -> anyhow::Result<()> {
        let config = config_file.load().await?;
        let since = if self.stopped {
            SinceBackup::NeverRan
        } else {
            SinceBackup::MayHaveRun
        };
        let Restored {
            taken,
            with_gaps,
            damaged,
        } = backup::restore(&config, &self.file, since).await?;
        print_line(format_args!(
            "Restored the backup of {} into {}.",
            format_time(taken),
            config.data_dir.display()
        ));
        if with_gaps > 0 {
            print_line(format_args!(
                "{with_gaps} open exchange(s) will end by telling the requester that results may be missing."
            ));
        }
        ensure!(
            damaged.is_empty(),
            "all else was restored, but these files are damaged, and asking for their documents gives an error: {}",
            damaged.join(", ")
        );
        Ok(())
    }
}
