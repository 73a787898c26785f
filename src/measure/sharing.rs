//! Tells when ranks did not have a core each, so that the times are not the program's own.

use std::collections::{BTreeMap, BTreeSet};

use super::totals::Totals;
use crate::warning::Warning;

/// Below this share of CPU time in their work, ranks were held off their cores noticeably.
const MOSTLY_ON_CORE: f64 = 0.85;

/// Ranks that lose less of their work to other threads did not compete for cores.
const HARDLY_DISPLACED: f64 = 0.03;

/// The share of the work for which another thread had the core, where the trace tells.
fn displaced(totals: &Totals) -> Option<f64> {
    let share = totals.sum(|rank| rank.displaced.unwrap_or(0)) as f64
        / totals.sum(|rank| rank.work).max(1) as f64;
    totals
        .present()
        .any(|rank| rank.displaced.is_some())
        .then_some(share)
}

/// The most crowded set of cores, as (ranks, cores), if it has more ranks than cores and they competed.
pub fn crowding(totals: &Totals) -> Option<(usize, usize)> {
    if displaced(totals).is_some_and(|share| share < HARDLY_DISPLACED) {
        return None;
    }
    let mut hosts = BTreeMap::<&str, BTreeMap<&[u32], usize>>::new();
    for rank in totals.present().filter(|rank| !rank.cores.is_empty()) {
        *hosts
            .entry(&rank.host)
            .or_default()
            .entry(&rank.cores)
            .or_default() += rank.workers as usize;
    }
    let groups = hosts.values().flat_map(|sets| {
        let all_cores: BTreeSet<_> = sets.keys().copied().flatten().collect();
        sets.iter()
            .map(|(cores, &ranks)| (ranks, cores.len()))
            .chain([(sets.values().sum(), all_cores.len())])
    });
    groups
        .filter(|(ranks, cores)| ranks > cores)
        .max_by(|a, b| (a.0 * b.1, a.0).cmp(&(b.0 * a.1, b.0)))
}

pub fn warning(totals: &Totals) -> Option<Warning> {
    let has_cpu_times = totals.present().all(|rank| rank.cpu.is_some());
    if let Some((lanes, cores)) = crowding(totals) {
        return Some(Warning::SharedCores {
            lanes,
            cores,
            are_threads: totals.present().any(|rank| rank.workers > 1),
            has_cpu_times,
        });
    }
    if let Some(share) = displaced(totals) {
        return (share > 1.0 - MOSTLY_ON_CORE).then_some(Warning::Displaced { share });
    }
    let on_core = totals.sum(|rank| rank.cpu.unwrap_or(0).min(rank.work)) as f64
        / totals.sum(|rank| rank.work) as f64;
    (has_cpu_times && on_core < MOSTLY_ON_CORE).then_some(Warning::OffCore { on_core })
}
