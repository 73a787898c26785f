//! What MPI's calls mean: from their arguments to the operations of the trace.
//!
//! This folder as a whole is a border with the program. Inside it, arguments and handles are
//! followed unchecked, by the rules at `Word` and in `query`. What it offers to other folders
//! takes none but through `Arguments`, so that safe code cannot break those rules.

pub mod arguments;
pub mod call;
mod catalog;
mod collectives;
mod communicators;
mod completion;
pub mod dispatch;
mod effects;
mod identity;
pub mod objects;
pub mod query;
mod recipes;
mod requests;
pub mod table;
