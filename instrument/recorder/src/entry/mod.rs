//! The ways into the recorder: its loading, MPI's functions, marks, and `exec`.

mod calls;
pub mod exec;
pub mod linked;
mod loader;
pub mod marks;
pub mod preloaded;
mod stubs;
