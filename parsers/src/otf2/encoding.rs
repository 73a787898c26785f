//! OTF2's chunks and numbers.
//!
//! | Item | Bytes |
//! |---|---|
//! | chunk | `03`, byte order (`42` little, `23` big), two 8-byte event numbers, records, `00` to the end |
//! | record | type, length (1 byte, or `ff` and 8 more), fields; a reader ignores fields it does not know |
//! | number | a count of 0 to 8 and that many bytes, or `ff` for "undefined" |
//! | end of file | `02` |

use std::fs::File;
use std::io::Read;
use std::path::Path;

use nom::number::Endianness;

pub const CHUNK_HEADER: u8 = 3;
const HEADER_BYTES: usize = 18;

/// All ones, whatever the field's width.
pub const UNDEFINED: u64 = u64::MAX;

pub type Parsed<'a, T> = nom::IResult<&'a [u8], T, ()>;

pub fn byte_order(mark: u8) -> Option<Endianness> {
    match mark {
        0x42 => Some(Endianness::Little),
        0x23 => Some(Endianness::Big),
        _ => None,
    }
}

#[inline(always)]
pub fn full(input: &[u8], order: Endianness) -> Parsed<'_, u64> {
    let (bytes, rest) = input.split_first_chunk().ok_or(nom::Err::Error(()))?;
    Ok((
        rest,
        if order == Endianness::Big {
            u64::from_be_bytes(*bytes)
        } else {
            u64::from_le_bytes(*bytes)
        },
    ))
}

#[inline(always)]
pub fn number(input: &[u8], order: Endianness) -> Parsed<'_, u64> {
    match *input {
        [0, ref rest @ ..] => Ok((rest, 0)),
        [1, value, ref rest @ ..] => Ok((rest, value.into())),
        [0xff, ref rest @ ..] => Ok((rest, UNDEFINED)),
        [count @ 2..=8, ref rest @ ..] => {
            let (bytes, rest) = rest
                .split_at_checked(count.into())
                .ok_or(nom::Err::Error(()))?;
            let append = |value: u64, byte: &u8| value << 8 | u64::from(*byte);
            Ok((
                rest,
                if order == Endianness::Big {
                    bytes.iter().fold(0, append)
                } else {
                    bytes.iter().rfold(0, append)
                },
            ))
        }
        _ => Err(nom::Err::Error(())),
    }
}

#[inline(always)]
pub fn numbers<const COUNT: usize>(
    mut input: &[u8],
    order: Endianness,
) -> Parsed<'_, [u64; COUNT]> {
    let mut values = [0; COUNT];
    for value in &mut values {
        (input, *value) = number(input, order)?;
    }
    Ok((input, values))
}

/// The fields of a record, after its type.
#[inline(always)]
pub fn fields(input: &[u8], order: Endianness) -> Parsed<'_, &[u8]> {
    let (input, length) = match *input {
        [0xff, ref rest @ ..] => full(rest, order)?,
        [length, ref rest @ ..] => (rest, length.into()),
        [] => return Err(nom::Err::Error(())),
    };
    let (fields, rest) = input
        .split_at_checked(length as usize)
        .ok_or(nom::Err::Error(()))?;
    Ok((rest, fields))
}

/// Why a file was not read to its end.
#[derive(Debug)]
pub enum Fault {
    Unreadable(std::io::Error),
    CutOff(u64),
    Damaged(u64),
}

impl std::fmt::Display for Fault {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Unreadable(error) => write!(out, "cannot be read: {error}"),
            Self::CutOff(offset) => write!(out, "is cut off at byte {offset}"),
            Self::Damaged(offset) => write!(out, "has a damaged record at byte {offset}"),
        }
    }
}

/// Passes each record's type and what follows it to `record`, which returns what it did not consume.
/// Only one chunk is in memory at a time, in `chunk`, which the next file can use again.
#[inline(always)]
pub fn for_each_record(
    path: &Path,
    chunk_bytes: u64,
    chunk: &mut Vec<u8>,
    mut record: impl for<'a> FnMut(u8, &'a [u8], Endianness) -> Parsed<'a, ()>,
) -> Result<(), Fault> {
    let file = File::open(path).map_err(Fault::Unreadable)?;
    let size = file.metadata().map_err(Fault::Unreadable)?.len();
    chunk.clear();
    chunk.reserve(size.min(chunk_bytes) as usize);
    let mut offset = 0;
    loop {
        chunk.clear();
        (&file)
            .take(chunk_bytes)
            .read_to_end(chunk)
            .map_err(Fault::Unreadable)?;
        crate::progress::advance(chunk.len());
        let end = offset + chunk.len() as u64;
        let (header, mut input) = chunk
            .split_at_checked(HEADER_BYTES)
            .ok_or(Fault::CutOff(end))?;
        let order = byte_order(header[1])
            .filter(|_| header[0] == CHUNK_HEADER)
            .ok_or(Fault::Damaged(offset))?;
        loop {
            let place = end - input.len() as u64;
            match *input {
                // Padding is all zeros. Anything else after a zero is a record that was overwritten.
                [0, ref padding @ ..] if padding.iter().take(64).any(|&byte| byte != 0) => {
                    return Err(Fault::Damaged(place));
                }
                [] | [0, ..] => break,
                [2] | [2, 0..=1, ..] => return Ok(()),
                [1..=4, ..] => return Err(Fault::Damaged(place)),
                [kind, ref rest @ ..] => match record(kind, rest, order) {
                    Ok((rest, ())) => input = rest,
                    Err(_) if end == size && input.len() < 256 && !input.ends_with(&[2, 1]) => {
                        return Err(Fault::CutOff(end));
                    }
                    Err(_) => return Err(Fault::Damaged(place)),
                },
            }
        }
        offset = end;
    }
}

/// [`for_each_record`] for files of definitions, whose records all have a length.
pub fn for_each_definition(
    path: &Path,
    chunk_bytes: u64,
    mut definition: impl for<'a> FnMut(u8, &'a [u8], Endianness) -> Parsed<'a, ()>,
) -> Result<(), Fault> {
    for_each_record(path, chunk_bytes, &mut Vec::new(), |kind, input, order| {
        let (rest, fields) = fields(input, order)?;
        definition(kind, fields, order).map(|_| (rest, ()))
    })
}
