//! The time spent waiting, by its kind.

use serde::{Serialize, Serializer};

use super::totals::Totals;
use crate::graph::{Runtime, WaitKind};
use crate::run::seconds;

/// All the waiting of one kind.
#[derive(Clone, Copy, Debug)]
pub struct Waiting {
    kind: WaitKind,
    time_s: f64,
}

impl Waiting {
    /// What the calls waited for.
    pub fn kind(&self) -> WaitKind {
        self.kind
    }

    /// The seconds of it, summed over all lanes.
    pub fn time_s(&self) -> f64 {
        self.time_s
    }
}

/// Every kind of one runtime. It serialises as a map from their keys.
#[derive(Clone, Debug)]
pub struct Waits(Vec<Waiting>);

impl Waits {
    pub fn new(totals: &Totals, runtime: Runtime) -> Self {
        let of_kind = |kind| Waiting {
            kind,
            time_s: seconds(totals.sum(|rank| rank.waits[kind as usize])),
        };
        Self(WaitKind::of(runtime).map(of_kind).collect())
    }

    pub fn iter(&self) -> impl Iterator<Item = Waiting> {
        self.0.iter().copied()
    }

    pub fn total(&self) -> f64 {
        self.iter().map(|waiting| waiting.time_s).sum()
    }
}

impl Serialize for Waits {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.iter().map(|it| (it.kind.key(), it.time_s)))
    }
}
