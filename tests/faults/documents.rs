//! The entries and documents of a run. A uniqueId says how large its document is.

use std::fmt::Write;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use fastrand::Rng;

use crate::support::{Message, content};

const KIB: usize = 1024;
pub const MIB: usize = 1024 * KIB;

/// A uniqueId for this patient. One document in `large_one_in` has hundreds of KiB, and a fifth of those over 1 MiB.
pub fn unique_id(patient: &str, number: usize, large_one_in: u8, random: &mut Rng) -> String {
    let size = if random.u8(..large_one_in) > 0 {
        100
    } else if random.u8(..5) > 0 {
        random.usize(100 * KIB..600 * KIB)
    } else {
        random.usize(MIB + 1..MIB + 300 * KIB)
    };
    format!("{patient}-{number:02}-{size}")
}

pub fn size_of(unique_id: &str) -> usize {
    unique_id.rsplit('-').next().unwrap().parse().unwrap()
}

/// The content of a document. Its lines are numbered, so that a part that is missing or moved shows.
pub fn content_of(unique_id: &str) -> Vec<u8> {
    let size = size_of(unique_id);
    let mut text = String::new();
    while text.len() < size {
        let offset = text.len();
        write!(text, "byte {offset} of {unique_id}\r\n--").unwrap();
    }
    text.truncate(size);
    text.into_bytes()
}

/// Gives the entries of a partner's message this patient, and its documents their content.
pub fn fill(mut message: Message, patient: &str, unique_ids: &[&str]) -> Message {
    message.body = message.body.replace("TEST-1", patient);
    for id in unique_ids {
        if let Some((before, after)) = message.body.split_once(&STANDARD.encode(content(id))) {
            message.body = [before, &STANDARD.encode(content_of(id)), after].concat();
        }
    }
    message
}
