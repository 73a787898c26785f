//! What a prediction holds. It serialises to the JSON of `critpath predict`.

use serde::{Serialize, Serializer};

use super::assumption::Assumption;
use super::caveat::{Caveat, Flaw};
use super::measure::Simulation;
use super::model::shared::SharedMachines;
use super::model::{Cause, ModelName, Skip};
use super::pool::Pool;
use super::unit::{InUnit, Unit};
use crate::run::tasks::TaskKind;
use crate::wording::Worded;

/// Measured runs, every model's curve, and the one to trust.
#[derive(Clone, Debug, Serialize)]
pub struct Prediction {
    pub(super) schema: u32,
    pub(crate) program: String,
    /// Whether the problem grows with the ranks. Speedup is then the scaled speedup.
    pub(crate) weak: bool,
    /// Whether the input gave throughputs, whose inverses stand as times.
    pub(crate) throughput: bool,
    /// Whether every `ranks` here is a number of threads, of one rank.
    pub(crate) counts_threads: bool,
    /// Those of each rank in `prediction`, where the runs have any.
    pub(crate) threads: Option<u32>,
    /// The quickest first.
    pub(crate) splits: Vec<Split>,
    pub(crate) measured: Vec<Measured>,
    pub(crate) baseline: Baseline,
    pub(crate) recommended: ModelName,
    pub(crate) prediction: Vec<PredictedPoint>,
    /// The recommended model from one rank to the most that were asked for, densely enough to plot.
    pub(crate) curve: Vec<PredictedPoint>,
    /// Where the speedup is highest, if it stops rising within `horizon` ranks.
    pub(crate) peak: Option<PredictedPoint>,
    /// Whether the speedup stays near that peak from there on.
    pub(crate) levels_off: bool,
    pub(crate) horizon: u32,
    pub(crate) limit: Option<Limit>,
    /// The ranks of the run that would narrow the prediction most.
    pub(crate) next_run: Option<u32>,
    pub(crate) efficient: Efficient,
    pub(crate) bounds: Option<Bounds>,
    /// The number of ranks that each model's `backtest_error` was measured at.
    pub(crate) held_out_ranks: Option<u32>,
    pub(crate) models: Vec<ModelReport>,
    pub(crate) tasks: Option<TaskSample>,
    pub(crate) pool: Option<Pool>,
    pub(crate) shared_machines: Option<SharedMachines>,
    pub(crate) assumptions: Worded<Assumption>,
    pub(crate) warnings: Worded<InUnit<Caveat>>,
}

/// What takes most of the time that more ranks do not divide, on the most ranks that were asked for.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Limit {
    pub what: Cause,
    pub ranks: u32,
    pub share: f64,
    /// The fewest ranks on which it takes half the time, if it does by then.
    pub half_from: Option<u32>,
}

/// The predicted time on some ranks with some threads each.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Split {
    pub ranks: u32,
    pub threads: u32,
    pub elapsed_s: f64,
    pub low_s: f64,
    pub high_s: f64,
}

/// The runs at one number of ranks.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Measured {
    pub ranks: u32,
    /// The median of `runs_s`.
    pub elapsed_s: f64,
    pub speedup: f64,
    pub efficiency: f64,
    pub runs_s: Vec<f64>,
    /// Whether the times are replays with a core for each rank.
    pub replayed: bool,
    pub predicted: PredictedPoint,
    pub work_s: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub simulation: Option<Simulation>,
}

/// The time on one rank, against which all speedups are taken.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Baseline {
    pub elapsed_s: f64,
    pub measured: bool,
}

/// The predicted time on some number of ranks.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct PredictedPoint {
    pub(crate) ranks: u32,
    pub(crate) elapsed_s: f64,
    pub(crate) low_s: f64,
    pub(crate) high_s: f64,
    pub(crate) speedup: f64,
    pub(crate) efficiency: f64,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Efficient {
    pub efficiency: f64,
    /// The most ranks, up to the horizon, that keep that efficiency. None if no number does.
    pub ranks: Option<u32>,
}

