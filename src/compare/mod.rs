//! Sets runs side by side: what a change did, or what stops the program from scaling.

mod kinship;
mod noise;
pub(crate) mod outline;
pub(crate) mod result;
mod versions;

use std::collections::BTreeSet;

use self::noise::Noise;
use self::outline::{Outline, Rows};
pub use self::result::Comparison;
use self::result::{Change, ComparedRun};
use self::versions::Repeats;
use crate::predict::{Clock, Options, Predictor};
use crate::wording::units::percent;
use crate::{Error, Result, Run, Scenario};

/// Collects runs of one program, and compares them.
///
/// ```no_run
/// let mut comparer = critpath::Comparer::default();
/// for trace in ["before", "after"] {
///     comparer.add_run(&critpath::Run::open(trace)?)?;
/// }
/// println!("{:?}", comparer.compare()?.changes().next());
/// # Ok::<(), critpath::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Comparer {
    /// Each with the number of its input.
    runs: Vec<(usize, Outline)>,
    pub(crate) predictor: Predictor,
    warnings: Vec<String>,
}

impl Default for Comparer {
    fn default() -> Self {
        Self::new(Options {
            clock: Clock::Wall,
            ..Options::default()
        })
    }
}

fn changes(mut rows: Vec<Rows>, ideal: f64) -> Vec<Change> {
    kinship::pool_unnamed(&mut rows);
    let change = |name: &String| {
        let times_s: Vec<_> = rows
            .iter()
            .map(|run| run.get(name).copied().unwrap_or(0.0))
            .collect();
        let (first_s, last_s) = (times_s[0], times_s[times_s.len() - 1]);
        Change {
            name: name.clone(),
            first_s,
            last_s,
            loss_s: last_s - ideal * first_s,
            times_s,
        }
    };
    let mut changes: Vec<_> = BTreeSet::from_iter(rows.iter().flat_map(Rows::keys))
        .into_iter()
        .map(change)
        .collect();
    changes.sort_by(|a, b| b.loss_s.abs().total_cmp(&a.loss_s.abs()));
    changes
}

impl Comparer {
    pub(crate) fn new(options: Options) -> Self {
        Self {
            runs: Vec::new(),
            predictor: Predictor::new(options),
            warnings: Vec::new(),
        }
    }

    /// Takes the problem to grow with the processors, so that each one's work stays the same.
    pub fn weak(self) -> Self {
        Self {
            predictor: self.predictor.weak(),
            ..self
        }
    }

    /// Adds a run. Only a summary is kept, so the run can be dropped afterwards.
    pub fn add_run(&mut self, run: &Run) -> Result<()> {
        self.add(self.runs.last().map_or(0, |last| last.0 + 1), run)
    }

    /// Adds another run of what was added last.
    pub fn add_repeat(&mut self, run: &Run) -> Result<()> {
        self.add(self.runs.last().map_or(0, |last| last.0), run)
    }

    fn add(&mut self, input: usize, run: &Run) -> Result<()> {
        // A run that nothing can be predicted from can still be compared.
        let is_replayed = run.is_whole()
            && self.predictor.add_run(run).is_ok()
            && self.predictor.has_replayed_the_last();
        let replayed = is_replayed
            .then(|| run.replayed(&Scenario::default().dedicated()))
            .transpose()?;
        let mut outline = Outline::of(replayed.as_ref().map_or(run, |replayed| &replayed.run));
        if is_replayed {
            outline.warnings =
                vec!["its ranks shared cores, so it is replayed with a core for each".to_owned()];
        }
        self.runs.push((input, outline));
        Ok(())
    }

    /// Compares the last run with the first. Runs on different numbers of processors are ordered by those.
    pub fn compare(self) -> Result<Comparison> {
        let Self {
            runs,
            predictor,
            mut warnings,
        } = self;
        let columns = if runs.is_empty() {
            Vec::new()
        } else {
            versions::columns(runs, &mut warnings)
        };
        let [reference, .., latest] = &columns[..] else {
            let cause = "a comparison needs two traces or folders of repeats, or a sweep with two numbers of ranks";
            return Err(Error::Usage(cause.to_owned()));
        };
        let (first, last, weak) = (reference.median(), latest.median(), predictor.options.weak);
        let medians = || columns.iter().map(Repeats::median);
        let objection = columns
            .iter()
            .flat_map(|repeats| &repeats.0)
            .find_map(|run| kinship::objection(first, run));
        let (comparable, scaling) = (objection.is_none(), first.size() != last.size());
        let by_function: Option<Vec<_>> = medians()
            .map(|run| {
                run.by_function
                    .clone()
                    .filter(|_| run.source == first.source)
            })
            .collect();
        let has_functions = by_function.is_some();
        match objection {
            Some(objection) => warnings.push(format!("{objection}; no changes are given")),
            None => warnings.extend(
                medians()
                    .skip(1)
                    .flat_map(|run| kinship::doubts(first, run, has_functions)),
            ),
        }
        for run in medians() {
            let uncounted = run.counters.and_then(|counted| counted.err()).map(|share| {
                format!(
                    "instructions and cycles were counted in only {} of the work, so they are left out",
                    percent(share)
                )
            });
            warnings.extend(
                run.warnings
                    .iter()
                    .chain(&uncounted)
                    .map(|warning| format!("{}: {warning}", run.path.display())),
            );
        }
        warnings.dedup();
        let ideal = if weak {
            1.0
        } else {
            first.processors as f64 / last.processors as f64
        };
        let rows =
            by_function.unwrap_or_else(|| medians().map(|run| run.by_site.clone()).collect());
        Ok(Comparison {
            schema: 1,
            scaling,
            weak,
            comparable,
            runs: columns
                .iter()
                .map(|repeats| ComparedRun::new(repeats, first, weak))
                .collect(),
            changes_by: if has_functions { "function" } else { "site" },
            changes: if comparable {
                changes(rows, ideal)
            } else {
                Vec::new()
            },
            noise: Noise::between(&reference.times(), &latest.times())
                .filter(|_| comparable && !scaling),
            backtest: (comparable && scaling)
                .then(|| predictor.backtest())
                .flatten(),
            warnings,
            ideal,
            stacks: [first, last].map(|run| {
                if has_functions {
                    run.stacks.clone()
                } else {
                    Vec::new()
                }
            }),
        })
    }
}
