//! A rank's file: its name, its header and the headers of its chunks.

use super::VERSION;
use super::varint::struct_field;
use crate::MAX_RANKS;

const MAGIC: &[u8; 8] = b"CRITPATH";
pub const EXTENSION: &str = "critpath";
pub const HEADER_BYTES: usize = 48;
pub const CHUNK_HEADER_BYTES: usize = size_of::<ChunkHeader>();

/// The numbers of streams.
pub const DEFINITIONS: u32 = 0;
pub const LOGICAL_EVENTS: u32 = 1;
pub const FIRST_LANE: u32 = 2;
/// A thread's samples are in the stream of its calls plus this.
pub const FIRST_SAMPLES: u32 = 1 << 31;

pub fn rank_file_name(rank: u32) -> String {
    format!("rank-{rank}.{EXTENSION}")
}

pub fn rank_of_file_name(name: &str) -> Option<u32> {
    name.strip_prefix("rank-")?
        .strip_suffix(EXTENSION)?
        .strip_suffix('.')?
        .parse()
        .ok()
}

/// Whether a file that starts with these bytes is a rank's file.
pub fn is_rank_file(start: &[u8]) -> bool {
    start.starts_with(MAGIC)
}

/// The format's checksum, which also makes its keys. It guards against accidents only.
pub fn hash(seed: u64, bytes: &[u8]) -> u64 {
    let mix = |state: u64, word: u64| {
        (state ^ word)
            .wrapping_mul(0x9e37_79b9_7f4a_7c15)
            .rotate_left(29)
    };
    let (words, rest) = bytes.as_chunks::<8>();
    let mut last = [0; 8];
    last[..rest.len()].copy_from_slice(rest);
    let start = mix(mix(1, seed), bytes.len() as u64);
    let state = words
        .iter()
        .chain([&last])
        .fold(start, |state, word| mix(state, u64::from_le_bytes(*word)));
    mix(state, state >> 32)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// The rank is still running, or died.
    Recording = 0,
    /// The rank reached `MPI_Finalize`.
    Finished = 1,
    /// The file could not grow, and the rank ran on without a recorder.
    OutOfSpace = 2,
    /// The recorded stretch has ended, by `--for` or `--max-size`.
    StretchEnded = 3,
    /// The recorder had a fault of its own, and the rank ran on without it.
    Failed = 4,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileHeader {
    pub state: State,
    pub rank: u32,
    pub ranks: u32,
    /// The same in all files of one recording.
    pub run: u64,
    /// Where the last chunk ends. A shorter file was cut.
    pub length: u64,
}

fn u32_at(bytes: &[u8], at: usize) -> u32 {
    u32::from_le_bytes(std::array::from_fn(|index| bytes[at + index]))
}

fn u64_at(bytes: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(std::array::from_fn(|index| bytes[at + index]))
}

impl FileHeader {
    /// That of a file with no chunks yet.
    pub fn new(rank: u32, ranks: u32, run: u64) -> Self {
        Self {
            state: State::Recording,
            rank,
            ranks,
            run,
            length: HEADER_BYTES as u64,
        }
    }

    pub fn encode(&self) -> [u8; HEADER_BYTES] {
        let mut bytes = [0; HEADER_BYTES];
        bytes[..8].copy_from_slice(MAGIC);
        let small = [VERSION, self.state as u32, self.rank, self.ranks];
        bytes[8..24].copy_from_slice(small.map(u32::to_le_bytes).as_flattened());
        bytes[24..40].copy_from_slice([self.run, self.length].map(u64::to_le_bytes).as_flattened());
        let sum = hash(0, &bytes[..40]);
        bytes[40..].copy_from_slice(&sum.to_le_bytes());
        bytes
    }

    /// Takes the start of a file, however short.
    pub fn decode(bytes: &[u8]) -> Result<Self, String> {
        if bytes.is_empty() {
            return Err("the file is empty".into());
        }
        if !is_rank_file(bytes) && !MAGIC.starts_with(bytes) {
            return Err("not a rank's file of a critpath trace".into());
        }
        if bytes.len() < HEADER_BYTES {
            return Err(format!(
                "the file is cut off after {} bytes, inside its header",
                bytes.len()
            ));
        }
        let version = u32_at(bytes, 8);
        if !(1..=VERSION).contains(&version) {
            return Err(format!(
                "format version {version}, but this critpath reads versions 1 to {VERSION}"
            ));
        }
        let state = match u32_at(bytes, 12) {
            1 => State::Finished,
            2 => State::OutOfSpace,
            3 => State::StretchEnded,
            4 => State::Failed,
            _ => State::Recording,
        };
        let (rank, ranks) = (u32_at(bytes, 16), u32_at(bytes, 20));
        if u64_at(bytes, 40) != hash(0, &bytes[..40]) || rank >= ranks || ranks > MAX_RANKS {
            return Err("the header is damaged".into());
        }
        Ok(Self {
            state,
            rank,
            ranks,
            run: u64_at(bytes, 24),
            length: u64_at(bytes, 32),
        })
    }
}

/// A run of failed polls. Times are ticks, and CPU times nanoseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Polls {
    pub site: u64,
    pub entry: u64,
    pub exit: u64,
    /// The time inside the polls.
    pub inside: u64,
    pub cpu_before: u64,
    pub cpu_between: u64,
    /// Last, so that it is the last word stored when a run opens.
    pub count: u64,
}
struct_field!(Polls: site, entry, exit, inside, cpu_before, cpu_between, count);

/// What a thread is doing that no record tells yet. It counts only in an open chunk.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Progress {
    /// When the call in progress began.
    pub entry: u64,
    /// The site of the call in progress plus 1, or 0.
    pub site: u64,
    pub polls: Polls,
}

/// Laid out as on disk, so that the recorder can update it in place.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct ChunkHeader {
    pub stream: u32,
    pub capacity: u32,
    pub used: u32,
    pub checksum: u32,
    pub progress: Progress,
}

impl ChunkHeader {
    pub fn decode(bytes: &[u8; CHUNK_HEADER_BYTES]) -> Self {
        let [stream, capacity, used, checksum] =
            std::array::from_fn(|index| u32_at(bytes, 4 * index));
        let [
            call_entry,
            call_site,
            site,
            entry,
            exit,
            inside,
            cpu_before,
            cpu_between,
            count,
        ] = std::array::from_fn(|index| u64_at(bytes, 16 + 8 * index));
        let polls = Polls {
            site,
            entry,
            exit,
            inside,
            cpu_before,
            cpu_between,
            count,
        };
        let progress = Progress {
            entry: call_entry,
            site: call_site,
            polls,
        };
        Self {
            stream,
            capacity,
            used,
            checksum,
            progress,
        }
    }

    pub fn is_open(&self) -> bool {
        self.checksum == 0
    }

    /// The checksum that seals a chunk with these records.
    pub fn seal(stream: u32, records: &[u8]) -> u32 {
        (hash(stream.into(), records) as u32).max(1)
    }
}
