//! Charges every wait to the work that caused it.
//!
//! A wait is shared, in proportion, among the places where the late rank worked more than the waiting
//! one since they last synchronised, and the late rank's own waits in that time. If these add up to
//! less than the wait, the rest goes to communication.

mod alignment;
mod blame;
mod by_function;
mod history;
mod wait_index;

use std::cmp::Reverse;

use rustc_hash::FxHashMap;
use serde::Serialize;

pub use self::blame::{Blame, places_of_sites};
pub use self::by_function::FunctionCause;
use self::by_function::Ledger;
use crate::run::Run;
use crate::run::places::{Place, Whereabouts};

/// Costs are added up as integers, so that the order of the additions plays no part. This many
/// make a nanosecond.
const COST_UNITS: f64 = 65536.0;

/// Work of one rank at one site, and the waiting that it caused.
#[derive(Clone, Debug, Serialize)]
pub struct Cause {
    pub(crate) rank: u32,
    pub(crate) site: String,
    pub(crate) cost_s: f64,
    #[serde(skip)]
    pub(crate) place: Place,
    #[serde(skip)]
    pub(crate) whereabouts: Whereabouts,
}

impl Cause {
    /// The rank that was late.
    pub fn rank(&self) -> u32 {
        self.rank
    }

    /// The site at which the work ends.
    pub fn site(&self) -> &str {
        &self.site
    }

    /// The seconds of waiting that it caused, summed over all lanes.
    pub fn cost_s(&self) -> f64 {
        self.cost_s
    }
}

/// Those of the whole trace, each list with the largest first.
pub struct Causes {
    /// Their costs add up to all the waiting.
    pub by_site: Vec<Cause>,
    pub by_function: Vec<FunctionCause>,
}

impl Causes {
    /// Joins what each thread found in its slabs.
    pub fn new<'a>(run: &'a Run, parts: Vec<Blame<'a>>) -> Self {
        let mut costs = FxHashMap::<(u32, Place), i128>::default();
        let mut ledgers = Ledger::of_each_rank(run);
        for part in parts {
            for (rank, by_place) in run.trace.ranks.iter().zip(part.costs) {
                for (place, cost) in by_place {
                    *costs.entry((rank.number, place)).or_default() += cost;
                }
            }
            for (ledger, more) in ledgers.iter_mut().zip(part.ledgers) {
                ledger.take_in(more);
            }
        }
        let costs = costs.into_iter().filter(|(_, cost)| *cost > 0);
        let mut costs = run.partition.concatenate(costs.collect());
        costs.sort_unstable_by_key(|&(key, cost)| (Reverse(cost), key));
        let cause = |((rank, place), cost): ((u32, Place), i128)| Cause {
            rank,
            site: place.label(&run.trace),
            cost_s: cost as f64 / COST_UNITS / 1e9,
            whereabouts: place.whereabouts(run),
            place,
        };
        let by_site: Vec<Cause> = costs.into_iter().map(cause).collect();
        Self {
            by_function: by_function::causes(run, &by_site, ledgers),
            by_site,
        }
    }
}
