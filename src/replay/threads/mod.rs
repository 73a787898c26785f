//! Changes to how a run's OpenMP threads share their work. All take a workload of all lanes.

pub mod count;
pub mod follow;
pub mod rounds;

use std::collections::BTreeMap;

use critpath_trace::{Durations, NameId, Nanos, Rank, Teamwork, ThreadCall};

use self::rounds::rounds;
use super::Replay;
use super::rules::LINKED;
use super::workload::scaled;
use crate::run::Run;

/// Whether a stay is a worker's wait that is linked to nothing, and so must not hold back a run that
/// has become faster.
fn is_loose(rank: &Rank, stay: &ThreadCall) -> bool {
    let call = stay.call.index();
    let is_idle = rank.teamwork_of(call) == Some(Teamwork::Idle);
    let is_sum_of_a_worker = stay.folded > 0 && rank.is_worker(&rank.lanes[rank.lane_of(call)]);
    stay.needs.is_none() && (is_idle || is_sum_of_a_worker)
}

fn length(rank: &Rank, call: usize) -> Nanos {
    rank.exit(call) - rank.entry(call)
}

impl Replay {
    /// Gives the calls for which `length` has an answer that length, whatever they waited for.
    fn fix(&mut self, run: &Run, length: impl Fn(usize, &ThreadCall, Teamwork) -> Option<Nanos>) {
        let fixed = self
            .rules
            .fixed
            .get_or_insert_with(|| run.map_ranks(|rank, _| Durations::endless(rank.calls.len())));
        for (index, (rank, fixed)) in run.trace.ranks.iter().zip(fixed).enumerate() {
            for it in &rank.thread_calls {
                let new = rank
                    .teamwork_of(it.call.index())
                    .and_then(|kind| length(index, it, kind));
                fixed.change(it.call.index(), |old| new.unwrap_or(LINKED).min(old));
            }
        }
    }

    /// Lets the workers be ready whenever the main threads need them.
    pub fn loosen_workers(&mut self, run: &Run) {
        let workers = run.graph.lanes.iter().filter(|it| {
            run.trace.ranks[it.rank].is_worker(&run.trace.ranks[it.rank].lanes[it.lane])
        });
        self.rules.starts = workers.map(|&lane| (lane, run.span.start)).collect();
        self.fix(run, |rank, stay, _| {
            is_loose(&run.trace.ranks[rank], stay).then_some(0)
        });
    }

    /// The main threads' work between regions is shared by all threads.
    pub fn share_serial_work(&mut self, run: &Run) {
        for (rank, bursts) in run.trace.ranks.iter().zip(&mut self.workload.ranks) {
            let threads = Nanos::from(rank.thread_count());
            let calls = rank
                .lanes
                .iter()
                .take(1)
                .flat_map(|main| rank.parallel_regions(main));
            calls
                .filter(|(_, region, _)| *region == NameId::EMPTY)
                .for_each(|(call, ..)| bursts.change(call, |burst| burst / threads));
        }
    }

    pub fn free_locks(&mut self, run: &Run) {
        self.fix(run, |_, _, kind| {
            matches!(kind, Teamwork::Lock | Teamwork::Release).then_some(0)
        });
    }

    /// Threads start and meet in no time. A sum of calls keeps the share for which the exact ones at its site waited.
    pub fn free_meetings(&mut self, run: &Run) {
        let limits = run.map_ranks(|rank, links| {
            let (mut limits, mut at_site) = (
                Durations::endless(rank.calls.len()),
                vec![[0, 0]; rank.sites.len()],
            );
            let is_meeting = |it: &&ThreadCall| {
                !matches!(
                    rank.teamwork_of(it.call.index()),
                    Some(Teamwork::Lock | Teamwork::Tasks)
                )
            };
            for call in rank
                .thread_calls
                .iter()
                .filter(is_meeting)
                .filter(|it| it.folded == 0)
                .map(|it| it.call.index())
            {
                let [waited, whole] = &mut at_site[rank.site(call).index()];
                *waited += links.wait_of(call).map_or(0, |wait| wait.length(rank));
                *whole += length(rank, call);
                limits.set(call, 0);
            }
            for call in rank
                .thread_calls
                .iter()
                .filter(is_meeting)
                .filter(|it| it.folded > 0)
                .map(|it| it.call.index())
            {
                let [waited, whole] = at_site[rank.site(call).index()];
                limits.set(
                    call,
                    scaled(length(rank, call), waited as f64 / whole.max(1) as f64),
                );
            }
            limits
        });
        self.rules.service_limits = Some(limits);
    }

    /// Spreads work evenly over the threads between each two barriers, in the regions that `is_wanted` names.
    /// `selected` gives the part of each of a rank's bursts that may move.
    pub fn even_threads(
        &mut self,
        run: &Run,
        is_wanted: impl Fn(NameId) -> bool,
        selected: impl Fn(&Rank) -> Durations,
    ) {
        let mut kept_by_rank = Vec::new();
        for (rank, bursts) in run.trace.ranks.iter().zip(&mut self.workload.ranks) {
            let mut parts = selected(rank);
            for (call, burst) in bursts.iter().enumerate() {
                parts.change(call, |part| {
                    scaled(burst, part as f64 / rank.burst(call).max(1) as f64).min(burst)
                });
            }
            let mut gains = BTreeMap::<NameId, [f64; 2]>::new();
            for round in rounds(rank)
                .into_iter()
                .filter(|round| is_wanted(round.region))
            {
                let longest = |bursts: &Durations| round.sums(bursts).max().unwrap_or(0) as f64;
                let (before, own) = (longest(bursts), Vec::from_iter(round.sums(&parts)));
                let mean = own.iter().sum::<Nanos>() / own.len() as Nanos;
                for (calls, own) in round.members.iter().zip(own) {
                    for call in calls.clone() {
                        let new = scaled(parts.get(call), mean as f64 / own.max(1) as f64);
                        bursts.change(call, |burst| burst - parts.get(call) + new);
                        parts.set(call, new);
                    }
                    bursts.change(calls.end - 1, |burst| {
                        burst + if own == 0 { mean } else { 0 }
                    });
                }
                let [gain, span] = gains.entry(round.region).or_default();
                (*gain, *span) = (
                    *gain + before - longest(bursts),
                    *span + round.span(rank) as f64,
                );
            }
            // Sums of calls gain as the exact rounds of their region do.
            let kept: BTreeMap<_, _> = gains
                .into_iter()
                .map(|(region, [gain, span])| {
                    (region, (1.0 - gain / span.max(1.0)).clamp(0.0, 1.0))
                })
                .collect();
            let sums = rank.thread_calls.iter().filter(|it| {
                it.folded > 0 && rank.teamwork_of(it.call.index()) != Some(Teamwork::Fork)
            });
            for (call, &kept) in
                sums.filter_map(|it| Some((it.call.index(), kept.get(&it.region)?)))
            {
                bursts.change(call, |burst| scaled(burst, kept));
            }
            kept_by_rank.push(kept);
        }
        // Other threads would take the locks and the tasks in another order.
        self.fix(run, |rank, it, kind| {
            let (kept, length) = (
                kept_by_rank[rank].get(&it.region)?,
                length(&run.trace.ranks[rank], it.call.index()),
            );
            match kind {
                _ if it.folded > 0 => Some(scaled(length, *kept)),
                Teamwork::Lock => Some(length),
                Teamwork::Tasks => Some(0),
                _ => None,
            }
        });
    }
}
