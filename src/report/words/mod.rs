//! The sentences for typed results. Each enum lives with the code that finds it, and is worded here.

mod assumptions;
mod catalog;
mod caveats;
mod comparisons;
mod counts;
mod models;
mod changes;
pub mod findings;
pub mod places;
mod sweeps;
mod trends;
mod warnings;
