//! Why a model cannot be used. `report::words::models` words each reason.

use serde::{Serialize, Serializer};

#[derive(Clone, Debug, PartialEq)]
pub enum Skip {
    /// The runs have too few different numbers of ranks.
    TooFewCounts {
        needed: usize,
        have: usize,
    },
    NeedsTrace,
    NeedsQueue,
    NeedsMaster,
    NeedsOwnerLoad,
    NeedsWeakScaling,
    /// It needs runs of one rank with threads.
    NeedsThreads,
    IsTaskFarm,
    IsDealtInBlocks,
    TooManyStates {
        ranks: u32,
    },
    /// The mathematics does not take the run's figures.
    Refused(critpath_models::Error),
}

impl From<critpath_models::Error> for Skip {
    fn from(error: critpath_models::Error) -> Self {
        Self::Refused(error)
    }
}

impl Serialize for Skip {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
