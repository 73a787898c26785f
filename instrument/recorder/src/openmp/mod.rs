//! Records what threads do in an OpenMP runtime. GCC's is seen through the stubs of `gomp`, and
//! LLVM's through OMPT's `callbacks` and the stubs of `kmp`. All report it as `events`.

mod callbacks;
mod events;
mod gomp;
mod helpers;
mod invocation;
mod kmp;
pub mod ompt;
pub mod runtime;
mod tasks;
