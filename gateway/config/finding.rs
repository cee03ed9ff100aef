//! Mistakes and doubts about a configuration, each at its line.

use std::fmt;
use std::path::{Path, PathBuf};

use toml::de::{DeTable, DeValue};

/// A mistake or a doubt about one key, whose line has not been looked up yet.
pub struct Problem {
    /// The key's dotted path, such as `partner.0.query`.
    key: String,
    text: String,
}

impl Problem {
    pub fn new(key: impl Into<String>, text: impl ToString) -> Self {
        Self {
            key: key.into(),
            text: text.to_string(),
        }
    }

    /// Finds the key's line in `source`, which is the text of `file`.
    pub fn locate(self, file: &Path, source: &str) -> Finding {
        Finding {
            file: file.to_owned(),
            line: line_of_key(source, &self.key),
            text: self.text,
        }
    }
}

/// A mistake or a doubt as the operator reads it, with its file and line.
#[derive(Debug, thiserror::Error)]
pub struct Finding {
    file: PathBuf,
    line: Option<usize>,
    text: String,
}

impl Finding {
    /// A finding about the file as a whole.
    pub(super) fn about_file(file: &Path, text: String) -> Self {
        Self {
            file: file.to_owned(),
            line: None,
            text,
        }
    }

    /// A finding for an error in parsing `source`, which is the text of `file`.
    pub(super) fn from_toml(file: &Path, source: &str, error: &toml::de::Error) -> Self {
        let message = error.message();
        Self {
            file: file.to_owned(),
            line: error.span().map(|span| line_at(source, span.start)),
            text: reword(message).unwrap_or_else(|| message.to_owned()),
        }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let file = self.file.display();
        match self.line {
            Some(line) => write!(f, "{file}:{line}: {}", self.text),
            None => write!(f, "{file}: {}", self.text),
        }
    }
}

/// The line of a key or, if that is not written, of the nearest table that should hold it.
fn line_of_key(source: &str, dotted_key: &str) -> Option<usize> {
    let root = DeValue::Table(DeTable::parse(source).ok()?.into_inner());
    let mut value = &root;
    let mut offset = None;
    for step in dotted_key.split('.') {
        let child = match step.parse::<usize>() {
            Ok(index) => value.get(index),
            Err(_) => value.get(step),
        };
        let Some(child) = child else {
            break;
        };
        offset = Some(child.span().start);
        value = child.get_ref();
    }
    Some(line_at(source, offset?))
}

/// The number of the line, from 1, that has the byte at `offset`.
fn line_at(source: &str, offset: usize) -> usize {
    let before = source.bytes().take(offset);
    before.filter(|&byte| byte == b'\n').count() + 1
}

/// Puts one of serde's messages in the operator's words, if it is about a key or a word.
///
/// serde quotes with backticks: first the key or word in question, then those that it expected.
fn reword(message: &str) -> Option<String> {
    let (kind, _) = message.split_once(" `")?;
    let quoted: Vec<_> = message.split('`').skip(1).step_by(2).collect();
    let (word, expected) = quoted.split_first()?;
    match kind {
        "unknown field" => {
            let nearest = most_similar(word, expected)?;
            Some(format!("unknown key `{word}`; did you mean `{nearest}`?"))
        }
        "unknown variant" => {
            let nearest = most_similar(word, expected)?;
            let choices = expected.join(", ");
            Some(format!(
                "unknown value \"{word}\"; did you mean \"{nearest}\"? The choices are {choices}"
            ))
        }
        "missing field" => Some(format!("`{word}` is missing; add it")),
        _ => None,
    }
}

fn most_similar<'a>(written: &str, candidates: &[&'a str]) -> Option<&'a str> {
    let written = written.to_lowercase();
    let similarity = |candidate: &str| strsim::jaro_winkler(&written, candidate);
    candidates
        .iter()
        .copied()
        .max_by(|a, b| similarity(a).total_cmp(&similarity(b)))
}
