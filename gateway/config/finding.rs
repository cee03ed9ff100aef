//! Mistakes and doubts about a configuration, each at its line.

use std::fmt;
use std::path::{Path, PathBuf};

use toml::de::{DeTable, DeValue};

/// Something to say about the key at a dotted path, such as `partner.0.query`.
pub struct Remark {
    pub key: String,
    pub text: String,
}

impl Remark {
    pub fn new(key: impl Into<String>, text: impl ToString) -> Self {
        Self {
            key: key.into(),
            text: text.to_string(),
        }
    }

    /// At the key's line or, if it is not written, at that of the table that should hold it.
    pub fn locate(self, file: &Path, source: &str) -> Finding {
        let root = DeTable::parse(source)
            .ok()
            .map(|table| DeValue::Table(table.into_inner()));
        let (mut value, mut offset) = (root.as_ref(), None);
        for step in self.key.split('.') {
            let next = value.and_then(|value| {
                step.parse::<usize>()
                    .map_or_else(|_| value.get(step), |index| value.get(index))
            });
            offset = next.map(|next| next.span().start).or(offset);
            value = next.map(|next| next.get_ref());
        }
        Finding::new(file, source, offset, self.text)
    }
}

#[derive(Debug, thiserror::Error)]
pub struct Finding {
    file: PathBuf,
    line: Option<usize>,
    text: String,
}

impl Finding {
    pub fn new(file: &Path, source: &str, offset: Option<usize>, text: String) -> Self {
        let line =
            offset.map(|offset| source.bytes().take(offset).filter(|&b| b == b'\n').count() + 1);
        Self {
            file: file.to_owned(),
            line,
            text,
        }
    }

    pub fn from_toml(file: &Path, source: &str, error: &toml::de::Error) -> Self {
        let message = error.message();
        let quoted: Vec<_> = message.split('`').skip(1).step_by(2).collect();
        let nearest = || {
            let (written, known) = quoted.split_first()?;
            let likeness = |known: &str| strsim::jaro_winkler(&written.to_lowercase(), known);
            Some((
                written,
                known
                    .iter()
                    .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))?,
                known.join(", "),
            ))
        };
        let text = match (message.split(" `").next(), nearest(), quoted.first()) {
            (Some("unknown field"), Some((written, nearest, _)), _) => {
                format!("unknown key `{written}`; did you mean `{nearest}`?")
            }
            (Some("unknown variant"), Some((written, nearest, all)), _) => {
                format!(
                    "unknown value \"{written}\"; did you mean \"{nearest}\"? The choices are {all}"
                )
            }
            (Some("missing field"), _, Some(key)) => format!("`{key}` is missing; add it"),
            _ => message.to_owned(),
        };
        Self::new(file, source, error.span().map(|span| span.start), text)
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        write!(f, "{}{line}: {}", self.file.display(), self.text)
    }
}
