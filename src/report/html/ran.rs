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
        let samples = run.partition.sum(
            run.trace
                .ranks
                .iter()
                .map(|rank| rank.samples.len() as u64)
                .sum(),
        );
        let (stride, mut kept) = ((samples as usize).div_ceil(MOST_SAMPLES).max(1), Vec::new());
        for rank in &run.trace.ranks {
            let (owners, samples) = (owners(rank), rank.samples.iter().step_by(stride));
            kept.extend(samples.map(|it| {
                (
                    row(rank.number, it.call.index()),
                    time_of(rank, it) - run.span.start,
                    owners[it.frame.index()].0,
                )
            }));
        }
        let (mut rows, mut functions, mut numbers) =
            (vec![Vec::new(); rows], Vec::new(), FxHashMap::default());
        for (row, time, name) in run.partition.concatenate(kept) {
            let number = *numbers.entry(name).or_insert_with(|| {
                functions.push(printable(&shorten(
                    run.trace.name(critpath_trace::NameId(name)),
                    80,
                )));
                functions.len() as u64 - 1
            });
            rows[row].push([time, number]);
        }
        let flattened = |mut row: Vec<[u64; 2]>| {
            row.sort_unstable();
            row.into_flattened()
        };
        Self {
            functions,
            rows: rows.into_iter().map(flattened).collect(),
        }
    }
}
