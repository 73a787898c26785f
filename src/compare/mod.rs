//! Sets runs side by side: what a change did, or what stops the program from scaling.

pub(crate) mod caveat;
mod kinship;
mod noise;
pub(crate) mod outline;
pub(crate) mod result;
pub(crate) mod rows;
mod versions;

use std::collections::BTreeSet;

use self::caveat::{Caveat, Flaw};
use self::noise::Noise;
use self::outline::Outline;
pub use self::result::Comparison;
use self::result::{Change, ChangesBy, ComparedRun};
use self::rows::{Row, Rows, pool_unnamed};
use self::versions::Repeats;
use crate::predict::{Clock, Options, Predictor};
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
    pool_unnamed(&mut rows);
    let change = |row: &Row| {
        let times_s: Vec<_> = rows
            .iter()
            .map(|run| run.get(row).copied().unwrap_or(0.0))
            .collect();
        let (first_s, last_s) = (times_s[0], times_s[times_s.len() - 1]);
        Change {
            name: row.to_string(),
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
    changes.sort_by(|a, b| {
        let by_size = b.loss_s.abs().total_cmp(&a.loss_s.abs());
        by_size.then_with(|| a.name.cmp(&b.name))
    });
    changes
}

fn flaws_of(run: &Outline) -> impl Iterator<Item = Caveat> {
    let mut flaws = run.flaws.clone();
    if let Some(Err(share)) = run.counters {
        flaws.push(Flaw::PartlyCounted { share });
    }
    flaws.into_iter().map(|flaw| Caveat::OfTrace {
        path: run.path.clone(),
        flaw,
    })
}

impl Comparer {
    pub(crate) fn new(options: Options) -> Self {
        Self {
            runs: Vec::new(),
            predictor: Predictor::new(options),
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
            outline.flaws = vec![Flaw::Replayed];
        }
        self.runs.push((input, outline));
        Ok(())
    }

    /// Compares the last run with the first. Runs on different numbers of processors are ordered by those.
    pub fn compare(self) -> Result<Comparison> {
        let Self { runs, predictor } = self;
        let mut warnings = Vec::new();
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
            Some(objection) => warnings.push(Caveat::Incomparable(objection)),
            None => warnings.extend(
                medians()
                    .skip(1)
                    .flat_map(|run| kinship::doubts(first, run, has_functions)),
            ),
        }
        warnings.extend(medians().flat_map(flaws_of));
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
            changes_by: if has_functions {
                ChangesBy::Function
            } else {
                ChangesBy::Site
            },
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
            warnings: warnings.into(),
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
