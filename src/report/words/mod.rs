//! The sentences for typed results. Each enum lives with the code that finds it, and is worded here.

mod assumptions;
mod catalog;
mod caveats;
mod changes;
mod comparisons;
mod counts;
pub mod findings;
mod models;
pub mod places;
mod sweeps;
mod trends;
mod warnings;
