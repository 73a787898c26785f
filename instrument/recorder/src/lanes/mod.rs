//! A *lane* is what one thread writes, without a lock.

mod folding;
pub mod lane;
mod marks;
mod own_time;
mod polls;
pub mod threads;
mod writer;
