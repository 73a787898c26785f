//! Predicts how a program scales, from traces of small runs and from tables of timings.
//!
//! `measure` reduces each trace to its structure, each model in `model` turns such measurements into a
//! curve, and `contest` tests the models and picks one. What a prediction has to say is typed: see
//! `assumption` and `caveat`.

pub(crate) mod assumption;
pub(crate) mod backtest;
pub(crate) mod caveat;
mod checks;
mod contest;
mod evidence;
mod measure;
mod model;
mod pool;
pub(crate) mod result;
mod scaling;
mod splits;
mod spread;
mod statistics;
mod tasks;
#[cfg(test)]
mod tests;
mod trend;
pub(crate) mod unit;

use critpath_trace::MAX_RANKS;

use self::assumption::{Assumption, OfInput, OfThreads};
use self::caveat::{Caveat, Flaw, OfAnswer};
use self::contest::{Entrant, Skipped};
use self::evidence::Evidence;
pub(crate) use self::measure::Clock;
use self::measure::Measurement;
pub(crate) use self::measure::pattern::Pattern;
use self::model::shared::SharedMachines;
use self::model::threads::ByThreads;
pub(crate) use self::model::{Cause, ModelName, Part, Skip};
use self::pool::Pool;
use self::result::{Baseline, Bounds, Efficient, Measured, ModelReport, TaskSample, named};
pub use self::result::{PredictedPoint, Prediction};
use self::scaling::{Scaling, ladder};
pub(crate) use self::trend::{Course, Expected};
use self::unit::InUnit;
use crate::wording::Worded;
use crate::{Error, Result, Run};

/// The peak is sought up to this many times the largest run, but not much beyond `FAR` ranks.
const HORIZON: u32 = 1024;
const FAR: u32 = 1 << 16;

/// What to predict, and for what machines.
#[derive(Clone, Debug, Default)]
pub(crate) struct Options {
    /// Empty for doublings up to where the runs can be trusted.
    pub ranks: Vec<u32>,
    /// For each rank. With `cores`, every split of those into ranks and threads is predicted.
    pub threads: Vec<u32>,
    pub cores: Option<u32>,
    /// The runs' threads stand where ranks usually do.
    pub counts_threads: bool,
    pub weak: bool,
    pub efficiency: Option<f64>,
    pub clock: Clock,
    /// The times are the inverses of throughputs.
    pub is_throughput: bool,
    /// The machines stay as busy as the trace shows them.
    pub shared: bool,
    pub owner_loads: Vec<f64>,
    pub owner_job_s: Option<f64>,
    pub owner_cv: Option<f64>,
    pub arrival_rate: Option<f64>,
    pub max_wait_s: Option<f64>,
}

impl Options {
    fn is_shared(&self) -> bool {
        self.shared || !self.owner_loads.is_empty()
    }
}

/// Collects runs of one program, and predicts its time on other numbers of ranks.
///
/// ```
/// let mut predictor = critpath::Predictor::default().ranks([16]);
/// for (ranks, elapsed_s) in [(1, 100.0), (2, 55.0), (4, 32.5)] {
///     predictor.add_timing(ranks, elapsed_s)?;
/// }
/// let prediction = predictor.predict()?;
/// assert!((prediction.points()[0].elapsed_s() - 15.625).abs() < 1e-6);
/// # Ok::<(), critpath::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Predictor {
    pub(crate) options: Options,
    /// By ranks, and then by time.
    runs: Vec<Measurement>,
    /// What reading the inputs had to say.
    pub(crate) assumptions: Vec<Assumption>,
    pub(crate) warnings: Vec<Caveat>,
}

impl Predictor {
    pub(crate) fn new(options: Options) -> Self {
        Self {
            options,
            ..Self::default()
        }
    }

    /// Sets the numbers of ranks to predict. The default is doublings, as far as the runs can be trusted.
    pub fn ranks(mut self, ranks: impl IntoIterator<Item = u32>) -> Self {
        self.options.ranks = ranks.into_iter().collect();
        self
    }

