//! `backup` and `restore`.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use http::Method;

use super::ConfigFile;
use super::api::Api;
use super::table::{line, time};
use crate::admin::backup::{Restored, SinceBackup};
use crate::config::Config;

#[derive(clap::Args)]
pub struct Backup {
    /// The tar file to write. It holds patient data, and gets mode 0600
    file: PathBuf,
}

impl Backup {
    pub async fn run(self, config: &ConfigFile) -> anyhow::Result<()> {
        let shown = self.file.display();
        ensure!(
            !self.file.exists(),
            "{shown} exists already, and was left as it is"
        );
        let Config {
            data_dir: data,
            postgres,
            ..
        } = config.load().await?;
        ensure!(
            postgres.is_some() || data.join(crate::state::STORES[0]).exists(),
            "{} holds no data to back up",
            data.display()
        );
        let api = Api::open(config).await?;
        let directory = self
            .file
            .parent()
            .filter(|parent| !parent.as_os_str().is_empty())
            .unwrap_or(Path::new("."));
        // Under its own name only when it is whole.
        let mut draft = tempfile::NamedTempFile::new_in(directory)
            .with_context(|| format!("cannot write {shown}"))?;
        let mut response = api.send(Method::POST, "/backup", Vec::new()).await?;
        while let Some(chunk) = response
            .chunk()
            .await
            .context("the backup broke off; the gateway's log says why")?
        {
            draft.write_all(&chunk)?;
        }
        draft.as_file().sync_all()?;
        let size = draft.persist_noclobber(&self.file)?.metadata()?.len();
        disk::sync(directory)?;
        line(format_args!(
            "Wrote {shown} ({}).",
            bytesize::ByteSize(size)
        ));
        Ok(())
    }
}

#[derive(clap::Args)]
pub struct Restore {
    /// A file that `backup` wrote
    file: PathBuf,
    /// The gateway was stopped before the backup and has not run since, so no results can be missing
    #[arg(long)]
    stopped: bool,
}

impl Restore {
    pub async fn run(self, config: &ConfigFile) -> anyhow::Result<()> {
        let config = config.load().await?;
        let since = if self.stopped {
            SinceBackup::NeverRan
        } else {
            SinceBackup::MayHaveRun
        };
        let Restored {
            taken,
            with_gaps,
            damaged,
        } = crate::admin::backup::restore(&config, &self.file, since).await?;
        line(format_args!(
            "Restored the backup of {} into {}.",
            time(taken),
            config.data_dir.display()
        ));
        if with_gaps > 0 {
            line(format_args!(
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
