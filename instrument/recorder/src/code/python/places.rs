//! Remembers the places of frames, since working one out takes a dozen system calls.
//!
//! An address proves nothing: CPython gives those of a freed code object, and of its name, to the
//! next. So each use reads again, in one system call, what the place was worked out from.

use critpath_trace::native::hash;

use super::interpreter::{CodeFields, Interpreter};
use super::layout::Frame;
use super::lines::{CODE_WORDS, CodeWords};
use crate::system::memory::{self, Span};

const SLOTS: usize = 256;
/// How much is compared of each of a code object's name, file and table of lines.
const MOST_COMPARED: usize = 192;
const CODE_BYTES: usize = size_of::<CodeWords>();

#[derive(Clone, Copy)]
struct Entry {
    frame: Frame,
    contents: [Span; 3],
    evidence: Evidence,
    place: Option<u64>,
}

#[derive(Clone, Copy, PartialEq)]
struct Evidence {
    fields: CodeFields,
    hash_of_contents: u64,
}

/// Allocates nothing after `new`.
pub struct Places(Vec<Option<Entry>>);

impl Places {
    pub fn new() -> Self {
        Self(vec![None; SLOTS])
    }

    /// A hash of what [`Interpreter::describe`] gives.
    pub fn identify(&mut self, python: &Interpreter, frame: Frame) -> Option<u64> {
        let slot = &mut self.0[(frame.code / 16 + frame.position as u32 as usize / 2) % SLOTS];
        if let Some(entry) = slot.as_ref().filter(|entry| entry.frame == frame)
            && evidence(python, frame, entry.contents) == Some(entry.evidence)
        {
            return entry.place;
        }
        *slot = work_out(python, frame);
        slot.as_ref()?.place
    }
}

#[cold]
fn work_out(python: &Interpreter, frame: Frame) -> Option<Entry> {
    // The end of a file's path says more than its start.
    let ends = python.contents(&memory::words(frame.code)?)?.map(|span| {
        let skipped = span.bytes.saturating_sub(MOST_COMPARED);
        Span {
            address: span.address.wrapping_add(skipped),
            bytes: span.bytes - skipped,
        }
    });
    let text = python.describe(frame);
    Some(Entry {
        frame,
        contents: ends,
        evidence: evidence(python, frame, ends)?,
        place: text.map(|text| hash(0, text.as_str().as_bytes())),
    })
}

fn evidence(python: &Interpreter, frame: Frame, contents: [Span; 3]) -> Option<Evidence> {
    let code = Span {
        address: frame.code,
        bytes: CODE_BYTES,
    };
    let [name, file, table] = contents;
    let mut buffer = [0; CODE_BYTES + 3 * MOST_COMPARED];
    // The code goes last, as a short one may end with its page.
    memory::gather(&[name, file, table, code], &mut buffer)?;
    let (spelled_out, code) = buffer.split_at(name.bytes + file.bytes + table.bytes);
    let words: [usize; CODE_WORDS] =
        std::array::from_fn(|index| usize::from_ne_bytes(code.as_chunks().0[index]));
    Some(Evidence {
        fields: python.fields(&words)?,
        hash_of_contents: hash(0, spelled_out),
    })
}
