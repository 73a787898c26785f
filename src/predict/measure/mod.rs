//! Reduces a run to the little that the models need, so that only one trace is in memory at a time.

pub mod class;
pub mod communication;
mod grid;
mod logical;
pub mod master;
pub mod pattern;
pub mod phased;
pub mod queued;
pub mod threads;

use std::collections::BTreeSet;

pub use self::logical::Simulation;
use self::phased::Phased;
use self::queued::Queued;
use self::threads::ThreadScaling;
use super::caveat::Flaw;
use super::statistics::{share, variance};
use crate::measure::pieces::{Piece, pieces};
use crate::measure::sharing::{self, crowding};
use crate::measure::totals::Totals;
use crate::replay::dedicated::warning_of_short_bursts;
use crate::run::{Run, View, seconds};
use crate::{Result, Scenario};

/// Ranks that used less than this share of their fair part of the cores were asleep, not held off.
const LEAST_BUSY: f64 = 0.25;

const MOST_PIECES: usize = 40;

/// Where the times of a run come from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Clock {
    /// A replay of CPU times where busy ranks outnumbered their cores, and else the wall clock.
    #[default]
    Fitting,
    Wall,
    Replay,
}

/// One run: from a trace, or a row of a table.
#[derive(Clone, Debug)]
pub struct Measurement {
    pub ranks: u32,
    pub elapsed: f64,
    pub is_replayed: bool,
    pub traced: Option<Traced>,
    pub threads: Option<ThreadScaling>,
}

#[derive(Clone, Debug)]
pub struct Traced {
    pub source: String,
    pub program: String,
    /// The functions that it calls, which tell programs apart where their names are unknown.
    pub functions: BTreeSet<String>,
    pub work: f64,
    /// The heaviest parts of the work.
    pub pieces: Vec<Piece>,
    /// The share of the work that computes, and so feels caches, memory and clock rates.
    pub computing: f64,
    pub phased: Phased,
    pub queued: Option<Queued>,
    pub off_core: Option<OffCore>,
    pub simulation: Option<Simulation>,
    pub flaws: Vec<Flaw>,
}

/// The time that work spent off its core, where the ranks did not take it from each other.
#[derive(Clone, Debug)]
pub struct OffCore {
    /// For each rank, its share of the wall time.
    pub loads: Vec<f64>,
    /// The mean length of an owner's job, if those are exponential.
    pub job: f64,
}

impl Measurement {
    pub fn of(run: &Run, clock: Clock) -> Result<Self> {
        let totals = Totals::new(run, View::Ranks);
        let crowd = crowding(
            run.has_threads()
                .then(|| Totals::new(run, View::Lanes))
                .as_ref()
                .unwrap_or(&totals),
        );
        let has_cpu_times = totals.present().all(|rank| rank.cpu.is_some());
        let on_core = share(
            totals.sum(|rank| rank.cpu.unwrap_or(0)) as f64,
            totals.sum(|rank| rank.work) as f64,
        );
        let was_held_off =
            crowd.is_some_and(|(ranks, cores)| on_core >= LEAST_BUSY * cores as f64 / ranks as f64);
        let is_replayed =
            clock == Clock::Replay || (clock == Clock::Fitting && has_cpu_times && was_held_off);
        let replayed = is_replayed
            .then(|| run.replayed(&Scenario::default().dedicated()))
            .transpose()?;
        let timed = replayed.as_ref().map_or(run, |replayed| &replayed.run);

        let mut flaws = Vec::from_iter(run.warnings.iter().cloned().map(Flaw::OfRun));
        if let Some((ranks, cores)) =
            crowd.filter(|_| !is_replayed && (was_held_off || !has_cpu_times))
        {
            flaws.push(Flaw::Crowded {
                ranks,
                cores,
                has_cpu_times,
            });
        } else if crowd.is_none() && !is_replayed {
            flaws.extend(sharing::warning(&totals).map(Flaw::OfRun));
        }
        if !run.is_whole() {
            flaws.push(Flaw::Incomplete);
        }
        let simulation = Simulation::of(run).unwrap_or_else(|flaw| {
            flaws.push(flaw);
            None
        });
        let computing = match totals.present().any(|rank| rank.displaced.is_some()) {
            _ if is_replayed => 1.0,
            true => {
                1.0 - share(
                    totals.sum(|rank| rank.asleep) as f64,
                    totals.sum(|rank| rank.work) as f64,
                )
            }
            false if has_cpu_times => on_core.min(1.0),
            // The wall times of crowded ranks mean something only if those slept.
            false => f64::from(crowd.is_none()),
        };
        let replayed_totals = replayed
            .as_ref()
            .map(|replayed| Totals::new(&replayed.run, View::Ranks));
        if is_replayed {
            flaws.extend(warning_of_short_bursts(run).map(Flaw::OfRun));
        }
        let phased = Phased::of(timed);
        let sites = run
            .trace
            .ranks
            .iter()
            .flat_map(|rank| &rank.sites)
            .filter(|site| site.role.is_call());
        let functions: BTreeSet<_> = sites.map(|site| site.function).collect();
        let traced = Traced {
            source: run.path.display().to_string(),
            program: run.trace.info.program.clone(),
            functions: functions
                .into_iter()
                .map(|name| run.trace.name(name).to_lowercase())
                .collect(),
            work: phased.serial + phased.lead() + phased.parallel(),
            pieces: pieces(timed, replayed_totals.as_ref().unwrap_or(&totals))
                .into_iter()
                .take(MOST_PIECES)
                .collect(),
            computing,
            queued: Queued::of(timed, &phased),
            phased,
            off_core: (has_cpu_times && crowd.is_none() && !is_replayed)
                .then(|| OffCore::of(run, &totals)),
            simulation,
            flaws,
        };
        Ok(Self {
            ranks: run.ranks(),
            elapsed: timed.elapsed_s(),
            is_replayed,
            traced: Some(traced),
            threads: ThreadScaling::of(timed),
        })
    }
}

impl OffCore {
    /// Under an M/M/1 owner with load ρ and jobs of length j, work w is delayed with variance 2ρjw/(1 − ρ)³.
    fn of(run: &Run, totals: &Totals) -> Self {
        let load = |cpu: u64, work: u64| share(work.saturating_sub(cpu) as f64, work as f64);
        let loads: Vec<_> = totals
            .present()
            .map(|rank| load(rank.cpu.unwrap_or(0), rank.work))
            .collect();
        let (mut observed, mut per_job) = (0.0, 0.0);
        for (rank, &load) in run
            .trace
            .ranks
            .iter()
            .filter(|rank| !rank.lanes.is_empty())
            .zip(&loads)
        {
            let free = (1.0 - load).max(1e-6);
            let bursts = View::Ranks.lanes(rank).flat_map(|lane| {
                lane.calls
                    .clone()
                    .map(move |call| (rank.entry(call) - rank.burst_start(lane, call), call))
            });
            let surprises: Vec<_> = bursts
                .map(|(wall, call)| seconds(wall) - seconds(rank.cpu[call].min(wall)) / free)
                .collect();
            observed += variance(&surprises) * surprises.len() as f64;
            per_job +=
                2.0 * load * rank.cpu.iter().map(|&cpu| seconds(cpu)).sum::<f64>() / free.powi(3);
        }
        Self {
            loads,
            job: share(observed, per_job),
        }
    }
}
