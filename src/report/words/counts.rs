//! The words for what a prediction counts.

use crate::predict::unit::Unit;
use crate::wording::units::counted;

impl Unit {
    pub fn singular(self) -> &'static str {
        match self {
            Self::Rank => "rank",
            Self::Thread => "thread",
        }
    }

    pub fn plural(self) -> &'static str {
        match self {
            Self::Rank => "ranks",
            Self::Thread => "threads",
        }
    }

    /// "1 rank", "1,024 threads".
    pub fn counted(self, count: u32) -> String {
        counted(count.into(), self.singular())
    }
}
