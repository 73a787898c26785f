//! The chunks of one rank's file.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use critpath_trace::native::{
    CHUNK_HEADER_BYTES, ChunkHeader, Cursor, Damage, FIRST_LANE, FIRST_SAMPLES, FileHeader,
    HEADER_BYTES, Progress, State,
};

use crate::ReadError;

/// Empty for anything but a plain file, which another reader may be able to read only once.
pub fn first_bytes(path: &Path) -> Result<Vec<u8>, ReadError> {
    let mut bytes = Vec::new();
    if path.is_file() {
        let read = File::open(path)
            .and_then(|file| file.take(HEADER_BYTES as u64).read_to_end(&mut bytes));
        read.map_err(|error| ReadError::new(path, error))?;
    }
    Ok(bytes)
}

pub fn read_header(path: &Path) -> Result<FileHeader, ReadError> {
    FileHeader::decode(&first_bytes(path)?).map_err(|cause| ReadError::new(path, cause))
}

pub struct RankFile {
    pub header: FileHeader,
    path: PathBuf,
    file: File,
    /// The chunks of each stream, each after the offset of its records.
    streams: BTreeMap<u32, Vec<(u64, ChunkHeader)>>,
}

impl RankFile {
    pub fn open(path: &Path) -> Result<Self, ReadError> {
        let header = read_header(path)?;
        let unreadable = |error: io::Error| ReadError::new(path, error);
        let file = File::open(path).map_err(unreadable)?;
        let length = file.metadata().map_err(unreadable)?.len();
        if length < header.length {
            let cause = format_args!(
                "the file is cut off after {length} of its {} bytes",
                header.length
            );
            return Err(ReadError::new(path, cause));
        }
        let mut opened = Self {
            header,
            path: path.to_owned(),
            file,
            streams: BTreeMap::new(),
        };
        let mut offset = HEADER_BYTES as u64;
        while offset + CHUNK_HEADER_BYTES as u64 <= header.length {
            let mut bytes = [0; CHUNK_HEADER_BYTES];
            opened.read_at(offset, &mut bytes)?;
            let (chunk, records) = (
                ChunkHeader::decode(&bytes),
                offset + CHUNK_HEADER_BYTES as u64,
            );
            // A host that went down may never have written its last chunks out.
            if chunk == ChunkHeader::default() && header.state != State::Finished {
                break;
            }
            if chunk.used > chunk.capacity || records + u64::from(chunk.capacity) > header.length {
                return Err(opened.damaged(offset, "a chunk does not fit in the file"));
            }
            opened
                .streams
                .entry(chunk.stream)
                .or_default()
                .push((records, chunk));
            offset = records + u64::from(chunk.capacity);
        }
        Ok(opened)
    }

    fn read_at(&self, offset: u64, bytes: &mut [u8]) -> Result<(), ReadError> {
        let mut file = &self.file;
        let read = file
            .seek(SeekFrom::Start(offset))
            .and_then(|_| file.read_exact(bytes));
        read.map_err(|error| ReadError::at_byte(&self.path, offset, error))
    }

    pub fn damaged(&self, offset: u64, damage: Damage) -> ReadError {
        ReadError::at_byte(
            &self.path,
            offset,
            format_args!("the file is damaged: {damage}"),
        )
    }

    /// The streams of threads, the main one first.
    pub fn lanes(&self) -> impl Iterator<Item = u32> {
        self.streams
            .range(FIRST_LANE..FIRST_SAMPLES)
            .map(|(&stream, _)| stream)
    }

    fn chunks(&self, stream: u32) -> &[(u64, ChunkHeader)] {
        self.streams.get(&stream).map_or(&[], Vec::as_slice)
    }

    /// What a thread was doing when its stream broke off.
    pub fn progress(&self, stream: u32) -> Progress {
        let last = self
            .chunks(stream)
            .last()
            .filter(|(_, chunk)| chunk.is_open());
        last.map(|(_, chunk)| chunk.progress).unwrap_or_default()
    }

    /// Has `read_record` take one record after another. Only one chunk is in memory at a time.
    #[inline]
    pub fn read_stream(
        &self,
        stream: u32,
        mut read_record: impl FnMut(&mut Cursor) -> Result<(), Damage>,
    ) -> Result<(), ReadError> {
        let mut bytes = Vec::new();
        for &(offset, chunk) in self.chunks(stream) {
            bytes.resize(chunk.used as usize, 0);
            self.read_at(offset, &mut bytes)?;
            if !chunk.is_open() && chunk.checksum != ChunkHeader::seal(stream, &bytes) {
                return Err(self.damaged(offset, "a chunk does not match its checksum"));
            }
            crate::progress::advance(bytes.len());
            let mut cursor = Cursor::new(&bytes);
            while let left @ 1.. = cursor.remaining() {
                read_record(&mut cursor)
                    .map_err(|damage| self.damaged(offset + (bytes.len() - left) as u64, damage))?;
            }
        }
        Ok(())
    }
}
