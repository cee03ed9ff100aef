//! The limits within which a message is received.

use std::time::Duration;

/// The most parts, or inline documents, that one message may have.
pub const MAX_PARTS: usize = 10_000;

/// How large a received message may be, and how slowly it may arrive.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The most bytes of XML after decompression, not counting documents.
    pub message: u64,
    /// The most bytes of one document.
    pub document: u64,
    /// How long a body may take to make progress.
    pub idle: Duration,
}
