//! What keeps OpenMP threads from working. Here the evidence is of the view with threads.

use std::collections::BTreeMap;

use critpath_trace::{NameId, Nanos, Rank, Teamwork};

use super::{Evidence, Finding, FindingKind, LONGEST_NAME, MOST_FINDINGS};
use crate::measure::path::walk;
use crate::measure::threads::Threads;
use crate::replay::Replay;
use crate::replay::balance::selected_bursts;
use crate::replay::target::Selection;
use crate::replay::threads::rounds::rounds;
use crate::replay::workload::Workload;
use crate::run::places::{Place, for_each_work};
use crate::run::seconds;
use crate::run::stacks::{of_calls, owners};
use crate::wording::text::shorten;
use crate::wording::units::{counted, duration, three_digits};

/// Bursts of one rank, each with how much it counts.
type Weighted = Vec<(usize, f64)>;

/// What most of some work is.
#[derive(Default)]
struct Culprit {
    function: Option<NameId>,
    place: Option<Place>,
}

fn heaviest<K: Ord + Copy>(rows: Vec<(K, i64)>) -> Option<(K, i64)> {
    let mut sums = BTreeMap::<K, i64>::new();
    rows.into_iter()
        .for_each(|(key, time)| *sums.entry(key).or_default() += time);
    sums.into_iter()
        .max_by_key(|row| row.1)
        .filter(|row| row.1 > 0)
}

