//! The regions of a marked or instrumented run, as a tree.

use critpath_trace::Nanos;
use serde::Serialize;

use super::functions::tree::{Growing, Times};
use super::totals::Totals;
use crate::run::{Run, seconds};

/// A region as reached through one chain of others. Its times hold work and service, those of the regions inside it too.
#[derive(Clone, Debug, Serialize)]
pub struct RegionNode {
    pub region: String,
    /// From 0.
    pub depth: usize,
    pub on_path_s: f64,
    /// Without the regions inside it.
    pub self_s: f64,
    /// On an average rank or thread.
    pub mean_s: f64,
}

/// Each region is followed by those inside it, the longest on the path first. `on_path` gives a rank's time by region.
pub fn tree<'a>(
    run: &Run,
    totals: &Totals,
    on_path: impl Fn(usize) -> &'a [Nanos],
) -> Vec<RegionNode> {
    let mut own = Growing::default();
    for rank in run.trace.ranks.iter().filter(|rank| rank.regions.len() > 1) {
        let times = on_path(rank.number as usize)
            .iter()
            .zip(&totals.ranks[rank.number as usize].by_region);
        own.add_regions(
            rank,
            times.map(|(&on_path, &everywhere)| Times {
                on_path,
                everywhere,
            }),
        );
    }
    let nodes: Vec<_> = own.of_all(&run.partition).nodes().collect();
    let mut inside = vec![Vec::new(); nodes.len()];
    (1..nodes.len())
        .rev()
        .for_each(|number| inside[nodes[number].caller].push(number));
    let (mut rows, mut waiting, workers) = (Vec::new(), vec![(0, 0)], totals.workers());
    while let Some((number, depth)) = waiting.pop() {
        inside[number]
            .sort_by_key(|&inner| (nodes[inner].total.on_path, nodes[inner].total.everywhere));
        waiting.extend(inside[number].iter().map(|&inner| (inner, depth + 1)));
        let node = &nodes[number];
        rows.extend((number > 0).then(|| RegionNode {
            region: run.trace.name(node.function()).to_owned(),
            depth: depth - 1,
            on_path_s: seconds(node.total.on_path),
            self_s: seconds(node.own.on_path),
            mean_s: seconds(node.total.everywhere) / workers,
        }));
    }
    rows
}

/// The longest regions on the path, in the tree's order. Whatever holds one of them is among them.
pub fn longest(tree: &[RegionNode], most: usize, least_s: f64) -> Vec<&RegionNode> {
    let mut kept: Vec<_> = (0..tree.len())
        .filter(|&index| tree[index].on_path_s >= least_s)
        .collect();
    kept.sort_by(|&a, &b| tree[b].on_path_s.total_cmp(&tree[a].on_path_s));
    kept.truncate(most);
    kept.sort_unstable();
    kept.into_iter().map(|index| &tree[index]).collect()
}
