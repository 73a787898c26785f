//! Reads a text file, gzipped or not, within limits that no real file comes near.

use std::fs::File;
use std::io::{BufRead, BufReader, Cursor, ErrorKind, Read, Take};
use std::ops::Range;
use std::path::Path;
use std::sync::mpsc::{channel, sync_channel};

use flate2::bufread::MultiGzDecoder;

use super::encoding;
use crate::ReadError;

/// A Paraver header lists every rank, and takes about 24 MiB for the most ranks that critpath reads.
pub const MAX_LINE: usize = 32 << 20;
/// Traces shrink 5 to 20 times, and gzip's own limit is about 1,000.
const MAX_EXPANSION: u64 = 200;
/// Up to this size, any expansion is accepted.
const SMALL: u64 = 32 << 20;
const BLOCK: usize = 1 << 18;

pub const CUT_OFF: &str =
    "the file ends in the middle of a record, so it was cut off; what came later is missing";

enum Bytes {
    Plain(BufReader<File>),
    /// The `Take` counts the compressed bytes.
    Gzip(Box<MultiGzDecoder<Take<BufReader<File>>>>),
    Decoded(Cursor<String>),
}

pub struct Source<'a> {
    path: &'a Path,
    bytes: Bytes,
    produced: u64,
    /// The compressed data stopped short.
    pub is_cut: bool,
}

impl<'a> Source<'a> {
    pub fn open(path: &'a Path) -> Result<Self, ReadError> {
        let failed = |error| ReadError::new(path, error);
        let mut file = BufReader::new(File::open(path).map_err(failed)?);
        let bytes = match file.fill_buf().map_err(failed)? {
            [0x1f, 0x8b, ..] => Bytes::Gzip(Box::new(MultiGzDecoder::new(file.take(u64::MAX)))),
            _ => Bytes::Plain(file),
        };
        Ok(Self {
            path,
            bytes,
            produced: 0,
            is_cut: false,
        })
    }

    /// Appends the next block. Returns false at the end.
    fn append_to(&mut self, buffer: &mut Vec<u8>) -> Result<bool, ReadError> {
        let (before, block) = (buffer.len(), BLOCK as u64);
        let outcome = match &mut self.bytes {
            _ if self.is_cut => return Ok(false),
            Bytes::Plain(file) => file.take(block).read_to_end(buffer),
            Bytes::Gzip(decoder) => decoder.take(block).read_to_end(buffer),
            Bytes::Decoded(text) => text.take(block).read_to_end(buffer),
        };
        self.produced += (buffer.len() - before) as u64;
        if let Bytes::Gzip(decoder) = &self.bytes {
            let consumed = u64::MAX - decoder.get_ref().limit();
            self.is_cut = outcome
                .as_ref()
                .is_err_and(|error| error.kind() == ErrorKind::UnexpectedEof);
            if self.produced > SMALL + MAX_EXPANSION * consumed {
                let cause = format!(
                    "it expands more than {MAX_EXPANSION} times, as no real trace does; to read it anyway, \
                     decompress it first"
                );
                return Err(ReadError::new(self.path, cause));
            }
            if let (Err(error), false) = (&outcome, self.is_cut) {
                let cause = format!("the gzip data is damaged ({error})");
                return Err(ReadError::at_byte(self.path, consumed, cause));
            }
        } else {
            outcome.map_err(|error| ReadError::new(self.path, error))?;
        }
        Ok(buffer.len() > before)
    }

    /// The start of the file, for telling its format.
    pub fn head(mut self) -> Result<String, ReadError> {
        let mut bytes = Vec::new();
        self.append_to(&mut bytes)?;
        Ok(encoding::decode(bytes))
    }

    /// The whole file, in any encoding.
    pub fn text(&mut self) -> Result<String, ReadError> {
        self.bytes().map(encoding::decode)
    }

    pub fn bytes(&mut self) -> Result<Vec<u8>, ReadError> {
        self.rest_after(Vec::new())
    }

