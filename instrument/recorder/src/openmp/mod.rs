//! Records what threads do in an OpenMP runtime. `gomp` and `ompt` report it as `events`.

mod events;
mod gomp;
pub mod ompt;
pub mod runtime;
mod tasks;
