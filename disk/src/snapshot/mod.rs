//! Snapshots: consistent copies of a database in a form that depends on neither engine.
//!
//! A snapshot is a directory with `format`, the records as JSON lines, and the files in `files/`.

mod load;
mod take;

use std::fs::{self, File};
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Error;

/// The file of records. Each line is a JSON array of two strings, the key and the value.
const RECORDS: &str = "records.jsonl";
/// How many records are read or written at a time.
const BATCH: usize = 1000;

/// Changes the records under `prefix` in a snapshot that has not been loaded, so that a restore
/// takes the change or nothing. A record that is no `T` stays as it is. Blocks.
pub fn amend_snapshot<T: Serialize + DeserializeOwned>(
    directory: &Path,
    prefix: &str,
    mut change: impl FnMut(&mut T),
) -> Result<(), Error> {
    let path = directory.join(RECORDS);
    let draft = path.with_extension("new");
    let mut amended = BufWriter::new(File::create(&draft)?);
    for line in BufReader::new(File::open(&path)?).lines() {
        let [name, mut value]: [String; 2] = serde_json::from_str(&line?)?;
        if name.starts_with(prefix)
            && let Ok(mut record) = serde_json::from_str(&value)
        {
            change(&mut record);
            value = serde_json::to_string(&record)?;
        }
        serde_json::to_writer(&mut amended, &[name, value])?;
        amended.write_all(b"\n")?;
    }
    amended.flush()?;
    Ok(fs::rename(draft, path)?)
}
