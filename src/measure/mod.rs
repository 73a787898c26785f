//! Measures of one run. None of them replays a change or gives advice.

pub mod causes;
pub mod counters;
pub mod efficiency;
pub mod functions;
pub mod mpi_profile;
pub mod path;
pub mod pieces;
pub mod profile;
pub mod regions;
mod search;
pub mod sharing;
pub mod slack;
pub mod slices;
pub mod tally;
pub mod threads;
pub mod totals;
pub mod traffic;
pub mod waiting;
pub mod walk;
