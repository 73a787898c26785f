//! Replays a run with something changed.
//!
//! Messages keep their partners and collectives their order, so a replay cannot show a program adapting,
//! as a task farm would by giving a faster worker more tasks.

mod plan;
mod scenario;

use std::ops::Deref;

use critpath_trace::{MAX_TIME, Nanos, Trace};
use serde::Serialize;

pub use self::plan::Change;
use self::plan::Plan;
pub use self::scenario::Scenario;
use crate::graph::Retimed;
use crate::measure::path::CriticalPath;
use crate::partition::Partition;
use crate::replay::network::FittedNetwork;
use crate::replay::refit::refit;
use crate::replay::target::{Selection, Target};
use crate::run::{Run, View, Window, seconds};
use crate::warning::Warning;
use crate::wording::Worded;
use crate::{Error, Result};

/// What a replay predicts. It serialises to the JSON of `critpath whatif`.
#[derive(Clone, Debug, Serialize)]
pub struct WhatIf {
    schema: u32,
    pub(crate) elapsed_s: f64,
    pub(crate) predicted_s: f64,
    pub(crate) changes: Worded<Change>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) network: Option<FittedNetwork>,
    /// The path that takes over.
    pub(crate) critical_path: CriticalPath,
    pub(crate) warnings: Worded<Warning>,
}

impl WhatIf {
    /// The measured length of the run, in seconds.
    pub fn elapsed_s(&self) -> f64 {
        self.elapsed_s
    }

    /// The length of the run with the changes, in seconds.
    pub fn predicted_s(&self) -> f64 {
        self.predicted_s
    }

    /// Why the prediction may mislead.
    pub fn warnings(&self) -> &[String] {
        self.warnings.sentences()
    }
}

/// A run as a scenario changed it.
pub(crate) struct Replayed {
    pub run: Run,
    /// The view that shows all that is left of it.
    pub view: View,
    pub elapsed: Nanos,
    pub changes: Vec<Change>,
    pub network: Option<FittedNetwork>,
    pub warnings: Vec<Warning>,
}

/// A run to replay. One that is given up needs no copy of its trace, and makes room for the new graph.
enum Original<'a> {
    Lent(&'a Run),
    Given(Box<Run>),
}

impl Deref for Original<'_> {
    type Target = Run;

    fn deref(&self) -> &Run {
        match self {
            Self::Lent(run) => run,
            Self::Given(run) => run,
        }
    }
}

impl Original<'_> {
    fn what_if(self, scenario: &Scenario) -> Result<WhatIf> {
        let elapsed_s = self.elapsed_s();
        let mut warnings = self.warnings.clone();
        let replayed = self.replayed(scenario)?;
        let critical_path = CriticalPath::of(&replayed.run, replayed.view);
        warnings.extend(replayed.warnings);
        warnings.extend(critical_path.warnings());
        Ok(WhatIf {
            schema: 1,
            elapsed_s,
            predicted_s: seconds(replayed.elapsed),
            changes: replayed.changes.into(),
            network: replayed.network,
            critical_path,
            warnings,
        })
    }

    /// With threads, the changes within ranks come first, and those between ranks start from their
    /// result.
    fn replayed(self, scenario: &Scenario) -> Result<Replayed> {
        scenario.check()?;
        if !self.has_threads() {
            let cause = "--threads needs OpenMP regions, and the trace has none";
            return match scenario.threads {
                Some(_) => Err(Error::at(&self.path, cause)),
                None => self.replayed_in(View::Ranks, scenario),
            };
        }
        let first = self.replayed_in(View::Lanes, scenario)?;
        // A place inside a parallel region is none that ranks could share.
        let is_of_ranks = |target: &Target| Selection::new(target, &first.run, View::Ranks).is_ok();
        let balance = scenario.balance.clone();
        let balance = balance.filter(|it| first.run.ranks() > 1 && it.iter().all(is_of_ranks));
        if balance.is_none() && scenario.threads.is_none() {
            return Ok(first);
        }
        let rest = Scenario {
            balance,
            threads: scenario.threads,
            ..Scenario::default()
        };
        let second = Self::Given(first.run.into()).replayed_in(View::Ranks, &rest)?;
        Ok(Replayed {
            changes: [first.changes, second.changes].concat(),
            network: first.network,
            warnings: first.warnings,
            ..second
        })
    }

    fn replayed_in(self, view: View, scenario: &Scenario) -> Result<Replayed> {
        let plan = Plan::new(&self, scenario, view)?;
        let network = plan.network.as_ref().map(|it| it.from.fit.report);
        let mut retimed = Retimed::new(&self.trace, plan.replay.into_timing(&self, plan.network));
        let end = self.sweep_whole(&mut retimed)?;
        if end >= MAX_TIME {
            let cause = "with these changes the run would take more than a century";
            return Err(Error::Usage(cause.to_owned()));
        }
        // Hidden teams took no time in the replay, unless they call MPI.
        let view = if self.teams_call_mpi {
            self.detail
        } else {
            view
        };
        let path = self.path.clone();
        let elapsed = end - self.span.start;
        let mut trace = self.into_trace();
        for (index, rank) in trace.ranks.iter_mut().enumerate() {
            let old = rank.clone();
            retimed.apply(index, rank);
            refit(rank, &old, &plan.faster, plan.balanced.as_ref());
            rank.absences.retain(|_| !scenario.dedicated);
            if view == View::Ranks {
                rank.thread_calls
                    .iter_mut()
                    .for_each(|stay| stay.needs = None);
            }
        }
        drop(retimed);
        trace.info.ends_at_finalize = false;
        Ok(Replayed {
            run: Run::new(&path, trace, Window::default(), Partition::new(None))?,
            view,
            elapsed,
            changes: plan.changes,
            network,
            warnings: plan.warnings,
        })
    }

    fn into_trace(self) -> Trace {
        match self {
            Self::Lent(run) => run.trace.clone(),
            Self::Given(run) => run.trace,
        }
    }
}

impl Run {
    /// Replays the run under a scenario. With no changes it gives the measured time.
    pub fn what_if(&self, scenario: &Scenario) -> Result<WhatIf> {
        Original::Lent(self).what_if(scenario)
    }

    pub(crate) fn into_what_if(self, scenario: &Scenario) -> Result<WhatIf> {
        Original::Given(self.into()).what_if(scenario)
    }

    pub(crate) fn replayed(&self, scenario: &Scenario) -> Result<Replayed> {
        Original::Lent(self).replayed(scenario)
    }
}
