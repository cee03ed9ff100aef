//! Validates XML files with xmllint.

use std::path::{Path, PathBuf};
use std::process::Command;

/// Fails unless every file is valid against the schema.
pub fn assert_valid(schema: &Path, files: &[PathBuf]) {
    let output = Command::new("xmllint")
        .args(["--nonet", "--noout", "--quiet", "--schema"])
        .arg(schema)
        .args(files)
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
}
