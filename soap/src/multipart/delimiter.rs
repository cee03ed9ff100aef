//! Finds the delimiter lines that separate the parts of a multipart body (RFC 2046, 5.1.1).

use memchr::memmem::Finder;

/// How much white space may follow a boundary on its line.
const MAX_PADDING: usize = 256;

/// How a sender ends its lines.
#[derive(Clone, Copy, PartialEq)]
pub enum LineEnding {
    CrLf,
    /// A bare line feed. A CR before a delimiter is then content.
    Lf,
}

/// Whether more bytes may follow those that are being searched.
#[derive(Clone, Copy, PartialEq)]
pub enum Input {
    Open,
    Ended,
}

/// The result of a search for the next delimiter.
pub struct Search {
    /// How many bytes at the start are certainly content.
    pub content_length: usize,
    /// The delimiter that follows them, if all of it has arrived.
    pub delimiter: Option<Delimiter>,
}

/// A complete delimiter line.
pub enum Delimiter {
    /// Another part follows. The length includes the line ends before and after the boundary.
    NextPart {
        length: usize,
        line_ending: LineEnding,
    },
    /// No more parts follow.
    Close,
}

/// Searches for the delimiters of one boundary.
pub struct DelimiterFinder {
    /// Finds a line feed, two hyphens and the boundary.
    finder: Finder<'static>,
}

impl DelimiterFinder {
    pub fn new(boundary: &str) -> Self {
        Self {
            finder: Finder::new(&format!("\n--{boundary}")).into_owned(),
        }
    }

    /// Finds the first delimiter in `buffer`. `line_ending` is the one that the sender has used so far.
    pub fn search(&self, buffer: &[u8], line_ending: LineEnding, input: Input) -> Search {
        let needle = self.finder.needle();
        for line_feed in self.finder.find_iter(buffer) {
            let content_length = length_before_line_end(&buffer[..line_feed], line_ending);
            let boundary_end = line_feed + needle.len();
            let delimiter = match classify_suffix(&buffer[boundary_end..], input) {
                Suffix::Content => continue,
                Suffix::Incomplete => None,
                Suffix::Close => Some(Delimiter::Close),
                Suffix::LineEnd {
                    length,
                    line_ending,
                } => Some(Delimiter::NextPart {
                    length: boundary_end + length - content_length,
                    line_ending,
                }),
            };
            return Search {
                content_length,
                delimiter,
            };
        }
        // The end of the buffer may be the beginning of a delimiter.
        let tail_start = buffer.len().saturating_sub(needle.len());
        let undecided_from = (tail_start..buffer.len())
            .find(|&offset| needle.starts_with(&buffer[offset..]))
            .unwrap_or(buffer.len());
        Search {
            content_length: length_before_line_end(&buffer[..undecided_from], line_ending),
            delimiter: None,
        }
    }
}

/// Returns the length of the bytes before a line feed, less a CR that belongs to the line end.
fn length_before_line_end(bytes: &[u8], line_ending: LineEnding) -> usize {
    if line_ending == LineEnding::CrLf && bytes.ends_with(b"\r") {
        bytes.len() - 1
    } else {
        bytes.len()
    }
}

/// What follows a boundary on its line.
enum Suffix {
    /// Any padding and a line end, of this length together.
    LineEnd {
        length: usize,
        line_ending: LineEnding,
    },
    /// The two hyphens of the closing delimiter.
    Close,
    /// Other text, so the line only resembles a delimiter.
    Content,
    /// Too little has arrived to tell.
    Incomplete,
}

fn classify_suffix(suffix: &[u8], input: Input) -> Suffix {
    let has_hyphens = suffix.starts_with(b"--");
    let line = if has_hyphens { &suffix[2..] } else { suffix };
    let padding = line
        .iter()
        .take(MAX_PADDING)
        .take_while(|byte| matches!(byte, b' ' | b'\t'))
        .count();
    match &line[padding..] {
        [b'\r' | b'\n' | 0, ..] if has_hyphens => Suffix::Close,
        [] if has_hyphens && input == Input::Ended => Suffix::Close,
        [b'\n', ..] => Suffix::LineEnd {
            length: padding + 1,
            line_ending: LineEnding::Lf,
        },
        [b'\r', b'\n', ..] => Suffix::LineEnd {
            length: padding + 2,
            line_ending: LineEnding::CrLf,
        },
        [] | [b'\r'] => Suffix::Incomplete,
        [b'-'] if suffix.len() == 1 => Suffix::Incomplete,
        _ => Suffix::Content,
    }
}
