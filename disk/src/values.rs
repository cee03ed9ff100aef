//! Values in sled, in pieces.
//!
//! sled puts a page of over 128 KiB in a file that its cache does not count and that it never syncs.
//! A page holds up to 17 values, so none may be large.

use std::ops::Bound;

use sled::{Batch, Db};

use crate::Error;

const PIECE: usize = 6 * 1024;
/// Begins the keys of pieces, and a value that only counts its pieces. No text has this byte.
const IN_PIECES: u8 = 0xFF;
/// sled evicts from a shard of its cache only after 64 accesses to it. Pages that are read just
/// once would therefore pile up, to some 16,000 whatever `cache_capacity` says.
const ACCESSES: usize = 8;

fn pieces<'a>(key: &'a str, stored: &[u8]) -> Option<impl Iterator<Item = Vec<u8>> + use<'a>> {
    let count = u32::from_be_bytes(stored.strip_prefix(&[IN_PIECES])?.try_into().ok()?);
    Some((0..count).map(|number| piece_key(key, number)))
}

fn piece_key(key: &str, number: u32) -> Vec<u8> {
    [&[IN_PIECES], key.as_bytes(), &number.to_be_bytes()].concat()
}

pub fn get(sled: &Db, key: &str) -> Result<Option<Vec<u8>>, Error> {
    let read = |key: &[u8]| {
        let value = sled.get(key)?;
        if value.as_ref().is_some_and(|value| value.len() > 512) {
            (1..ACCESSES).try_for_each(|_| sled.get(key).map(drop))?;
        }
        Ok::<_, Error>(value)
    };
    let Some(stored) = read(key.as_bytes())? else {
        return Ok(None);
    };
    let Some(pieces) = pieces(key, &stored) else {
        return Ok(Some(stored.to_vec()));
    };
    let mut value = Vec::new();
    for piece in pieces {
        value.extend_from_slice(
            &read(&piece)?.ok_or_else(|| Error::Damaged("a piece is missing".to_owned()))?,
        );
    }
    Ok(Some(value))
}

/// Counts up to `limit` keys strictly between two others. It reads each again, for the reason at [`ACCESSES`].
pub fn count(sled: &Db, after: &str, before: &str, limit: usize) -> Result<usize, Error> {
    let keys = sled
        .range::<&str, _>((Bound::Excluded(after), Bound::Excluded(before)))
        .keys();
    keys.take(limit)
        .map(|key| Ok(sled.get(key?).map(|_| 1)?))
        .sum()
}

/// Adds to `batch` what replaces the value, or with `None` removes it.
pub fn set(sled: &Db, batch: &mut Batch, key: &str, value: Option<Vec<u8>>) -> Result<(), Error> {
    let old = sled.get(key)?;
    old.as_ref()
        .and_then(|old| pieces(key, old))
        .into_iter()
        .flatten()
        .for_each(|piece| batch.remove(piece));
    match value {
        None if old.is_none() => {}
        None => batch.remove(key),
        Some(value) if value.len() <= PIECE => batch.insert(key, value),
        Some(value) => {
            (0..)
                .zip(value.chunks(PIECE))
                .for_each(|(number, piece)| batch.insert(piece_key(key, number), piece));
            let count = value.len().div_ceil(PIECE) as u32;
            batch.insert(key, [&[IN_PIECES][..], &count.to_be_bytes()].concat());
        }
    }
    Ok(())
}
