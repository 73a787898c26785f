//! The start and the end of a recording.

pub mod alone;
mod clock_sync;
pub mod exchange;
pub mod mpi_sessions;
pub mod recording;
mod rendezvous;
pub mod world;