/// The bounds of Eager, Zahorjan and Lazowska on the speedup of tasks that are not divided further.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Bounds {
    pub average_parallelism: f64,
    pub of: Parallelism,
    pub points: Vec<Bound>,
}

/// Whose parallelism sets the bounds.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Parallelism {
    /// Those of a simulation's model.
    Events,
    QueuedTasks,
    /// The tasks of a run on so many ranks.
    Ranks(u32),
}

impl Serialize for Parallelism {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Bound {
    pub ranks: u32,
    pub lower: f64,
    pub upper: f64,
}

#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub(crate) enum ModelReport {
    Fitted {
        name: ModelName,
        parameters: serde_json::Map<String, serde_json::Value>,
        points: Vec<PredictedPoint>,
        /// (predicted − measured) / measured on the most ranks, when fitted to the other runs.
        backtest_error: Option<f64>,
        curve: Vec<CurvePoint>,
    },
    Skipped {
        name: ModelName,
        skipped: Skip,
    },
}

#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct CurvePoint {
    pub ranks: u32,
    pub elapsed_s: f64,
    pub speedup: f64,
}

/// The task times of the largest trace, and the standard law that fits them best.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct TaskSample {
    /// Of phases, those of the kind that holds the most work.
    #[serde(serialize_with = "kind_by_key")]
    pub kind: TaskKind,
    pub count: usize,
    pub mean_s: f64,
    pub cv: f64,
    /// Sorted. Evenly spaced quantiles, where there are many tasks.
    pub times_s: Vec<f64>,
    pub law: Option<TaskLaw>,
    pub heavy_tail: bool,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct TaskLaw {
    pub name: &'static str,
    pub parameters: serde_json::Map<String, serde_json::Value>,
    /// The share of the tasks that the law ends within each of `times_s`.
    pub cdf: Vec<f64>,
}

fn kind_by_key<S: Serializer>(kind: &TaskKind, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(kind.key())
}

pub(super) fn named(values: &[(&str, f64)]) -> serde_json::Map<String, serde_json::Value> {
    values
        .iter()
        .map(|&(name, value)| (name.to_owned(), value.into()))
        .collect()
}

impl Prediction {
    pub(crate) fn unit(&self) -> Unit {
        Unit::new(self.counts_threads)
    }

    /// Drops the warnings that ranks shared cores, for a program that is known only to sleep.
    pub(crate) fn excuse_shared_cores(&mut self) {
        self.warnings.retain(|warning| match &warning.statement {
            Caveat::Trace { flaw, .. } => !matches!(flaw, Flaw::Crowded { .. }),
            _ => true,
        });
    }

    /// The name of the model to trust, such as `order_statistics`, `drain` or `usl`.
    pub fn recommended(&self) -> &str {
        self.recommended.key()
    }

    /// What that model predicts, in the order in which the rank counts were asked for.
    pub fn points(&self) -> &[PredictedPoint] {
        &self.prediction
    }

    /// What the prediction rests on, in words.
    pub fn assumptions(&self) -> &[String] {
        self.assumptions.sentences()
    }

    /// Why the prediction may mislead.
    pub fn warnings(&self) -> &[String] {
        self.warnings.sentences()
    }
}

impl PredictedPoint {
    /// The number of ranks.
    pub fn ranks(&self) -> u32 {
        self.ranks
    }

    /// The expected length of the run, in seconds.
    pub fn elapsed_s(&self) -> f64 {
        self.elapsed_s
    }

    /// The 90% interval of that length, in seconds.
    pub fn interval_s(&self) -> (f64, f64) {
        (self.low_s, self.high_s)
    }

    /// The speedup against one rank.
    pub fn speedup(&self) -> f64 {
        self.speedup
    }
}
