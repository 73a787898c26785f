//! What the `critpath` command and its recorder both need: the ABIs of MPI, what launchers tell their processes,
//! and the folder through which the two talk. Internal to critpath.

mod abi;
mod launch;
mod mpi;
mod session;

pub use abi::{Abi, Constants, Handles};
pub use launch::{LauncherKind, Task, ancestors};
pub use mpi::{Functions, Handle, Mpi, SUCCESS, StatusBytes, Word};
pub use session::{Limits, Session, Settings, USUAL_SAMPLE_RATE, agree, holds_trace, module_key};

pub const PRELOAD_NAME: &str = "libcritpath.so";
/// Names the folder into which a program that links the recorder records itself.
pub const OUTPUT_VARIABLE: &str = "CRITPATH_OUTPUT";
