//! The sentences for typed results. Each enum lives with the code that finds it, and is worded here.

mod places;
mod warnings;
