//! The anchor file, which names an archive and gives its chunk sizes.

use std::io::Read;
use std::path::{Path, PathBuf};

use nom::Parser;
use nom::bytes::complete::{tag, take};
use nom::number::complete::u8 as byte;

use super::encoding::{CHUNK_HEADER, Parsed, byte_order, full};
use crate::ReadError;

const CHUNK_SIZES: std::ops::RangeInclusive<u64> = 1 << 18..=1 << 24;

pub struct Anchor {
    path: PathBuf,
    pub event_chunk_bytes: u64,
    pub definition_chunk_bytes: u64,
}

fn head(path: &Path) -> std::io::Result<Vec<u8>> {
    let mut head = Vec::new();
    std::fs::File::open(path)?.take(64).read_to_end(&mut head)?;
    Ok(head)
}

fn is_anchor(path: &Path) -> bool {
    path.is_file()
        && head(path)
            .is_ok_and(|head| head.starts_with(&[CHUNK_HEADER]) && head.get(2..6) == Some(b"OTF2"))
}

/// The anchor of the archive that a path belongs to: the anchor itself, its folder, the global
/// definitions, the folder of locations, or a file in that.
pub fn find(path: &Path) -> Result<Option<PathBuf>, ReadError> {
    // The folder of locations is called as the anchor is, without its extension.
    let beside = |folder: &Path| {
        let mut anchor =
            PathBuf::from_iter(std::path::absolute(folder).ok()?.components()).into_os_string();
        anchor.push(".otf2");
        Some(PathBuf::from(anchor)).filter(|anchor| is_anchor(anchor))
    };
    if path.is_dir() {
        let files = std::fs::read_dir(path)
            .into_iter()
            .flatten()
            .flatten()
            .map(|entry| entry.path());
        let mut anchors: Vec<_> = files
            .filter(|file| file.extension().is_some_and(|end| end == "otf2") && is_anchor(file))
            .collect();
        anchors.sort();
        return match anchors.as_slice() {
            [first, second, ..] => {
                let cause = format!(
                    "holds several OTF2 archives; name one, such as {} or {}",
                    first.display(),
                    second.display()
                );
                Err(ReadError::new(path, cause))
            }
            _ => Ok(anchors.pop().or_else(|| beside(path))),
        };
    }
    if is_anchor(path) {
        return Ok(Some(path.to_owned()));
    }
    if !head(path)
        .is_ok_and(|head| matches!(*head, [CHUNK_HEADER, mark, ..] if byte_order(mark).is_some()))
    {
        return Ok(None);
    }
    let anchor = beside(&path.with_extension(""))
        .or_else(|| beside(std::path::absolute(path).ok()?.parent()?));
    anchor.map(Some).ok_or_else(|| {
        ReadError::new(
            path,
            "belongs to an OTF2 archive whose anchor (the .otf2 file) is missing or cut off",
        )
    })
}

/// (event chunk size, definition chunk size, substrate, compression)
fn settings(input: &[u8]) -> Parsed<'_, (u64, u64, u8, u8)> {
    // The five bytes after the name are the versions of the anchor, the format and the library.
    let (input, (_, order, ..)) = (
        byte,
        byte.map_opt(byte_order),
        tag(&b"OTF2\0"[..]),
        take(5u8),
    )
        .parse(input)?;
    (
        |input| full(input, order),
        |input| full(input, order),
        byte,
        byte,
    )
        .parse(input)
}

impl Anchor {
    pub fn read(path: &Path) -> Result<Self, ReadError> {
        let refuse = |cause: &str| Err(ReadError::new(path, cause));
        let head = head(path).map_err(|error| ReadError::new(path, error))?;
        match settings(&head).map(|(_, settings)| settings) {
            Err(_) => refuse("the OTF2 anchor is cut off or damaged"),
            Ok((.., 2, _)) => refuse(
                "the OTF2 archive is stored in SIONlib containers; record it with SCOREP_TRACING_USE_SION=false",
            ),
            Ok((.., 2)) => refuse(
                "the OTF2 archive is compressed, which only early OTF2 libraries read; record it without compression",
            ),
            Ok((event_chunk_bytes, definition_chunk_bytes, ..)) => {
                if !CHUNK_SIZES.contains(&event_chunk_bytes)
                    || !CHUNK_SIZES.contains(&definition_chunk_bytes)
                {
                    return Err(ReadError::at_byte(
                        path,
                        12,
                        "the OTF2 anchor is damaged: a chunk size is not between 256 KiB and 16 MiB",
                    ));
                }
                Ok(Self {
                    path: path.to_owned(),
                    event_chunk_bytes,
                    definition_chunk_bytes,
                })
            }
        }
    }

    pub fn global_definitions(&self) -> PathBuf {
        self.path.with_extension("def")
    }

    /// `extension` is "evt" or "def".
    pub fn location_file(&self, location: u64, extension: &str) -> PathBuf {
        self.path
            .with_extension("")
            .join(format!("{location}.{extension}"))
    }
}
