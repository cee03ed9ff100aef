//! The configuration, in two steps: the file as written, then types that are ready for use.
//!
//! `file` is what serde reads, and `resolve` checks it and makes a [`Config`] of it. A mistake in either
//! step is a [`Finding`], which names its line.

mod choices;
mod file;
mod finding;
mod lookup;
mod peers;
mod placeholder;
mod resolve;
mod settings;
mod values;

use std::path::Path;

pub use choices::{Answer, PatientIds, Permission};
pub use finding::Finding;
pub use lookup::Stranger;
pub use peers::{Caller, Partner, Peer};
pub use settings::*;

impl Config {
    /// Reads the file, and the certificates and secrets that it names. This blocks.
    pub fn load(path: &Path) -> Result<Self, Finding> {
        let source = read_source(path)?;
        let file =
            toml::from_str(&source).map_err(|error| Finding::from_toml(path, &source, &error))?;
        let directory = path.parent().unwrap_or(Path::new(""));
        let (mut config, warnings) =
            resolve::config(file, directory).map_err(|problem| problem.locate(path, &source))?;
        for warning in warnings {
            config.warnings.push(warning.locate(path, &source));
        }
        Ok(config)
    }
}

/// Reads the text of a configuration file.
fn read_source(path: &Path) -> Result<String, Finding> {
    let bytes = std::fs::read(path).map_err(|error| {
        let text = format!("{error}; `xca-gateway init` writes a configuration");
        Finding::about_file(path, text)
    })?;
    crate::text::decode(&bytes).map_err(|error| Finding::about_file(path, error.to_string()))
}
