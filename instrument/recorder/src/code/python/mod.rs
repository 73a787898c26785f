//! Names the functions and lines of a program that `python -m critpath` runs.
//!
//! It reads the interpreter's memory without its lock, and a signal may find the interpreter half
//! way through any change. So everything is copied through the kernel, and may turn out to be
//! nonsense. After the start, only one of the interpreter's functions is called: the one with which
//! Python's own `faulthandler` finds the thread's state in a signal handler.

pub mod interpreter;
pub mod layout;
pub mod lines;
pub mod places;
pub mod text;
