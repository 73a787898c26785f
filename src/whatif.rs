//! Replays a run with something changed.
//!
//! Messages keep their partners and collectives their order, so a replay cannot show a program adapting,
//! as a task farm would by giving a faster worker more tasks.

use std::ops::Deref;

use critpath_trace::{MAX_TIME, Nanos, Trace};
use serde::Serialize;

use crate::graph::Retimed;
use crate::measure::path::CriticalPath;
use crate::partition::Partition;
use crate::replay::network::{FittedNetwork, MeasuredNetwork, NetworkChange};
use crate::replay::refit::refit;
use crate::replay::target::{Selection, Target};
use crate::replay::threads::count::ThreadModel;
use crate::replay::workload::Workload;
use crate::replay::{Replay, balance, dedicated};
use crate::run::{Run, Window, seconds};
use crate::wording::units::{bandwidth, counted, duration, percent};
use crate::{Error, Result};

/// Changes to try on a run. They combine: CPU times first, then faster work, then balance, then threads.
#[derive(Clone, Debug, Default)]
pub struct Scenario {
    faster: Vec<(Target, f64)>,
    balance: Option<Option<Target>>,
    latency_s: Option<f64>,
    bandwidth: Option<f64>,
    dedicated: bool,
    threads: Option<u32>,
}

impl Scenario {
    /// Makes work `factor` times as fast. Below 1 it becomes slower.
    pub fn faster(mut self, target: Target, factor: f64) -> Self {
        self.faster.push((target, factor));
        self
    }

    /// Spreads all work, or a target's, evenly over the threads of each parallel region and over the ranks in each phase.
    pub fn balanced(self, target: Option<Target>) -> Self {
        Self { balance: Some(target), ..self }
    }

    /// Gives the network another latency, in seconds.
    pub fn latency_s(self, latency_s: f64) -> Self {
        Self { latency_s: Some(latency_s), ..self }
    }

    /// Gives the network another bandwidth, in bytes a second.
    pub fn bandwidth(self, bytes_per_s: f64) -> Self {
        Self { bandwidth: Some(bytes_per_s), ..self }
    }

    /// Gives every rank a core of its own. The trace must have CPU times.
    pub fn dedicated(self) -> Self {
        Self { dedicated: true, ..self }
    }

    /// Runs the OpenMP regions on this many threads for each rank, with a core for each.
    pub fn threads(self, count: u32) -> Self {
        Self { threads: Some(count), ..self }
    }

    fn check(&self) -> Result<()> {
        if self.threads == Some(0) {
            return Err(Error::Usage("the number of threads must be 1 or more".to_owned()));
        }
        let mut values = self.faster.iter().map(|(_, factor)| *factor).chain(self.bandwidth);
        if let Some(value) = values.find(|value| value.is_nan() || *value <= 0.0) {
            return Err(Error::Usage(format!("a speed factor or a bandwidth must be above 0, not {value}")));
        }
        match self.latency_s.filter(|latency| !(0.0..f64::INFINITY).contains(latency)) {
            Some(latency) => {
                Err(Error::Usage(format!("a latency must be finite and 0 or more, not {latency}")))
            }
            None => Ok(()),
        }
    }
}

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
    pub(crate) warnings: Vec<String>,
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
        &self.warnings
    }
}

/// A run as a scenario changed it.
pub(crate) struct Replayed {
    pub run: Run,
    pub elapsed: Nanos,
    pub changes: Vec<String>,
    pub network: Option<FittedNetwork>,
    pub warnings: Vec<String>,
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
        let (elapsed_s, of_trace) = (self.elapsed_s(), self.warnings.clone());
        let Replayed { run, elapsed, changes, network, warnings } = self.replayed(scenario)?;
        let critical_path = CriticalPath::of(run.in_detail());
        let warnings = [of_trace, warnings, critical_path.warnings().collect()].concat();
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
        let is_of_ranks =
            |target: &Option<Target>| target.as_ref().is_none_or(|it| Selection::new(it, &first.run).is_ok());
        let balance = scenario.balance.clone().filter(|target| first.run.ranks() > 1 && is_of_ranks(target));
        if balance.is_none() && scenario.threads.is_none() {
            return Ok(first);
        }
        let rest = Scenario { balance, threads: scenario.threads, ..Scenario::default() };
        let Replayed { run, elapsed, changes, .. } =
            Self::Given(first.run.into()).replayed_view(&rest, false)?;
        Ok(Replayed { run, elapsed, changes: [first.changes, changes].concat(), ..first })
    }

    fn replayed_view(self, scenario: &Scenario, has_threads: bool) -> Result<Replayed> {
        let Plan { replay, faster, balanced, changes, warnings } = self.plan(scenario, has_threads)?;
        let network = replay.network.as_ref().map(|network| network.from.fit.report);
        let mut retimed = Retimed::new(&self.trace, replay);
        let (end, _) = self.graph.sweep(&self.trace, &self.partition, &mut retimed);
        if end >= MAX_TIME {
            return Err(Error::Usage("with these changes the run would take more than a century".to_owned()));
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
        Ok(Replayed { run, elapsed, changes, network, warnings })
    }

    fn into_trace(self) -> Trace {
        match self {
            Self::Lent(run) => run.trace.clone(),
            Self::Given(run) => run.trace,
        }
    }
}

