//! Replays a run with something changed.
//!
//! Messages keep their partners and collectives their order, so a replay cannot show a program adapting,
//! as a task farm would by giving a faster worker more tasks.

mod plan;
mod scenario;

use std::ops::Deref;

use critpath_trace::{MAX_TIME, Nanos, Trace};
use serde::Serialize;

use self::plan::Plan;
pub use self::scenario::Scenario;
use crate::graph::Retimed;
use crate::measure::path::CriticalPath;
use crate::partition::Partition;
use crate::replay::network::FittedNetwork;
use crate::replay::refit::refit;
use crate::replay::target::{Selection, Target};
use crate::run::{Run, Window, seconds};
use crate::warning::Warning;
use crate::wording::Worded;
use crate::{Error, Result};

/// What a replay predicts. It serialises to the JSON of `critpath whatif`.
#[derive(Clone, Debug, Serialize)]
pub struct WhatIf {
    schema: u32,
    pub(crate) elapsed_s: f64,
    pub(crate) predicted_s: f64,
    pub(crate) changes: Vec<String>,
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
    pub elapsed: Nanos,
    pub changes: Vec<String>,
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
        let (elapsed_s, of_trace) = (self.elapsed_s(), self.warnings.to_vec());
        let Replayed {
            run,
            elapsed,
            changes,
            network,
            warnings,
        } = self.replayed(scenario)?;
        let critical_path = CriticalPath::of(run.in_detail());
        let warnings = [of_trace, warnings, critical_path.warnings().collect()]
            .concat()
            .into();
        Ok(WhatIf {
            schema: 1,
            elapsed_s,
            predicted_s: seconds(elapsed),
            changes,
            network,
            critical_path,
            warnings,
        })
    }

    /// With threads, each stage replays the view that it concerns, and the next starts from its result.
    fn replayed(mut self, scenario: &Scenario) -> Result<Replayed> {
        scenario.check()?;
        let threads = match &mut self {
            Self::Lent(run) => run.threads.as_deref().map(Self::Lent),
            Self::Given(run) => run.threads.take().map(Self::Given),
        };
        let Some(threads) = threads else {
            let cause = "--threads needs OpenMP regions, and the trace has none";
            return if scenario.threads.is_some() {
                Err(Error::at(&self.path, cause))
            } else {
                self.replayed_view(scenario, false)
            };
        };
        drop(self);
        let first = threads.replayed_view(scenario, true)?;
        // A place inside a parallel region is none that ranks could share.
        let is_of_ranks = |target: &Option<Target>| {
            target
                .as_ref()
                .is_none_or(|it| Selection::new(it, &first.run).is_ok())
        };
        let balance = scenario
            .balance
            .clone()
            .filter(|target| first.run.ranks() > 1 && is_of_ranks(target));
        if balance.is_none() && scenario.threads.is_none() {
            return Ok(first);
        }
        let rest = Scenario {
            balance,
            threads: scenario.threads,
            ..Scenario::default()
        };
        let Replayed {
            run,
            elapsed,
            changes,
            ..
        } = Self::Given(first.run.into()).replayed_view(&rest, false)?;
        Ok(Replayed {
            run,
            elapsed,
            changes: [first.changes, changes].concat(),
            ..first
        })
    }

    fn replayed_view(self, scenario: &Scenario, has_threads: bool) -> Result<Replayed> {
        let Plan {
            replay,
            faster,
            balanced,
            changes,
            warnings,
        } = self.plan(scenario, has_threads)?;
        let network = replay
            .network
            .as_ref()
            .map(|network| network.from.fit.report);
        let mut retimed = Retimed::new(&self.trace, replay);
        let (end, _) = self.graph.sweep(&self.trace, &self.partition, &mut retimed);
        if end >= MAX_TIME {
            return Err(Error::Usage(
                "with these changes the run would take more than a century".to_owned(),
            ));
        }
        let (path, elapsed) = (self.path.clone(), end - self.span.start);
        let mut trace = self.into_trace();
        for (index, rank) in trace.ranks.iter_mut().enumerate() {
            let old = rank.clone();
            retimed.apply(index, rank);
            refit(rank, &old, &faster, balanced.as_ref());
            rank.absences.retain(|_| !scenario.dedicated);
        }
        drop(retimed);
        trace.info.ends_at_finalize = false;
        let run = Run::new(&path, trace, Window::default(), Partition::new(None))?;
        Ok(Replayed {
            run,
            elapsed,
            changes,
            network,
            warnings,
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
