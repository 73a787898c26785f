//! The recorder. `critpath record` preloads it, and `critpath-instrument` links it into a program.
//! Internal to critpath.
//!
//! It must never break the program. It changes no result, looks at arguments only after MPI has
//! accepted them, and steps aside when anything of its own fails. `docs/developing.md` lists what it
//! shares with the program, and the order of the modules below, each of which uses only those before.

#![cfg(all(
    target_os = "linux",
    any(target_arch = "x86_64", target_arch = "aarch64"),
    target_endian = "little"
))]

mod code;
mod entry;
mod fault;
mod lanes;
mod lifecycle;
mod mpi;
mod openmp;
mod sampling;
mod storage;
mod system;

pub use code::python::interpreter::Description;
pub use entry::{exec, linked, marks, preloaded};
pub use fault::heap::Heap;
pub use fault::silence_panics;
pub use lifecycle::exchange::Exchange;
pub use lifecycle::world::Library;
pub use openmp::ompt::{Tool, start_tool};
pub use system::signal_stack::sigaltstack;
