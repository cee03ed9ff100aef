//! Reads records from the trail's files, and makes syslog messages of them.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Seek, SeekFrom};
use std::path::Path;

use chrono::{SecondsFormat, Utc};
use deferred_store::Side;
use url::Url;

use super::settings::Settings;
use crate::audit::cursor::Cursor;
use crate::audit::files::{file_numbers, file_path};

/// Whole records that follow each other in the trail.
pub struct Batch {
    records: Vec<Vec<u8>>,
    /// Where the next batch begins.
    pub end: Cursor,
    /// Whether it ends at its size limit, so that more records may be waiting.
    pub is_full: bool,
}

impl Batch {
    /// Reads about `limit` bytes of records, from `start` on.
    pub async fn read(settings: &Settings, start: Cursor, limit: u64) -> io::Result<Self> {
        let directory = settings.auditor.trail.directory.clone();
        tokio::task::spawn_blocking(move || Self::read_files(&directory, start, limit)).await?
    }

    /// The part of [`Self::read`] that blocks.
    fn read_files(directory: &Path, start: Cursor, limit: u64) -> io::Result<Self> {
        let mut batch = Self {
            records: Vec::new(),
            end: start,
            is_full: false,
        };
        let mut size = 0;
        for number in file_numbers(directory)? {
            let Some(position) = start.start_in(number) else {
                continue;
            };
            batch.end = position;
            let mut reader = BufReader::new(File::open(file_path(directory, number))?);
            reader.seek(SeekFrom::Start(position.offset))?;
            while let Some(record) = read_record(&mut reader)? {
                let line_length = record.len() as u64 + 1;
                batch.records.push(record);
                batch.end.offset += line_length;
                size += line_length;
                if size >= limit {
                    batch.is_full = true;
                    return Ok(batch);
                }
            }
        }
        Ok(batch)
    }

    pub fn is_empty(&self) -> bool {
        self.records.is_empty()
    }

    /// Returns each record as a message of RFC 5424.
    pub fn messages(&self, settings: &Settings) -> Vec<Vec<u8>> {
        let header = header(settings);
        self.records
            .iter()
            .map(|record| [header.as_bytes(), record].concat())
            .collect()
    }
}

/// Reads the next whole line, without its line feed.
fn read_record(reader: &mut impl BufRead) -> io::Result<Option<Vec<u8>>> {
    let mut line = Vec::new();
    reader.read_until(b'\n', &mut line)?;
    // A line without its end is being written, or was torn by a crash.
    if line.pop() != Some(b'\n') {
        return Ok(None);
    }
    Ok(Some(line))
}

/// Returns what precedes a record in a message. Priority 85 is facility 10 and severity 5.
fn header(settings: &Settings) -> String {
    let url = Url::parse(&settings.auditor.addresses.url(Side::Responding, "")).ok();
    let host = url.as_ref().and_then(Url::host_str).unwrap_or("-");
    let host = host.trim_matches(['[', ']']);
    let now = Utc::now().to_rfc3339_opts(SecondsFormat::Millis, true);
    let process_id = std::process::id();
    format!("<85>1 {now} {host} xca-gateway {process_id} IHE+RFC-3881 - ")
}
