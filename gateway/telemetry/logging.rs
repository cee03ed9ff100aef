//! The log of `serve`. Text from outside is escaped here, so that no caller has to do it.

use std::fmt;
use std::io::{self, IsTerminal, Write};

use tracing_subscriber::EnvFilter;
use tracing_subscriber::field::RecordFields;
use tracing_subscriber::fmt::format::{DefaultFields, FormatFields, Writer};

use crate::text::{escape_json, one_line};

/// How the log is written.
#[derive(Clone, Copy, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    Text,
    Json,
}

/// Sends the log to standard error, filtered by `RUST_LOG`.
pub fn start(format: LogFormat) {
    let filter =
        EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new("warn,xca=info"));
    let log = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .log_internal_errors(false)
        .with_target(false);
    match format {
        LogFormat::Text => {
            let log = log
                .with_writer(io::stderr)
                .with_ansi(io::stderr().is_terminal());
            log.fmt_fields(OneLineFields).init();
        }
        LogFormat::Json => {
            let log = log.with_writer(|| EscapedJson);
            log.json().flatten_event(true).with_span_list(false).init();
        }
    }
}

/// Formats the message and the fields of an event or a span through [`one_line`], so that they can
/// neither steer a terminal nor pass for another line of the log.
struct OneLineFields;

impl<'writer> FormatFields<'writer> for OneLineFields {
    fn format_fields<R: RecordFields>(
        &self,
        mut writer: Writer<'writer>,
        fields: R,
    ) -> fmt::Result {
        let mut text = String::new();
        DefaultFields::new().format_fields(Writer::new(&mut text), fields)?;
        writer.write_str(&one_line(&text))
    }
}

/// Writes JSON to standard error through [`escape_json`]. Each write is a whole event, so none splits a character.
struct EscapedJson;

impl Write for EscapedJson {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let escaped = escape_json(&String::from_utf8_lossy(event));
        io::stderr().write_all(escaped.as_bytes())?;
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stderr().flush()
    }
}
