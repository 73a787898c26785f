//! Estimates what ran in each burst, though most bursts are too short to hold a sample.
//!
//! The bursts that end at one site are sorted by length, and neighbours pool their samples until there are enough.
//! So a long burst speaks for itself, and a short one is taken to be like others of its site and length.

use critpath_trace::{Nanos, Rank};

use crate::run::stacks::absence;

const ENOUGH_SAMPLES: usize = 16;
/// Bursts that differ by more than this factor never pool.
const MOST_RATIO: Nanos = 2;

/// The mean over each burst of a value that every frame has. Time off the processor has the value 0.
pub struct Mix<'a> {
    rank: &'a Rank,
    /// For each site, its pools: the length and call of the first burst, and the mean.
    pools: Vec<Vec<((Nanos, u32), f64)>>,
}

impl<'a> Mix<'a> {
    pub fn new(rank: &'a Rank, by_frame: &[f64]) -> Self {
        let mut bursts = vec![Vec::new(); rank.sites.len()];
        for samples in rank.samples.chunk_by(|a, b| a.call == b.call) {
            let call = samples[0].call;
            bursts[rank.site(call.index()).index()]
                .push(((rank.burst(call.index()), call.0), samples));
        }
        let pools_of = |mut bursts: Vec<((Nanos, u32), &[critpath_trace::Sample])>| {
            bursts.sort_unstable_by_key(|burst| burst.0);
            let (mut pools, mut count, mut weight, mut sum) =
                (Vec::<((Nanos, u32), f64)>::new(), 0, 0.0, 0.0);
            for (key, samples) in bursts {
                let is_apart = |first: Nanos| {
                    count.max(samples.len()) >= ENOUGH_SAMPLES || key.0 / MOST_RATIO > first
                };
                let first = pools
                    .pop_if(|((first, _), _)| !is_apart(*first))
                    .map(|pool| pool.0);
                if first.is_none() {
                    (count, weight, sum) = (0, 0.0, 0.0);
                }
                for sample in samples {
                    weight += f64::from(sample.weight);
                    sum += f64::from(sample.weight) * by_frame[sample.frame.index()];
                }
                count += samples.len();
                pools.push((first.unwrap_or(key), sum / f64::max(weight, 1.0)));
            }
            pools
        };
        Self {
            rank,
            pools: bursts.into_iter().map(pools_of).collect(),
        }
    }

    /// For the burst before `call`.
    #[inline]
    pub fn mean(&self, call: usize) -> f64 {
        let (pools, length) = (
            &self.pools[self.rank.site(call).index()],
            self.rank.burst(call),
        );
        let pool = pools
            .partition_point(|pool| pool.0 <= (length, call as u32))
            .saturating_sub(1);
        match pools.get(pool) {
            Some(&(_, mean)) if mean != 0.0 && length > 0 => {
                mean * length.saturating_sub(absence(self.rank, call)) as f64 / length as f64
            }
            _ => 0.0,
        }
    }
}
