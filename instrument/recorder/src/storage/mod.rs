//! Where records go: the rank's file, its streams, and the limits on both.

pub mod definitions;
pub mod file;
pub mod process;
pub mod session;
pub mod status;
pub mod store;
pub mod stream;
pub mod stretch;
