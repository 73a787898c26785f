//! Phases that are alike, with their lasting imbalance told apart from their random variation.

use critpath_trace::SiteId;
use rustc_hash::FxHashMap;

use super::grid::Grid;
use crate::predict::spread::Spread;
use crate::predict::statistics::{Squares, mean, real_share, share, sorted, stride, variance};
use crate::run::Run;

/// Further kinds of phase, which hold the least work, are pooled.
const MOST_CLASSES: usize = 12;
/// The statistics of a class come from about this many task times at most.
const MOST_TIMES: usize = 50_000;
/// A rank or a phase with less than this share of the usual work takes no real part.
const IDLE: f64 = 0.03;
/// Fewer phases than this cannot show which imbalance lasts.
const FEW_PHASES: usize = 4;

#[derive(Clone, Debug)]
pub struct Class {
    pub phases: usize,
    /// The ranks that share the work: all, or all but one that only coordinates.
    pub workers: usize,
    pub has_idle_rank: bool,
    /// The work of all ranks in all these phases, without `lead`.
    pub work: f64,
    /// What the first rank does beyond the others, which are alike: most likely a serial section.
    pub lead: f64,
    /// The share of the phases that hold it, as a checkpoint is in every tenth.
    pub lead_phases: f64,
    /// Each worker's lasting share of the work over the mean share, the largest first.
    pub factors: Vec<f64>,
    /// Task times without those factors, in units of their mean.
    pub spread: Spread,
    /// The sum of the squares of the phases' shares: 1/phases if they are equally long.
    pub concentration: f64,
}

/// Times by rank, and then by phase.
struct Times(Vec<Vec<f64>>);

impl Times {
    fn of(grid: &Grid, phases: &[usize]) -> Self {
        let most = (MOST_TIMES / grid.work.len()).max(4 * FEW_PHASES);
        // An odd step does not fall in with phases that alternate.
        let step = stride(phases.len(), most) | 1;
        Self(
            grid.work
                .iter()
                .map(|all| {
                    phases
                        .iter()
                        .step_by(step)
                        .map(|&phase| all[phase])
                        .collect()
                })
                .collect(),
        )
    }

    fn rank_means(&self) -> Vec<f64> {
        self.0.iter().map(|times| mean(times)).collect()
    }

    fn phase_means(&self) -> Vec<f64> {
        let of_phase = |phase: usize| {
            self.0.iter().map(|times| times[phase]).sum::<f64>() / self.0.len() as f64
        };
        (0..self.0[0].len()).map(of_phase).collect()
    }

    /// A two-way analysis of variance: the real shares of the differences between ranks and between phases.
    fn effects(&self) -> (Option<f64>, Option<f64>) {
        let (by_rank, by_phase) = (self.rank_means(), self.phase_means());
        let (ranks, phases, all) = (by_rank.len(), by_phase.len(), mean(&by_rank));
        let residuals = self.0.iter().zip(&by_rank).flat_map(|(times, rank)| {
            times
                .iter()
                .zip(&by_phase)
                .map(move |(time, phase)| (time - rank - phase + all).powi(2))
        });
        let noise = Squares(residuals.sum(), (ranks - 1) * (phases - 1));
        let between = |means: &[f64], each: usize| {
            Squares(
                variance(means) * ((means.len() - 1) * each) as f64,
                means.len() - 1,
            )
        };
        (
            real_share(between(&by_rank, phases), noise),
            real_share(between(&by_phase, ranks), noise),
        )
    }

    /// The share of all the work that the first rank does beyond the others, if it alone stands out.
    fn lead(&self) -> Option<f64> {
        let means = self.rank_means();
        let others = sorted(means[1..].to_vec());
        let (lead, range) = (means[0] - mean(&others), others.last()? - others[0]);
        let are_alike = range < lead / 4.0 || Self(self.0[1..].to_vec()).effects().0.is_none();
        let least = if others.len() > 1 { 0.02 } else { 0.1 };
        let stands_out = lead > least * mean(&others) && lead > range && are_alike;
        stands_out.then(|| lead / means.iter().sum::<f64>())
    }

    /// The share of the phases into which the first rank's lead falls, from how much that varies.
    fn lead_phases(&self) -> f64 {
        let (others, count) = (Self(self.0[1..].to_vec()), self.0.len() as f64 - 1.0);
        let usual = others.phase_means();
        let gaps = |times: &[f64]| {
            times
                .iter()
                .zip(&usual)
                .map(|(time, usual)| time - usual)
                .collect::<Vec<_>>()
        };
        let noise = match &others.0[..] {
            [other] => 2.0 * variance(other),
            all => {
                variance(&all.iter().flat_map(|times| gaps(times)).collect::<Vec<_>>())
                    * (count + 1.0)
                    / (count - 1.0)
            }
        };
        let leads = gaps(&self.0[0]);
        let square = mean(&leads).powi(2);
        // Less than this is the scatter of the estimate.
        if variance(&leads) < 1.5 * noise {
            1.0
        } else {
            share(square, square + variance(&leads) - noise).max(1e-3)
        }
    }

    /// The times over their mean: that of each phase if phases differ, else that of all.
    fn relative(&self) -> Vec<f64> {
        let (means, ranks) = (self.phase_means(), self.0.len() as f64);
        let all = mean(&means);
        if self.effects().1.is_none() {
            return self
                .0
                .iter()
                .flatten()
                .map(|&time| share(time, all))
                .collect();
        }
        // A phase's own mean follows its tasks a little, which hides some of their variance.
        let widening = (ranks / (ranks - 1.0)).sqrt();
        let mut relative = Vec::new();
        let mut due = 0.5;
        for (phase, &own) in means.iter().enumerate() {
            // Long phases weigh more in the run, so they are taken more often.
            due += own / all;
            while due >= 1.0 {
                relative.extend(
                    self.0
                        .iter()
                        .map(|times| (1.0 + (times[phase] / own - 1.0) * widening).max(0.0)),
                );
                due -= 1.0;
            }
        }
        relative
    }
}

