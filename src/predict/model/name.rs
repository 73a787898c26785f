//! Which models there are.

use serde::{Serialize, Serializer};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ModelName {
    OrderStatistics,
    Drain,
    DrainExact,
    Repairman,
    Nondedicated,
    Amdahl,
    Usl,
    Gustafson,
    Blend,
    Threads,
}

impl ModelName {
    /// The name in JSON, which users also see.
    pub fn key(self) -> &'static str {
        match self {
            Self::OrderStatistics => "order_statistics",
            Self::Drain => "drain",
            Self::DrainExact => "drain_exact",
            Self::Repairman => "repairman",
            Self::Nondedicated => "nondedicated",
            Self::Amdahl => "amdahl",
            Self::Usl => "usl",
            Self::Gustafson => "gustafson",
            Self::Blend => "blend",
            Self::Threads => "threads",
        }
    }
}

impl Serialize for ModelName {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.key())
    }
}
