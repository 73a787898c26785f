//! Measures of one run. None of them replays a change or gives advice.

pub mod causes;
pub mod efficiency;
pub mod functions;
pub mod path;
pub mod pieces;
pub mod profile;
mod search;
pub mod sharing;
pub mod slack;
pub mod slices;
pub mod tally;
pub mod threads;
pub mod totals;
pub mod traffic;
