//! The `init` command writes a first configuration.

use std::fs::File;
use std::io::{ErrorKind, Write};
use std::path::PathBuf;

use anyhow::{Context, bail};

/// The arguments of `init`.
#[derive(clap::Args)]
pub struct Init {
    /// Where to write gateway.toml
    #[arg(default_value = ".")]
    dir: PathBuf,
}

impl Init {
    pub fn run(self) -> anyhow::Result<()> {
        let path = self.dir.join("gateway.toml");
        let shown = path.strip_prefix(".").unwrap_or(&path).display();
        let cannot_write = || format!("cannot write {shown}");
        let created = std::fs::create_dir_all(&self.dir).and_then(|()| File::create_new(&path));
        let mut file = match created {
            Ok(file) => file,
            Err(error) if error.kind() == ErrorKind::AlreadyExists && path.exists() => {
                bail!("{shown} exists already, and was left as it is")
            }
            Err(error) => return Err(error).with_context(cannot_write),
        };
        file.write_all(include_bytes!("gateway.toml"))
            .with_context(cannot_write)?;
        println!(
            "Wrote {shown}. Start the gateway with:\n\n    xca-gateway serve --config {shown}"
        );
        Ok(())
    }
}