    /// Takes the problem to grow with the ranks, so that each rank's work stays the same.
    pub fn weak(mut self) -> Self {
        self.options.weak = true;
        self
    }

    /// Adds a traced run. Only a summary is kept, so the run can be dropped afterwards.
    pub fn add_run(&mut self, run: &Run) -> Result<()> {
        let measurement = Measurement::of(run, self.options.clock)?;
        if measurement
            .traced
            .as_ref()
            .is_none_or(|traced| traced.work <= 0.0)
        {
            return Err(Error::at(
                &run.path,
                "the trace holds no work outside MPI calls to predict from",
            ));
        }
        self.runs.push(measurement);
        Ok(())
    }

    pub(crate) fn has_replayed_the_last(&self) -> bool {
        self.runs.last().is_some_and(|run| run.is_replayed)
    }

    /// Adds a run of which only the length in seconds is known.
    pub fn add_timing(&mut self, ranks: u32, elapsed_s: f64) -> Result<()> {
        check_ranks(ranks)?;
        if !(1e-100..1e100).contains(&elapsed_s) {
            return Err(Error::Input(format!(
                "a run's time must be above 0 and finite, not {elapsed_s:e}"
            )));
        }
        self.runs.push(Measurement {
            ranks,
            elapsed: elapsed_s,
            is_replayed: false,
            traced: None,
            threads: None,
        });
        Ok(())
    }

    /// Fits every model that the runs allow, and recommends one.
    pub fn predict(mut self) -> Result<Prediction> {
        self.options
            .ranks
            .iter()
            .try_for_each(|&ranks| check_ranks(ranks))?;
        if self.runs.is_empty() {
            return Err(Error::Usage(
                "a prediction needs a trace, or timings at two rank counts".to_owned(),
            ));
        }
        let all_runs = self.runs.clone();
        let usual_threads = self.choose_runs()?;
        self.sort_runs();
        let evidence = Evidence {
            runs: &self.runs,
            options: &self.options,
        };
        let entrants = Entrant::all(evidence);
        let fitted: Vec<_> = entrants.iter().flatten().collect();
        let Some(chosen) = contest::recommend(&evidence, &fitted) else {
            return Err(why_none_fits(&entrants, &self.options));
        };
        let no_answer = || {
            Error::Input(format!(
                "the {} model gives no finite time for these runs",
                chosen.name.key()
            ))
        };
        let mut prediction = assemble(evidence, &entrants, chosen).ok_or_else(no_answer)?;
        let mut assumptions = Worded::from(chosen.fitted.assumptions.clone());
        if self.runs.iter().any(|run| run.is_replayed) {
            assumptions.push(Assumption::Input(OfInput::Replayed));
        }
        if let Some((usual, model)) = usual_threads.zip(ByThreads::of(&all_runs, self.options.weak))
        {
            let scaling = Scaling {
                entrant: chosen,
                evidence,
                baseline: prediction.baseline.elapsed_s,
            };
            let ranks: Vec<_> = prediction
                .prediction
                .iter()
                .map(|point| point.ranks)
                .collect();
            let split = |(ranks, threads)| {
                Some(splits::split(
                    scaling.point(ranks)?,
                    threads,
                    usual,
                    &model,
                    self.options.weak,
                ))
            };
            prediction.splits = splits::wanted(&all_runs, &self.options, &ranks)
                .into_iter()
                .filter_map(split)
                .collect();
            prediction
                .splits
                .sort_by(|a, b| a.elapsed_s.total_cmp(&b.elapsed_s));
            prediction.threads = Some(usual);
            assumptions.push(Assumption::Threads(OfThreads::EachRankHas {
                threads: usual,
            }));
            if !prediction.splits.is_empty() {
                assumptions.extend(model.0.assumptions());
            }
        }
        assumptions.extend(self.assumptions);
        prediction.assumptions = assumptions;

        let mut caveats = self.warnings;
        if self.options.arrival_rate.is_some() && prediction.pool.is_none() {
            caveats.push(Caveat::Answer(OfAnswer::NoPool));
        }
        caveats.extend(checks::caveats(&evidence, chosen, &prediction));
        let unit = prediction.unit();
        let in_unit = |statement| InUnit { statement, unit };
        prediction.warnings = caveats.into_iter().map(in_unit).collect();
        Ok(prediction)
    }

