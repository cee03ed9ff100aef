//! `init`: writes a first configuration.

use std::io::{ErrorKind, Write};
use std::path::PathBuf;

use anyhow::{Context, bail};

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
        match std::fs::create_dir_all(&self.dir).and_then(|()| std::fs::File::create_new(&path)) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists && path.exists() => {
                bail!("{shown} exists already, and was left as it is")
            }
            created => created
                .and_then(|mut file| file.write_all(include_bytes!("gateway.toml")))
                .with_context(|| format!("cannot write {shown}"))?,
        }
        println!(
            "Wrote {shown}. Start the gateway with:\n\n    xca-gateway serve --config {shown}"
        );
        Ok(())
    }
}
