//! Calls that each need an entry that lies after the next of them. No real run has such.

use serde::{Deserialize, Serialize};

use super::{CallRef, Entry};

#[derive(Debug)]
pub struct Cycle(pub Vec<Blocked>);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Blocked {
    pub entry: Entry,
    pub function: String,
    /// The last call of its lane.
    pub(super) last_call: u32,
    /// A call that it needs, and that was never reached.
    pub(super) awaited: Option<CallRef>,
}

impl Cycle {
    /// Narrows blocked calls to a ring where their feeders are known. The rest wait behind it.
    pub(super) fn among(blocked: Vec<Blocked>) -> Self {
        let next = |index: usize| {
            let awaited = blocked[index].awaited?;
            blocked.iter().position(|other| {
                let unreached = other.entry.of.call..=other.last_call;
                other.entry.of.rank == awaited.rank && unreached.contains(&awaited.call)
            })
        };
        let mut walk = vec![0];
        while let Some(index) = next(walk[walk.len() - 1]) {
            if let Some(start) = walk.iter().position(|&seen| seen == index) {
                let ring = walk[start..].iter().map(|&index| blocked[index].clone());
                return Self(ring.collect());
            }
            walk.push(index);
        }
        Self(blocked)
    }
}