    fn sort_runs(&mut self) {
        self.runs
            .sort_by(|a, b| a.ranks.cmp(&b.ranks).then(a.elapsed.total_cmp(&b.elapsed)));
    }

    /// Keeps the runs that lie on one curve. Returns their threads, if the curve is one of ranks with threads.
    fn choose_runs(&mut self) -> Result<Option<u32>> {
        let (options, usual) = (&mut self.options, splits::usual_threads(&self.runs));
        if usual.is_none() && (options.cores.is_some() || !options.threads.is_empty()) {
            return Err(Error::Input(
                "--threads and --cores need a trace with OpenMP regions".to_owned(),
            ));
        }
        options.counts_threads = splits::is_about_threads(&self.runs, options);
        if !options.counts_threads {
            self.runs.retain(|run| {
                run.threads
                    .as_ref()
                    .is_none_or(|scaling| Some(scaling.threads) == usual)
            });
            return Ok(usual);
        }
        options
            .ranks
            .extend(options.threads.iter().copied().chain(options.cores));
        let mut flaws = Vec::<Flaw>::new();
        for run in &mut self.runs {
            run.ranks = run.threads.as_ref().map_or(1, |scaling| scaling.threads);
            if let Some(traced) = run.traced.take() {
                flaws.extend(traced.flaws);
            }
        }
        flaws.dedup();
        let of_any_trace = |flaw| Caveat::Trace { source: None, flaw };
        self.warnings.extend(flaws.into_iter().map(of_any_trace));
        Ok(None)
    }
}

/// Gives the reason of the model that asks for the least.
fn why_none_fits(entrants: &Entrants, options: &Options) -> Error {
    let wanted = if options.is_shared() {
        ModelName::Nondedicated
    } else {
        ModelName::Amdahl
    };
    let mut skipped = entrants.iter().filter_map(|entrant| entrant.as_ref().err());
    Error::Input(match skipped.find(|skipped| skipped.name == wanted) {
        Some(skipped) => format!("a prediction {}", skipped.why),
        None => "a prediction needs more runs".to_owned(),
    })
}

fn check_ranks(ranks: u32) -> Result<()> {
    let wrong = || {
        Error::Usage(format!(
            "a number of ranks must be from 1 to {MAX_RANKS}, not {ranks}"
        ))
    };
    (1..=MAX_RANKS)
        .contains(&ranks)
        .then_some(())
        .ok_or_else(wrong)
}

fn ordered(counts: impl IntoIterator<Item = u32>) -> Vec<u32> {
    counts
        .into_iter()
        .collect::<std::collections::BTreeSet<_>>()
        .into_iter()
        .collect()
}

type Entrants<'a> = [std::result::Result<Entrant<'a>, Skipped>];

