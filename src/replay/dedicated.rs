//! The service that calls would take if no rank shared its core.
//!
//! On a shared core, a call also lasts for as long as its rank is off the core, and its CPU time is no
//! guide because MPI spins. But some calls are lucky and keep the core. So a call that depends on others
//! is held to what the quickest of its size took, and any other call to the usual time at its site.

use critpath_trace::{CallRow, Durations, Nanos, Role};

use super::samples::{Sample, by_size, quantile, size_class};
use crate::graph::{Need, WaitKind};
use crate::run::{Run, seconds};
use crate::warning::Warning;

/// The share of calls that are taken to have kept their core.
const LUCKY: f64 = 0.1;

/// The scatter that calls show on cores of their own too.
const ALLOWANCE: f64 = 2.0;

/// A rank that gets its core back needs about this long to fill its caches again.
const SHORT_BURST: Nanos = 100_000;

/// Where ranks take turns at every call, short bursts mostly measure the switch.
pub fn warning_of_short_bursts(run: &Run) -> Option<Warning> {
    let sum = |most: Nanos| {
        run.trace
            .ranks
            .iter()
            .flat_map(|rank| &rank.cpu)
            .filter(|&&cpu| cpu < most)
            .sum::<Nanos>()
    };
    let share = sum(SHORT_BURST) as f64 / sum(Nanos::MAX).max(1) as f64;
    (share > 0.25).then_some(Warning::ShortBursts {
        share,
        shorter_than_s: seconds(SHORT_BURST),
    })
}

/// What a call moves. A hold repeats the size of any other need of its collective.
fn bytes_moved(needs: &[Need]) -> f64 {
    let sum = |held| {
        needs
            .iter()
            .filter(|need| (need.kind == WaitKind::HeldInCollective) == held)
            .map(Need::bytes)
            .sum()
    };
    f64::max(sum(true), sum(false))
}

/// For each rank of the partition, the longest service of each call.
pub fn service_limits(run: &Run) -> Vec<Durations> {
    let mut samples = Vec::new();
    for (rank, links) in run.linked_ranks() {
        let mut waits = links.waits.iter().peekable();
        for needs in links.needs.chunk_by(|a, b| a.call == b.call) {
            let call = needs[0].call;
            let ready = waits
                .next_if(|wait| wait.call == call)
                .map_or(rank.entry(call as usize), |wait| wait.ready);
            let bytes = bytes_moved(needs) as f32;
            samples.push(Sample {
                bytes,
                time: (rank.exit(call as usize) - ready) as f32,
            });
        }
    }
    let quickest: Vec<_> = by_size(samples)
        .into_iter()
        .map(|mut class| quantile(&mut class, LUCKY))
        .collect();
    // No size takes longer than a larger one, or longer for each byte than a smaller one.
    let limit = |class: usize| {
        let bytes = 2f64.powi(class as i32);
        let bounds = quickest
            .iter()
            .map(|&(size, time)| time * (bytes / size.max(1.0)).max(1.0));
        (ALLOWANCE * bounds.fold(f64::INFINITY, f64::min)) as Nanos
    };
    let by_class: Vec<_> = (0..=size_class(f64::MAX)).map(limit).collect();

    run.map_ranks(|rank, links| {
        let mut at_site = vec![Vec::new(); rank.sites.len()];
        for CallRow { entry, exit, site } in rank.calls.iter() {
            at_site[site.index()].push(Sample {
                bytes: 0.0,
                time: (exit - entry) as f32,
            });
        }
        let usual = |mut samples: Vec<Sample>| {
            if samples.is_empty() {
                0
            } else {
                (ALLOWANCE * quantile(&mut samples, 0.5).1) as Nanos
            }
        };
        let usual: Vec<_> = at_site.into_iter().map(usual).collect();
        let mut limits =
            Durations::of_each(0..rank.calls.len(), |call| usual[rank.site(call).index()]);
        for needs in links.needs.chunk_by(|a, b| a.call == b.call) {
            limits.set(
                needs[0].call as usize,
                by_class[size_class(bytes_moved(needs))],
            );
        }
        let takes_its_time = |site: &critpath_trace::Site| {
            matches!(site.role, Role::Init | Role::Finalize | Role::Pause)
                || run.trace.name(site.function).contains("File_")
        };
        let exempt: Vec<_> = rank.sites.iter().map(takes_its_time).collect();
        (0..rank.calls.len())
            .filter(|&call| exempt[rank.site(call).index()])
            .for_each(|call| limits.set(call, Nanos::MAX));
        limits
    })
}
