//! The samples behind the diagram's tips, as `web/src/data.js` describes them.

use rustc_hash::FxHashMap;
use serde::Serialize;

use crate::Run;
use crate::run::stacks::{owners, time_of};
use crate::wording::text::{printable, shorten};

const MOST_SAMPLES: usize = 100_000;

#[derive(Serialize)]
pub struct Ran {
    functions: Vec<String>,
    rows: Vec<Vec<u64>>,
}

impl Ran {
    /// `row` places a rank's call. Of too many samples, every so many is kept.
    pub fn new(run: &Run, rows: usize, row: impl Fn(u32, usize) -> usize) -> Self {
        let stride = run
            .trace
            .ranks
            .iter()
            .map(|rank| rank.samples.len())
            .sum::<usize>()
            .div_ceil(MOST_SAMPLES)
            .max(1);
        let (mut rows, mut functions, mut numbers) =
            (vec![Vec::new(); rows], Vec::new(), FxHashMap::default());
        for rank in &run.trace.ranks {
            let owners = owners(rank);
            for sample in rank.samples.iter().step_by(stride) {
                let number = *numbers.entry(owners[sample.frame.index()]).or_insert_with_key(|&name| {
                    functions.push(printable(&shorten(run.trace.name(name), 80)));
                    functions.len() as u64 - 1
                });
                rows[row(rank.number, sample.call.index())]
                    .push([time_of(rank, sample) - run.span.start, number]);
            }
        }
        let flattened = |mut row: Vec<[u64; 2]>| {
            row.sort_unstable();
            row.into_flattened()
        };
        Self { functions, rows: rows.into_iter().map(flattened).collect() }
    }
}
