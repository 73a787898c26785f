//! What a prediction counts.

/// What the numbers of ranks in a prediction are numbers of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    Rank,
    /// The runs have one rank, and differ in its threads.
    Thread,
}

impl Unit {
    pub fn new(counts_threads: bool) -> Self {
        if counts_threads {
            Self::Thread
        } else {
            Self::Rank
        }
    }
}

/// A statement, with the unit that its counts are in.
#[derive(Clone, Debug)]
pub struct InUnit<T> {
    pub statement: T,
    pub unit: Unit,
}
