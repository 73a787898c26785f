//! Lets an MPI program record itself for critpath, and mark its regions, tasks and simulation events.
//!
//! ```no_run
//! # #[cfg(not(feature = "mpi"))] fn main() {}
//! # #[cfg(feature = "mpi")]
//! use mpi::traits::*;
//!
//! # #[cfg(feature = "mpi")]
//! fn main() {
//!     // In place of `mpi::initialize()`.
//!     let universe = critpath_instrument::initialize().expect("MPI starts once");
//!     let world = universe.world();
//!
//!     let _solve = critpath_instrument::region("solve");
//!     if world.rank() == 0 {
//!         for _ in 1..world.size() {
//!             let (part, _status) = world.any_process().receive::<u64>();
//!             println!("{part}");
//!         }
//!     } else {
//!         let part: u64 = (0..1_000_000).map(std::hint::black_box).sum();
//!         world.process_at_rank(0).send(&part);
//!     }
//! }
//! ```
//!
//! ```toml
//! [dependencies]
//! critpath-instrument = { git = "URL", features = ["mpi"] }
//! mpi = { version = "0.8", default-features = false }
//! ```
//!
//! ```sh
//! CRITPATH_OUTPUT=trace mpirun -np 4 ./app
//! critpath analyze trace
//! ```
//!
//! The `mpi` feature links critpath's recorder into the program, and adds `initialize`. Every MPI
//! call of the process is then recorded into the folder that `CRITPATH_OUTPUT` names. Without that
//! variable the program runs as before, and under `critpath record` it is recorded once.
//!
//! Without the feature the crate links nothing, and the marks do nothing unless the program runs
//! under `critpath record`. Either way they count between `MPI_Init` and `MPI_Finalize`.

#![warn(missing_docs)]

#[cfg(records)]
mod linked;
mod marks;

pub use marks::{Event, Marked, region, roll_back, task};

/// Starts MPI as `mpi::initialize` does, and the recording if `CRITPATH_OUTPUT` names a folder.
///
/// Returns `None` if MPI was started before. The trace ends when the universe is dropped. A folder
/// that cannot be written, or that holds a trace, gives one warning, and the program runs on.
#[cfg(feature = "mpi")]
pub fn initialize() -> Option<mpi::environment::Universe> {
    initialize_with_threading(mpi::Threading::Single).map(|(universe, _)| universe)
}

/// Like [`initialize`], with a level of threading. Also returns the level that MPI provides.
#[cfg(feature = "mpi")]
pub fn initialize_with_threading(
    threading: mpi::Threading,
) -> Option<(mpi::environment::Universe, mpi::Threading)> {
    #[cfg(records)]
    linked::wrappers::on_load();
    mpi::initialize_with_threading(threading)
}
