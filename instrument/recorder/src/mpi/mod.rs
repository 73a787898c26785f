//! What MPI's calls mean: from their arguments to the operations of the trace.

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
