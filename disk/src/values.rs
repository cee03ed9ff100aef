//! Stores values in sled, and splits large ones into pieces.
//!
//! sled puts a page of over 128 KiB in a file that its cache does not count and that it never syncs.
//! A page holds up to 17 values, so none may be large.

use std::ops::Bound;

use sled::{Batch, Db, IVec};

use crate::Error;

const PIECE_SIZE: usize = 6 * 1024;
/// The first byte of a piece's key, and of a value that only counts its pieces. No text has this byte.
const PIECE_MARKER: u8 = 0xFF;
/// How often a value of over [`REREAD_ABOVE`] bytes is read.
///
/// sled evicts from a shard of its cache only after 64 accesses to it. Pages that are read just
/// once would therefore pile up, to some 16,000 whatever `cache_capacity` says.
const ACCESSES: usize = 8;
const REREAD_ABOVE: usize = 512;

/// Reads a value, and joins its pieces if it has any.
pub fn get(sled: &Db, key: &str) -> Result<Option<Vec<u8>>, Error> {
    let Some(stored) = read(sled, key.as_bytes())? else {
        return Ok(None);
    };
    let Some(count) = piece_count(&stored) else {
        return Ok(Some(stored.to_vec()));
    };
    let mut value = Vec::new();
    for number in 0..count {
        let Some(piece) = read(sled, &piece_key(key, number))? else {
            return Err(Error::Damaged("a piece is missing".to_owned()));
        };
        value.extend_from_slice(&piece);
    }
    Ok(Some(value))
}

/// Counts up to `limit` keys strictly between two others.
pub fn count(sled: &Db, after: &str, before: &str, limit: usize) -> Result<usize, Error> {
    let range = (Bound::Excluded(after), Bound::Excluded(before));
    let mut count = 0;
    for key in sled.range::<&str, _>(range).keys().take(limit) {
        // This read only makes sled evict pages: see `ACCESSES`.
        sled.get(key?)?;
        count += 1;
    }
    Ok(count)
}

/// Adds to `batch` the writes that replace a value, or with `None` remove it.
pub fn set(sled: &Db, batch: &mut Batch, key: &str, value: Option<Vec<u8>>) -> Result<(), Error> {
    let old = sled.get(key)?;
    if let Some(count) = old.as_deref().and_then(piece_count) {
        for number in 0..count {
            batch.remove(piece_key(key, number));
        }
    }
    match value {
        None if old.is_none() => {}
        None => batch.remove(key),
        Some(value) if value.len() <= PIECE_SIZE => batch.insert(key, value),
        Some(value) => insert_in_pieces(batch, key, &value),
    }
    Ok(())
}

/// Reads one entry of sled. A large one is read [`ACCESSES`] times, so that sled evicts pages.
fn read(sled: &Db, key: &[u8]) -> Result<Option<IVec>, Error> {
    let value = sled.get(key)?;
    if let Some(value) = &value
        && value.len() > REREAD_ABOVE
    {
        for _ in 1..ACCESSES {
            sled.get(key)?;
        }
    }
    Ok(value)
}

fn insert_in_pieces(batch: &mut Batch, key: &str, value: &[u8]) {
    let mut count = 0;
    for piece in value.chunks(PIECE_SIZE) {
        batch.insert(piece_key(key, count), piece);
        count += 1;
    }
    batch.insert(key, [&[PIECE_MARKER][..], &count.to_be_bytes()].concat());
}

/// The number of pieces that an entry stands for, or `None` if it is the value itself.
fn piece_count(stored: &[u8]) -> Option<u32> {
    let count = stored.strip_prefix(&[PIECE_MARKER])?;
    Some(u32::from_be_bytes(count.try_into().ok()?))
}

fn piece_key(key: &str, number: u32) -> Vec<u8> {
    [&[PIECE_MARKER], key.as_bytes(), &number.to_be_bytes()].concat()
}