    /// For going through the first `length` bytes.
    pub fn into_lines(self, length: u64) -> Lines<'a> {
        Lines {
            source: self,
            length,
            bytes: Vec::new(),
            given: 0,
            has_ended: false,
        }
    }

    fn rest_after(&mut self, mut bytes: Vec<u8>) -> Result<Vec<u8>, ReadError> {
        let (mut searched, mut line_start) = (0, 0);
        while self.append_to(&mut bytes)? {
            line_start = memchr::memrchr2(b'\n', b'\r', &bytes[searched..])
                .map_or(line_start, |at| searched + at);
            searched = bytes.len();
            if searched - line_start > MAX_LINE {
                return Err(ReadError::at_byte(self.path, line_start as u64, too_long()));
            }
        }
        Ok(bytes)
    }

    /// Visits each line that is not blank, trimmed, with its number, and holds only a few blocks at a time.
    /// Another thread reads ahead, and does as much of the parsing as `prepare` can do with one line alone.
    ///
    /// The programs that write traces end every line, so a last line without an end was cut: unless
    /// `is_whole` vouches for it, it is dropped and [`Self::is_cut`] is set.
    pub fn for_each_line<P: Send>(
        &mut self,
        is_whole: impl FnOnce(&[u8]) -> bool,
        prepare: impl Fn(&[u8]) -> P + Sync,
        mut visit: impl FnMut(u64, &[u8], P) -> Result<(), String>,
    ) -> Result<(), ReadError> {
        let path = self.path;
        let (number, last) = std::thread::scope(|scope| {
            let ((filled, to_visit), (visited, to_fill)) = (sync_channel(2), channel());
            let (source, prepare) = (&mut *self, &prepare);
            let reader = std::thread::Builder::new().spawn_scoped(scope, move || {
                source.split_lines(prepare, |block| {
                    filled
                        .send(block)
                        .ok()
                        .map(|()| to_fill.try_recv().unwrap_or_default())
                })
            });
            let reader = reader.map_err(|error| ReadError::new(path, error))?;
            for mut block in to_visit {
                for (number, line, prepared) in block.lines.drain(..) {
                    visit(number, &block.bytes[line], prepared)
                        .map_err(|cause| ReadError::at_line(path, number, cause))?;
                }
                // The reader may have finished.
                let _ = visited.send(block);
            }
            reader
                .join()
                .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })?;
        let last = last.trim_ascii();
        self.is_cut = self.is_cut
            || !(last.is_empty() || is_whole(last) && visit(number, last, prepare(last)).is_ok());
        Ok(())
    }

    /// Trades each full block for an empty one, until `trade` has none. Returns the number of the last line,
    /// which has no end, and its text.
    fn split_lines<P>(
        &mut self,
        prepare: impl Fn(&[u8]) -> P,
        trade: impl Fn(Block<P>) -> Option<Block<P>>,
    ) -> Result<(u64, Vec<u8>), ReadError> {
        let (mut block, mut number) = (Block::default(), 1);
        let mut goes_on = self.append_to(&mut block.bytes)?;
        if encoding::wide_form(&block.bytes).is_some() {
            self.bytes = Bytes::Decoded(Cursor::new(encoding::decode(
                self.rest_after(std::mem::take(&mut block.bytes))?,
            )));
        }
        let end = if block.bytes.contains(&b'\r') && !block.bytes.contains(&b'\n') {
            b'\r'
        } else {
            b'\n'
        };
        let (mut start, mut searched) = (
            if block.bytes.starts_with(b"\xef\xbb\xbf") {
                3
            } else {
                0
            },
            0,
        );
        while goes_on {
            for at in memchr::memchr_iter(end, &block.bytes[searched..]).map(|at| searched + at) {
                let line = block.bytes[start..at].trim_ascii_start();
                let (first, line) = (at - line.len(), line.trim_ascii_end());
                if !line.is_empty() {
                    block
                        .lines
                        .push((number, first..first + line.len(), prepare(line)));
                }
                (start, number) = (at + 1, number + 1);
            }
            if start > 0 {
                let rest = block.bytes.split_off(start);
                let Some(empty) = trade(block) else {
                    return Ok((number, rest));
                };
                block = empty;
                block.bytes.clone_from(&rest);
            }
            (start, searched) = (0, block.bytes.len());
            if searched > MAX_LINE {
                return Err(ReadError::at_line(self.path, number, too_long()));
            }
            goes_on = self.append_to(&mut block.bytes)?;
        }
        Ok((number, block.bytes))
    }
}

/// Hands out a file in pieces that are whole lines.
pub struct Lines<'a> {
    source: Source<'a>,
    length: u64,
    bytes: Vec<u8>,
    /// How many of `bytes` were the piece before.
    given: usize,
    has_ended: bool,
}

pub struct Piece<'a> {
    pub bytes: &'a [u8],
    /// The last piece is what follows the last end of a line, and may be empty.
    pub is_last: bool,
}

impl Lines<'_> {
    pub fn next_piece(&mut self) -> Result<Option<Piece<'_>>, ReadError> {
        if self.has_ended {
            return Ok(None);
        }
        self.bytes.drain(..self.given);
        self.given = loop {
            let searched = self.bytes.len();
            if self.source.produced >= self.length || !self.source.append_to(&mut self.bytes)? {
                self.has_ended = true;
                break searched;
            }
            let beyond = self.source.produced.saturating_sub(self.length);
            self.bytes.truncate(self.bytes.len() - beyond as usize);
            if let Some(at) = memchr::memrchr2(b'\n', b'\r', &self.bytes[searched..]) {
                break searched + at + 1;
            }
            let last_end = (self.source.produced - self.bytes.len() as u64).saturating_sub(1);
            if self.source.produced - last_end > MAX_LINE as u64 {
                return Err(ReadError::at_byte(self.source.path, last_end, too_long()));
            }
        };
        Ok(Some(Piece {
            bytes: &self.bytes[..self.given],
            is_last: self.has_ended,
        }))
    }

    pub fn is_cut(&self) -> bool {
        self.source.is_cut
    }
}

/// Whole lines, each with its number, its place and what was prepared from it.
struct Block<P> {
    bytes: Vec<u8>,
    lines: Vec<(u64, Range<usize>, P)>,
}

impl<P> Default for Block<P> {
    fn default() -> Self {
        Self {
            bytes: Vec::new(),
            lines: Vec::new(),
        }
    }
}

fn too_long() -> String {
    format!("a line is longer than the limit of {} MiB", MAX_LINE >> 20)
}

/// A name from a line that [`Source::for_each_line`] gave.
pub fn name_of(bytes: &[u8]) -> std::borrow::Cow<'_, str> {
    encoding::narrow(bytes)
}
