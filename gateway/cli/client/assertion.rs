//! Reads the SAML assertion that a client sends with its requests.

use std::path::Path;

use anyhow::Context;
use soap::Assertions;
use soap::xml::{self, Document};

/// Reads a SAML 2 assertion from an XML file. The error names the file.
pub fn read_assertion(path: &Path) -> anyhow::Result<Assertions> {
    parse_file(path).with_context(|| format!("cannot use {}", path.display()))
}

fn parse_file(path: &Path) -> anyhow::Result<Assertions> {
    let bytes = std::fs::read(path)?;
    let text = xml::decode(&bytes)?;
    let document = Document::parse(text.trim_start().to_owned())?;
    Assertions::from_document(&document).context("it holds no SAML 2 Assertion")
}
