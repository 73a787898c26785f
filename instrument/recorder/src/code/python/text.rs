//! Text on the stack, for a signal handler.

use std::io::Write;

pub const LONGEST_TEXT: usize = 512;

pub struct Text {
    bytes: [u8; LONGEST_TEXT],
    length: usize,
}

impl Text {
    pub fn new() -> Self {
        Self {
            bytes: [0; LONGEST_TEXT],
            length: 0,
        }
    }

    /// What does not fit is left out.
    pub fn push(&mut self, text: std::fmt::Arguments) {
        let mut room = &mut self.bytes[self.length..];
        let _ = room.write_fmt(text);
        self.length = LONGEST_TEXT - room.len();
    }

    pub fn as_str(&self) -> &str {
        let mut chunks = self.bytes[..self.length].utf8_chunks();
        chunks.next().map_or("", |chunk| chunk.valid())
    }
}