fn assemble<'a>(
    evidence: Evidence<'a>,
    entrants: &'a Entrants<'a>,
    chosen: &'a Entrant<'a>,
) -> Option<Prediction> {
    let (options, medians, largest) = (evidence.options, evidence.medians(), evidence.largest());
    let trusted = (largest * checks::reach(chosen.is_structural)).min(MAX_RANKS);
    let doublings = (0..=trusted.ilog2()).map(|power| 1 << power);
    let doublings = doublings.filter(|&ranks| ranks > largest || medians.len() == 1);
    let usual = || ordered(doublings.chain(medians.iter().map(|(ranks, _)| *ranks)));
    let wanted = if options.ranks.is_empty() {
        usual()
    } else {
        options.ranks.clone()
    };
    let most = wanted.iter().copied().fold(largest, u32::max);
    let steps = (40.0 / f64::from(most).log2()).clamp(1.0, 4.0).floor();
    let plotted = ordered(
        ladder(most, steps)
            .into_iter()
            .chain(wanted.iter().copied())
            .chain([largest]),
    );
    let horizon = largest
        .saturating_mul(HORIZON)
        .min(FAR.max(16 * largest))
        .clamp(most, MAX_RANKS);

    let on_one = medians
        .first()
        .filter(|(ranks, _)| *ranks == 1)
        .map(|(_, time)| *time);
    // Given loads apply to the prediction alone, so speedup is against a rank as free as the measured ones.
    let unloaded = contest::of_structure(&entrants.iter().flatten().collect::<Vec<_>>());
    let alone = unloaded
        .filter(|_| !options.owner_loads.is_empty())
        .unwrap_or(chosen);
    let baseline = Baseline {
        elapsed_s: on_one.or_else(|| alone.time(1))?,
        measured: on_one.is_some(),
    };
    let scaling_of = |entrant| Scaling {
        entrant,
        evidence,
        baseline: baseline.elapsed_s,
    };
    let scaling = scaling_of(chosen);
    let survey = scaling.curve(&ladder(horizon, 2.0));
    let peak = scaling.peak(&survey);
    let measured = |(runs, &(ranks, elapsed_s)): (&[Measurement], &(u32, f64))| {
        let speedup = scaling.speedup_at(ranks, elapsed_s);
        let traced = runs[(runs.len() - 1) / 2].traced.as_ref();
        Some(Measured {
            ranks,
            elapsed_s,
            speedup,
            efficiency: speedup / f64::from(ranks),
            runs_s: runs.iter().map(|run| run.elapsed).collect(),
            replayed: runs.iter().any(|run| run.is_replayed),
            predicted: scaling.point(ranks)?,
            work_s: traced.map(|traced| traced.work),
            simulation: traced.and_then(|traced| traced.simulation.clone()),
        })
    };
    let report = |entrant: &'a std::result::Result<Entrant<'a>, Skipped>| {
        let entrant = match entrant {
            Ok(entrant) => entrant,
            Err(Skipped { name, why }) => {
                return ModelReport::Skipped {
                    name: *name,
                    skipped: why.clone(),
                };
            }
        };
        let Some(points) = scaling_of(entrant).points(&wanted) else {
            return ModelReport::Skipped {
                name: entrant.name,
                skipped: Skip::TooManyStates { ranks: most },
            };
        };
        ModelReport::Fitted {
            name: entrant.name,
            parameters: named(&entrant.fitted.parameters),
            points,
            backtest_error: entrant.backtest_error,
            curve: scaling_of(entrant).curve(&plotted),
        }
    };
    let base = evidence.base();
    let efficiency = options.efficiency.unwrap_or(0.8);
    Some(Prediction {
        schema: 1,
        program: base
            .map(|base| base.traced.program.clone())
            .unwrap_or_default(),
        weak: options.weak,
        counts_threads: options.counts_threads,
        threads: None,
        splits: Vec::new(),
        throughput: options.is_throughput,
        measured: evidence
            .groups()
            .zip(&medians)
            .map(measured)
            .collect::<Option<_>>()?,
        baseline,
        recommended: chosen.name,
        prediction: scaling.points(&wanted)?,
        curve: scaling.points(&plotted)?,
        peak: peak.and_then(|(ranks, _)| scaling.point(ranks)),
        levels_off: peak.is_some_and(|(_, is_level)| is_level),
        limit: wanted.iter().max().and_then(|&ranks| scaling.limit(ranks)),
        // Halfway there, in doublings: most of the doubt grows with the distance from the largest run.
        next_run: (most >= 4 * largest).then(|| largest << (most / largest).ilog2().div_ceil(2)),
        horizon,
        efficient: Efficient {
            efficiency,
            ranks: scaling.last_efficient(&survey, efficiency),
        },
        bounds: base
            .filter(|_| !options.weak)
            .and_then(|base| Bounds::of(base, &plotted)),
        held_out_ranks: evidence.without_largest().map(|_| largest),
        models: entrants.iter().map(report).collect(),
        tasks: base.and_then(TaskSample::of),
        pool: Pool::of(&evidence),
        shared_machines: SharedMachines::of(evidence, most),
        assumptions: Worded::default(),
        warnings: Worded::default(),
    })
}