impl Evidence<'_> {
    pub fn of_threads(&self, threads: &Threads) -> Vec<Finding> {
        let each = threads.count as f64 / self.totals.present().count() as f64;
        let findings = [
            self.serial_code(threads, each),
            self.contended_lock(),
            self.short_regions(threads),
        ];
        findings
            .into_iter()
            .flatten()
            .chain(self.uneven_regions())
            .filter(|_| each > 1.0)
            .collect()
    }

    fn mended(&self, change: impl FnOnce(&mut Replay)) -> Nanos {
        let mut replay = Replay::of(Workload::measured(self.run));
        replay.loosen_workers(self.run);
        change(&mut replay);
        replay.elapsed(self.run)
    }

    /// Functions count only where their samples explain a good part of the work, which they do not for sleep.
    fn culprit(&self, bursts: impl Fn(usize, &Rank) -> Weighted) -> Culprit {
        let (mut functions, mut places) =
            (BTreeMap::<u32, i64>::new(), BTreeMap::<Place, i64>::new());
        for (index, rank) in self.run.trace.ranks.iter().enumerate() {
            let owners = owners(rank);
            for (call, weight) in bursts(index, rank) {
                for sample in of_calls(&rank.samples, &(call..call + 1)) {
                    *functions.entry(owners[sample.frame.index()].0).or_default() +=
                        (weight * f64::from(sample.weight)) as i64;
                }
                for_each_work(
                    rank,
                    &rank.lanes[rank.lane_of(call)],
                    call..call + 1,
                    |work| {
                        *places.entry(work.place(rank)).or_default() +=
                            (weight * work.duration as f64) as i64;
                    },
                );
            }
        }
        let partition = &self.run.partition;
        let (function, place) = (
            heaviest(partition.concatenate(Vec::from_iter(functions))),
            heaviest(partition.concatenate(Vec::from_iter(places))),
        );
        let function =
            function.filter(|function| place.is_none_or(|place| 10 * function.1 > place.1));
        Culprit {
            function: function.map(|(name, _)| NameId(name)),
            place: place.map(|(place, _)| place),
        }
    }

    /// Returns the finding with the culprit's names, and its words.
    fn charged(&self, kind: FindingKind, Culprit { function, place }: Culprit) -> Finding {
        let trace = &self.run.trace;
        let on_path = function
            .and_then(|name| self.path.functions.get(name))
            .or_else(|| self.region_at(place?));
        let site = place.map(|place| place.label(trace));
        let of_site = site
            .as_deref()
            .and_then(|site| site.trim_start_matches("parallel region ").split_once(" ("));
        let mut finding = Finding::new(kind, String::new(), 0.0).within(on_path);
        finding.function = finding
            .function
            .or(function.map(|name| trace.name(name).to_owned()));
        let whereabouts = match (&finding.function, on_path) {
            (_, Some(function)) => format!("in {}", function.label()),
            (Some(function), _) => format!("in {function}"),
            _ => place
                .map(|place| place.whereabouts(self.run).to_string())
                .unwrap_or_default(),
        };
        finding.function = finding
            .function
            .or(of_site.map(|(function, _)| function.to_owned()));
        Finding {
            site,
            ..finding.lying(&shorten(&whereabouts, LONGEST_NAME + 20))
        }
    }

    fn serial_code(&self, threads: &Threads, each: f64) -> Option<Finding> {
        if threads.efficiency.serial > 0.99 {
            return None;
        }
        let legs = walk(self.run);
        let on_path = |index: usize, rank: &Rank| {
            let mut is_serial = vec![false; rank.calls.len()];
            let calls = rank
                .lanes
                .iter()
                .take(1)
                .flat_map(|main| rank.parallel_regions(main));
            calls.for_each(|(call, region, _)| is_serial[call] = region == NameId::EMPTY);
            let bursts = legs[index]
                .iter()
                .flat_map(|leg| leg.bursts(rank, &self.run.graph.ranks[index]));
            bursts
                .filter(|&call| is_serial[call])
                .map(|call| (call, 1.0))
                .collect::<Weighted>()
        };
        let ranks = self.run.trace.ranks.iter().enumerate();
        let time = ranks
            .flat_map(|(index, rank)| {
                on_path(index, rank)
                    .into_iter()
                    .map(|(call, _)| rank.burst(call))
            })
            .sum();
        let culprit = self.culprit(on_path);
        let is_named = culprit
            .function
            .or(culprit.place.and_then(Place::name))
            .is_some();
        let finding = self.charged(FindingKind::SerialCode, culprit);
        let leader = if is_named {
            format!(", led by the work {}", finding.whereabouts)
        } else {
            String::new()
        };
        let text = format!(
            "serial code between parallel regions takes {} of the run{leader}, while the other threads idle; sharing \
             it among the {} threads",
            self.share(seconds(self.run.partition.sum(time))),
            each.round()
        );
        Some(self.saving(
            Finding {
                text,
                ..finding.lying(&leader)
            },
            self.mended(|replay| replay.share_serial_work(self.run)),
        ))
    }

    fn contended_lock(&self) -> Option<Finding> {
        let calls = |rank: &Rank, kind| {
            let calls = rank.thread_calls.iter().map(|it| it.call.index());
            calls
                .filter(|&call| rank.teamwork_of(call) == Some(kind))
                .collect::<Vec<_>>()
        };
        let waits = self.run.trace.ranks.iter().flat_map(|rank| {
            let place = |call: usize| Place::of(rank, rank.site(call), rank.site_of(call).region);
            let waits = calls(rank, Teamwork::Lock)
                .into_iter()
                .map(|call| (place(call), rank.exit(call) - rank.entry(call)));
            crate::measure::tally::summed(waits)
                .into_iter()
                .map(|(place, time)| (place, time as i64))
        });
        let (place, waited) = heaviest(self.run.partition.concatenate(waits.collect()))?;
        if !self.is_worthwhile(seconds(waited as Nanos)) {
            return None;
        }
        let held = self.culprit(|_, rank| {
            calls(rank, Teamwork::Release)
                .into_iter()
                .map(|call| (call, 1.0))
                .collect()
        });
        let finding = self.charged(
            FindingKind::ContendedLock,
            Culprit {
                place: Some(place),
                ..held
            },
        );
        let at = place
            .name()
            .map(|name| format!(" in {}", shorten(self.run.trace.name(name), LONGEST_NAME)))
            .unwrap_or_default();
        let holder = held
            .function
            .map(|_| format!(", which is held for the work {}", finding.whereabouts))
            .unwrap_or_default();
        let text = format!(
            "threads wait {} in all for a lock or critical section{at}{holder}; doing without it",
            duration(seconds(waited as Nanos))
        );
        Some(self.saving(
            Finding {
                text,
                ..finding.lying(at.trim_start())
            },
            self.mended(|replay| replay.free_locks(self.run)),
        ))
    }

    fn short_regions(&self, threads: &Threads) -> Option<Finding> {
        let region = threads
            .regions
            .iter()
            .max_by_key(|region| region.count)
            .filter(|_| self.is_worthwhile(self.path.openmp_s))?;
        let site = shorten(&region.site, LONGEST_NAME);
        let text = format!(
            "starting threads and meeting at barriers is costly: the commonest region, {site}, runs {} for {} each; with fewer \
             and longer regions or loops, the most that it",
            counted(region.count, "time"),
            duration(region.elapsed_s / region.count.max(1) as f64)
        );
        let mut finding = self.saving(
            Finding::new(FindingKind::ThreadOverhead, text, 0.0),
            self.mended(|replay| replay.free_meetings(self.run)),
        );
        finding.text = finding
            .text
            .replacen("the most that it saves", "it saves up to", 1);
        Some(finding.at(&region.site).lying(&format!("in {site}")))
    }

    fn uneven_regions(&self) -> Vec<Finding> {
        let (run, workload) = (self.run, Workload::measured(self.run));
        let all_rounds = run.map_ranks(|rank, _| rounds(rank));
        // By region: the work of the slowest threads, that of the mean ones, and that of the slowest where there are tasks.
        let mut rows = BTreeMap::<u32, [Nanos; 3]>::new();
        for ((rank, bursts), rounds) in run.trace.ranks.iter().zip(&workload.0).zip(&all_rounds) {
            for round in rounds {
                let (most, all) = (
                    round.sums(bursts).max().unwrap_or(0),
                    round.sums(bursts).sum::<Nanos>(),
                );
                let has_tasks =
                    round.has(rank, Teamwork::Tasks) || round.has(rank, Teamwork::Spawn);
                let more = [
                    most,
                    all / round.members.len() as Nanos,
                    most * Nanos::from(has_tasks),
                ];
                rows.entry(round.region.0)
                    .or_default()
                    .iter_mut()
                    .zip(more)
                    .for_each(|(sum, more)| *sum += more);
            }
        }
        let mut sums = BTreeMap::<u32, [Nanos; 3]>::new();
        for (region, more) in run.partition.gather(rows).into_iter().flatten() {
            sums.entry(region)
                .or_default()
                .iter_mut()
                .zip(more)
                .for_each(|(sum, more)| *sum += more);
        }
        let mut regions = Vec::from_iter(
            sums.into_iter()
                .filter(|(_, [most, mean, _])| most - mean > mean / 50),
        );
        regions.sort_by_key(|(_, [most, mean, _])| std::cmp::Reverse(most - mean));
        let finding = |(region, [most, mean, with_tasks]): (u32, [Nanos; 3])| {
            let excess = |index: usize, _: &Rank| {
                let mut bursts = Weighted::new();
                for round in all_rounds[index]
                    .iter()
                    .filter(|round| round.region.0 == region)
                {
                    let slowest = round
                        .sums(&workload.0[index])
                        .enumerate()
                        .max_by_key(|it| it.1)
                        .map(|it| it.0);
                    for (member, calls) in round.members.iter().enumerate() {
                        let weight =
                            f64::from(Some(member) == slowest) - 1.0 / round.members.len() as f64;
                        bursts.extend(calls.clone().map(|call| (call, weight)));
                    }
                }
                bursts
            };
            let (culprit, has_tasks) = (self.culprit(excess), 2 * with_tasks > most);
            let is_named = culprit.function.is_some();
            let finding = self.charged(
                if has_tasks {
                    FindingKind::LongThreadTask
                } else {
                    FindingKind::UnevenRegion
                },
                culprit,
            );
            let name = shorten(run.trace.name(NameId(region)), LONGEST_NAME + 20);
            let within = if is_named {
                format!(", mostly {}", finding.whereabouts)
            } else {
                String::new()
            };
            let (cause, fix) = if has_tasks {
                ("long tasks leave threads idle", "splitting them")
            } else {
                ("the threads' work is uneven", "evening it out")
            };
            let text = format!(
                "{cause} in {name}: the slowest thread does {} times the mean{within}; {fix}",
                three_digits(most as f64 / mean.max(1) as f64)
            );
            let even = |replay: &mut Replay| {
                replay.even_threads(
                    run,
                    |name| name.0 == region,
                    |rank| selected_bursts(rank, &Selection::Everything),
                )
            };
            let finding = if is_named {
                finding
            } else {
                finding.lying(&format!("in {name}"))
            };
            self.saving(Finding { text, ..finding }, self.mended(even))
                .replayed_by(&["--balance"])
        };
        regions
            .into_iter()
            .take(MOST_FINDINGS)
            .map(finding)
            .collect()
    }
}
