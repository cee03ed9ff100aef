//! Remembers how far the trail has been shipped to the repository.

use std::path::Path;
use std::{fs, io};

/// The file in the trail's directory that holds the cursor.
const FILE_NAME: &str = "shipped";

/// The position of the first record that has not been shipped.
#[derive(Clone, Copy, Default)]
pub struct Cursor {
    /// The number of the record's file.
    pub file: u64,
    /// Where in that file it begins, in bytes.
    pub offset: u64,
}

impl Cursor {
    /// Reads the saved cursor. Blocks.
    ///
    /// Without a readable cursor everything is sent again: better twice than never.
    pub fn load(directory: &Path) -> Self {
        let text = fs::read_to_string(directory.join(FILE_NAME)).unwrap_or_default();
        Self::parse(&text).unwrap_or_default()
    }

    fn parse(text: &str) -> Option<Self> {
        let (file, offset) = text.trim().split_once(' ')?;
        Some(Self {
            file: file.parse().ok()?,
            offset: offset.parse().ok()?,
        })
    }

    /// Replaces the saved cursor in one step. Blocks.
    pub fn save(self, directory: &Path) -> io::Result<()> {
        let temporary = directory.join("shipped.new");
        fs::write(&temporary, format!("{} {}\n", self.file, self.offset))?;
        fs::rename(temporary, directory.join(FILE_NAME))
    }

    /// Returns where the unshipped records of a file begin, or `None` if the cursor is past that file.
    pub fn start_in(self, file: u64) -> Option<Self> {
        if file < self.file {
            return None;
        }
        let offset = if file == self.file { self.offset } else { 0 };
        Some(Self { file, offset })
    }
}