/// A scenario as the weights of a replay, and in words.
struct Plan {
    replay: Replay,
    faster: Vec<(Selection, f64)>,
    balanced: Option<Selection>,
    changes: Vec<String>,
    warnings: Vec<String>,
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

    fn plan(&self, scenario: &Scenario, has_threads: bool) -> Result<Plan> {
        let (mut changes, mut warnings) = (Vec::new(), Vec::new());
        let mut replay = Replay::of(Workload::measured(self));
        if let Some((count, model)) =
            scenario.threads.and_then(|count| Some((count, ThreadModel::new(self)?)))
        {
            replay.workload = model.workload(Some(count));
            changes.push(format!(
                "each rank has {} with a core of its own, and they do not slow each other",
                counted(count.into(), "thread")
            ));
        }
        if scenario.dedicated {
            warnings.extend(self.dedicate(&mut replay)?);
            changes.push("every rank has a core of its own".to_owned());
        }
        let mut faster = Vec::new();
        for (target, factor) in &scenario.faster {
            let selection = Selection::new(target, self)?;
            changes.push(format!("{} is {factor} times as fast", selection.describe(self)));
            faster.push((selection, *factor));
        }
        if !faster.is_empty() {
            replay.workload.speed_up(self, &faster);
        }
        let mut balanced = None;
        if let Some(target) = &scenario.balance {
            let selection =
                target.as_ref().map_or(Ok(Selection::Everything), |target| Selection::new(target, self))?;
            let over = if has_threads {
                replay.even_threads(self, |_| true, |rank| balance::selected_bursts(rank, &selection));
                "the threads in each parallel region"
            } else {
                balance::balance(self, &mut replay, &selection);
                "the ranks in each phase"
            };
            changes.push(format!("{} is spread evenly over {over}", selection.describe(self)));
            balanced = Some(selection);
        }
        if scenario.latency_s.is_some() || scenario.bandwidth.is_some() {
            let limit = |rank: usize, call: usize| {
                replay.service_limits.as_ref().map_or(Nanos::MAX, |all| all[rank].get(call))
            };
            let service = |rank, call, service: Nanos| service.min(limit(rank, call));
            let network = NetworkChange::new(
                MeasuredNetwork::new(self, service),
                scenario.latency_s,
                scenario.bandwidth,
            );
            describe_network(scenario, &network.from.fit.report, &mut changes, &mut warnings);
            if scenario.bandwidth.is_some()
                && network.from.fit.unsized_time > 0.03 * self.elapsed_s() * f64::from(self.ranks())
            {
                warnings.push("the trace gives no sizes for collectives that take much of its time, so the bandwidth does not change those".to_owned());
            }
            replay.network = Some(network);
        }
        if has_threads && !changes.is_empty() {
            replay.loosen_workers(self);
        }
        if !changes.is_empty() && crate::run::farm::master(self).is_some() {
            warnings.push(
                "the run looks like a task farm; a replay keeps every task on the rank where it ran, so a farm that hands \
                 tasks to whoever is free may do better"
                    .to_owned(),
            );
        }
        Ok(Plan { replay, faster, balanced, changes, warnings })
    }

    fn dedicate(&self, replay: &mut Replay) -> Result<Vec<String>> {
        if self.trace.ranks.iter().any(|rank| rank.cpu.is_empty() && !rank.lanes.is_empty()) {
            return Err(Error::at(
                &self.path,
                "--dedicated needs CPU times; record the run with `critpath record --cpu-time`",
            ));
        }
        let wall = replay.workload.total();
        replay.workload.use_cpu_times(self);
        replay.service_limits = Some(dedicated::service_limits(self));
        replay.common_start = Some(self.span.start);
        let on_core = replay.workload.total() / wall;
        let sleep = (on_core < 0.9).then(|| {
            format!(
                "the ranks were on a core for {} of their work; the replay drops the rest, which is right for time lost \
                 to other processes but not for sleeping or waiting on files",
                percent(on_core)
            )
        });
        Ok(sleep.into_iter().chain(dedicated::warning_of_short_bursts(self)).collect())
    }
}

fn describe_network(
    scenario: &Scenario,
    fitted: &FittedNetwork,
    changes: &mut Vec<String>,
    warnings: &mut Vec<String>,
) {
    let rate =
        |rate: Option<f64>| rate.filter(|rate| rate.is_finite()).map_or("unlimited".to_owned(), bandwidth);
    if let Some(latency) = scenario.latency_s {
        changes.push(format!(
            "the latency is {} (fitted to the trace: {})",
            duration(latency),
            duration(fitted.latency_s)
        ));
    }
    if scenario.bandwidth.is_some() {
        let (new, old) = (rate(scenario.bandwidth), rate(fitted.bandwidth_bytes_per_s));
        changes.push(format!("the bandwidth is {new} (fitted to the trace: {old})"));
    }
    if fitted.samples == 0 {
        warnings.push("the trace has no messages or collectives that show a network".to_owned());
    } else if !fitted.separable {
        let blamed = if fitted.bandwidth_bytes_per_s.is_some() { "bandwidth" } else { "latency" };
        warnings.push(format!(
            "the messages are all about one size, which cannot tell latency from bandwidth; their time was put down to {blamed}"
        ));
    }
}
