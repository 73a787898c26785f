//! Samples a thread's call stack, in a signal handler on that thread.
//!
//! The handler may interrupt anything: `malloc`, the loader, this recorder. So it allocates
//! nothing, waits for no lock, uses no thread-local variable, and runs on a stack of its own.

mod machine;
pub mod sampler;
mod signal;
mod stacks;
mod taker;
mod triggers;
mod unwind;
