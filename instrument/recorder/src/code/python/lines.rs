//! Finds the line of an instruction, from a copy of its code object's table.
//!
//! The interpreter's own function for this would follow the pointers of an object that may have
//! been freed. It serves only at the start, to show which of the encodings is in use.

use std::ffi::c_int;

use crate::system::memory::{self, Span};

/// Enough to hold every field of a code object that is looked for.
pub const CODE_WORDS: usize = 24;
pub type CodeWords = [usize; CODE_WORDS];

/// Where a `bytes` object has its length, in words, and its contents, in bytes.
const LENGTH_OF_BYTES: usize = 2;
const START_OF_BYTES: usize = 32;
/// No real table is longer, and nonsense must not take long.
const LONGEST_TABLE: usize = 1 << 20;

/// As CPython's `Objects/lnotab_notes.txt` and `Objects/locations.md` describe them.
#[derive(Clone, Copy, PartialEq)]
enum Encoding {
    /// Until 3.9: a step in the code, after which the line changes by a signed byte.
    Steps,
    /// 3.10: a signed change of the line, which holds for so many bytes of code.
    Ranges,
    /// Since 3.11: entries of varying length, which also hold columns.
    Locations,
}

/// How a code object tells its lines.
#[derive(Clone, Copy, PartialEq)]
pub struct LineLayout {
    /// The word that points to the table.
    table: usize,
    /// The half-word that holds the first line.
    first_line: usize,
    encoding: Encoding,
}

impl LineLayout {
    /// Those under which `code` has these `lines` at its first instructions.
    pub fn candidates(code: &CodeWords, lines: &[c_int]) -> Vec<Self> {
        let mut found = Vec::new();
        for encoding in [Encoding::Steps, Encoding::Ranges, Encoding::Locations] {
            for table in 0..CODE_WORDS {
                found.extend((0..2 * CODE_WORDS).map(|first_line| Self {
                    table,
                    first_line,
                    encoding,
                }));
            }
        }
        let known = || (0..).step_by(2).zip(lines).filter(|(_, line)| **line > 0);
        let lowest = known().map(|(_, &line)| line).min().unwrap_or(0);
        found.retain(|layout| {
            (1..=lowest).contains(&layout.first_line(code))
                && known().all(|(position, &line)| layout.line(code, position) == Some(line))
        });
        found
    }

    pub fn first_line(&self, code: &CodeWords) -> c_int {
        (code[self.first_line / 2] >> (self.first_line % 2 * 32)) as c_int
    }

    /// The address of the `bytes` object.
    pub fn table(&self, code: &CodeWords) -> usize {
        code[self.table]
    }

    pub fn contents(&self, code: &CodeWords) -> Option<Span> {
        let head: [usize; 3] = memory::words(self.table(code))?;
        Some(Span {
            address: self.table(code).wrapping_add(START_OF_BYTES),
            bytes: Some(head[LENGTH_OF_BYTES]).filter(|&bytes| bytes <= LONGEST_TABLE)?,
        })
    }

    /// `position` counts bytes of code.
    pub fn line(&self, code: &CodeWords, position: c_int) -> Option<c_int> {
        let table = Bytes {
            rest: self.contents(code)?,
            buffer: [0; 256],
            unread: 0..0,
        };
        let position = i64::from(position);
        let change = match self.encoding {
            Encoding::Steps => Some(change_by_steps(table, position)),
            Encoding::Ranges => change_by_ranges(table, position),
            Encoding::Locations => change_by_locations(table, position),
        };
        (i64::from(self.first_line(code)) + change?).try_into().ok()
    }
}

fn change_by_steps(mut table: Bytes, position: i64) -> i64 {
    let mut start = 0;
    let mut change = 0;
    while let (Some(bytes), Some(lines)) = (table.next(), table.next()) {
        start += i64::from(bytes);
        if start > position {
            break;
        }
        change += i64::from(lines as i8);
    }
    change
}

fn change_by_ranges(mut table: Bytes, position: i64) -> Option<i64> {
    const NO_LINE: i8 = -128;
    let mut end = 0;
    let mut change = 0;
    loop {
        end += i64::from(table.next()?);
        let lines = Some(table.next()? as i8).filter(|&lines| lines != NO_LINE);
        change += i64::from(lines.unwrap_or(0));
        if end > position {
            return lines.map(|_| change);
        }
    }
}

fn change_by_locations(mut table: Bytes, position: i64) -> Option<i64> {
    const STARTS_ENTRY: u8 = 0x80;
    const NO_LINE: u8 = 15;
    let mut end = 0;
    let mut change = 0;
    loop {
        let head = table.find(|byte| byte & STARTS_ENTRY != 0)?;
        let form = head >> 3 & 15;
        end += 2 * (i64::from(head & 7) + 1);
        change += match form {
            10..=12 => i64::from(form - 10),
            13 | 14 => signed_number(&mut table)?,
            _ => 0,
        };
        if end > position {
            return (form != NO_LINE).then_some(change);
        }
    }
}

/// Six bits to a byte, the lowest first. The lowest of all is the sign.
fn signed_number(table: &mut Bytes) -> Option<i64> {
    const CONTINUES: u8 = 0x40;
    let mut value = 0;
    for shift in (0..36).step_by(6) {
        let byte = table.next()?;
        value |= i64::from(byte & 63) << shift;
        if byte & CONTINUES == 0 {
            let size = value >> 1;
            return Some(if value & 1 == 1 { -size } else { size });
        }
    }
    None
}

/// Copies a table piece by piece.
struct Bytes {
    rest: Span,
    buffer: [u8; 256],
    unread: std::ops::Range<usize>,
}

impl Iterator for Bytes {
    type Item = u8;

    fn next(&mut self) -> Option<u8> {
        if self.unread.is_empty() && self.rest.bytes > 0 {
            let wanted = self.rest.bytes.min(self.buffer.len());
            let copied = memory::copy(self.rest.address, &mut self.buffer[..wanted]).len();
            self.rest.address += copied;
            self.rest.bytes -= copied;
            self.unread = 0..copied;
        }
        Some(self.buffer[self.unread.next()?])
    }
}