impl Class {
    /// The classes of a run, the one with the most work first. `totals` holds each phase's work.
    pub fn all(run: &Run, grid: &Grid, totals: &[f64]) -> Vec<Self> {
        let mut by_site = FxHashMap::<Option<SiteId>, Vec<usize>>::default();
        for (phase, site) in grid
            .sites
            .iter()
            .enumerate()
            .filter(|(phase, _)| totals[*phase] > 0.0)
        {
            by_site.entry(*site).or_default().push(phase);
        }
        let work = |phases: &[usize]| phases.iter().map(|&phase| totals[phase]).sum::<f64>();
        let mut groups = Vec::new();
        for phases in by_site.into_values() {
            let least = IDLE * work(&phases) / phases.len() as f64;
            let (brief, full): (Vec<_>, Vec<_>) =
                phases.into_iter().partition(|&phase| totals[phase] < least);
            groups.extend(
                by_period(full, totals)
                    .into_iter()
                    .chain([brief])
                    .filter(|group| !group.is_empty()),
            );
        }
        groups.sort_by_cached_key(|phases| (std::cmp::Reverse(work(phases).to_bits()), phases[0]));
        if groups.len() > MOST_CLASSES {
            let rest = groups.split_off(MOST_CLASSES).concat();
            groups.push(rest);
        }
        groups
            .iter()
            .map(|phases| Self::new(run, grid, phases, totals))
            .collect()
    }

    pub fn has_lone_busy_rank(&self) -> bool {
        matches!(self.factors[..], [first, second, .., last] if first - second > 2.0 * (second - last))
    }

    fn new(run: &Run, grid: &Grid, phases: &[usize], totals: &[f64]) -> Self {
        let total: f64 = phases.iter().map(|&phase| totals[phase]).sum();
        let mut times = Times::of(grid, phases);
        let means = times.rank_means();
        let little = IDLE * mean(&means);
        let idle: Vec<_> = (0..means.len())
            .filter(|&rank| means[rank] < little)
            .collect();
        let has_idle_rank =
            idle.len() == 1 && (idle[0] == 0 || means.len() > 2 && phases.len() >= FEW_PHASES);
        let slices = (phases.len() < FEW_PHASES)
            .then(|| grid.slices(run, phases[0]))
            .flatten();
        let mut repeats = slices.map(Times);
        if has_idle_rank {
            times.0.remove(idle[0]);
            repeats
                .iter_mut()
                .for_each(|slices| drop(slices.0.remove(idle[0])));
        }
        let lasting = repeats.as_ref().unwrap_or(&times).effects().0;
        let lead = lasting
            .and_then(|_| times.lead())
            .filter(|_| !has_idle_rank)
            .unwrap_or(0.0);
        let (means, workers) = (times.rank_means(), times.0.len());
        let (mut factors, lead_phases) = (
            vec![1.0; workers],
            if lead > 0.0 { times.lead_phases() } else { 1.0 },
        );
        if lead > 0.0 {
            let excess = lead * means.iter().sum::<f64>();
            if workers > 2 || phases.len() > 1 {
                times.0.remove(0);
            } else {
                times.0[0].iter_mut().for_each(|time| *time -= excess);
            }
        } else if let Some(real) = lasting {
            let all = mean(&means);
            factors = means
                .iter()
                .map(|own| 1.0 + real * (own / all - 1.0))
                .collect();
            let ranks = times.0.iter_mut().zip(&factors);
            ranks.for_each(|(times, factor)| {
                times
                    .iter_mut()
                    .for_each(|time| *time = share(*time, *factor))
            });
            // Ranks with next to no work show nothing of how the others' times vary.
            let mut works = factors.iter().map(|&factor| factor > IDLE);
            times.0.retain(|_| works.next() == Some(true));
            factors.sort_by(|a, b| b.total_cmp(a));
        }
        Self {
            phases: phases.len(),
            workers,
            has_idle_rank,
            work: total * (1.0 - lead),
            lead: total * lead,
            lead_phases,
            factors,
            spread: Spread::of(times.relative()),
            concentration: phases
                .iter()
                .map(|&phase| (totals[phase] / total).powi(2))
                .sum(),
        }
    }
}

/// Splits phases that take turns, for traces in which different steps end at the same site.
fn by_period(phases: Vec<usize>, totals: &[f64]) -> Vec<Vec<usize>> {
    const LONGEST: usize = 8;
    let split = |period: usize| {
        (0..period)
            .map(|first| phases[first..].iter().copied().step_by(period).collect())
            .collect::<Vec<Vec<_>>>()
    };
    let scatter = |phases: &[usize]| {
        variance(
            &phases
                .iter()
                .map(|&phase| totals[phase].ln())
                .collect::<Vec<_>>(),
        )
    };
    let (mut best, mut least) = (1, scatter(&phases));
    for period in 2..=LONGEST.min(phases.len() / (2 * FEW_PHASES)) {
        let within = mean(
            &split(period)
                .iter()
                .map(|group| scatter(group))
                .collect::<Vec<_>>(),
        );
        if within < least / 2.0 && least > 1e-4 {
            (best, least) = (period, within);
        }
    }
    split(best)
}
