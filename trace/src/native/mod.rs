//! The native trace format. `docs/trace-format.md` is its full description.
//!
//! A trace is a folder with a file for each rank, and one that names the call sites. A rank's file is a
//! header and then chunks, all little-endian:
//!
//! | Header byte | Field                         | Chunk byte | Field                               |
//! |-------------|-------------------------------|------------|-------------------------------------|
//! | 0           | `CRITPATH`                    | 0          | stream, u32                         |
//! | 8           | version, u32                  | 4          | capacity, u32                       |
//! | 12          | state, u32                    | 8          | bytes used, u32                     |
//! | 16          | rank, u32                     | 12         | checksum, u32; 0 while open         |
//! | 20          | ranks, u32                    | 16         | the call in progress, 2 × u64       |
//! | 24          | run, u64                      | 32         | the open run of polls, 7 × u64      |
//! | 32          | length of the file, u64       | 88         | `capacity` bytes of whole records   |
//! | 40          | checksum of the above, u64    |            |                                     |
//!
//! The recorder writes chunks through a shared mapping and raises `used` after each record, so the file is
//! valid at every instant. Stream 0 holds definitions, stream 1 logical events, and each later stream the
//! calls or the samples of one thread.

mod container;
mod group;
mod lane;
mod operation;
mod record;
mod samples;
mod site_names;
mod varint;

pub use container::{
    CHUNK_HEADER_BYTES, ChunkHeader, DEFINITIONS, EXTENSION, FIRST_LANE, FIRST_SAMPLES, FileHeader,
    HEADER_BYTES, LOGICAL_EVENTS, Polls, Progress, State, hash, is_rank_file, rank_file_name,
    rank_of_file_name,
};
pub use group::{Group, Run};
pub use lane::{LaneDecoder, LaneEncoder, LaneEvent, Sink, Ticks};
pub use operation::{ANY, Envelope, NEIGHBOUR_TAG, Operation, RequestNumber, Root};
pub use record::{Mark, Record};
pub use samples::{SampleCodec, SampleEvent};
pub use site_names::{CodeAddress, CodeName, SITE_NAMES_FILE, SiteNames};
pub use varint::{Cursor, Damage};

/// The functions of sites in an OpenMP runtime, and of the call that ends a program without MPI.
pub const OPENMP_SITE: &str = "OpenMP";
pub const PROGRAM_END: &str = "the program's end";

/// Raised only for a change that older readers could not skip.
pub const VERSION: u32 = 2;
