//! Turns a scenario into the weights of a replay.

use critpath_trace::Nanos;

use super::Scenario;
use crate::replay::network::{FittedNetwork, MeasuredNetwork, NetworkChange};
use crate::replay::target::Selection;
use crate::replay::threads::count::ThreadModel;
use crate::replay::workload::Workload;
use crate::replay::{Replay, balance, dedicated};
use crate::run::Run;
use crate::warning::Warning;
use crate::wording::units::{bandwidth, counted, duration};
use crate::{Error, Result};

/// A scenario as the weights of a replay, and in words.
pub(super) struct Plan {
    pub replay: Replay,
    pub faster: Vec<(Selection, f64)>,
    pub balanced: Option<Selection>,
    pub changes: Vec<String>,
    pub warnings: Vec<Warning>,
}

impl Run {
    pub(super) fn plan(&self, scenario: &Scenario, has_threads: bool) -> Result<Plan> {
        let (mut changes, mut warnings) = (Vec::new(), Vec::new());
        let mut replay = Replay::of(Workload::measured(self));
        if let Some((count, model)) = scenario
            .threads
            .and_then(|count| Some((count, ThreadModel::new(self)?)))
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
            changes.push(format!(
                "{} is {factor} times as fast",
                selection.describe(self)
            ));
            faster.push((selection, *factor));
        }
        if !faster.is_empty() {
            replay.workload.speed_up(self, &faster);
        }
        let mut balanced = None;
        if let Some(target) = &scenario.balance {
            let selection = target
                .as_ref()
                .map_or(Ok(Selection::Everything), |target| {
                    Selection::new(target, self)
                })?;
            let over = if has_threads {
                replay.even_threads(
                    self,
                    |_| true,
                    |rank| balance::selected_bursts(rank, &selection),
                );
                "the threads in each parallel region"
            } else {
                balance::balance(self, &mut replay, &selection);
                "the ranks in each phase"
            };
            changes.push(format!(
                "{} is spread evenly over {over}",
                selection.describe(self)
            ));
            balanced = Some(selection);
        }
        if scenario.latency_s.is_some() || scenario.bandwidth.is_some() {
            let limit = |rank: usize, call: usize| {
                replay
                    .service_limits
                    .as_ref()
                    .map_or(Nanos::MAX, |all| all[rank].get(call))
            };
            let service = |rank, call, service: Nanos| service.min(limit(rank, call));
            let network = NetworkChange::new(
                MeasuredNetwork::new(self, service),
                scenario.latency_s,
                scenario.bandwidth,
            );
            describe_network(
                scenario,
                &network.from.fit.report,
                &mut changes,
                &mut warnings,
            );
            if scenario.bandwidth.is_some()
                && network.from.fit.unsized_time > 0.03 * self.elapsed_s() * f64::from(self.ranks())
            {
                warnings.push(Warning::CollectivesWithoutSizes);
            }
            replay.network = Some(network);
        }
        if has_threads && !changes.is_empty() {
            replay.loosen_workers(self);
        }
        if !changes.is_empty() && crate::run::farm::master(self).is_some() {
            warnings.push(Warning::ReplayOfAFarm);
        }
        Ok(Plan {
            replay,
            faster,
            balanced,
            changes,
            warnings,
        })
    }

    fn dedicate(&self, replay: &mut Replay) -> Result<Vec<Warning>> {
        if self
            .trace
            .ranks
            .iter()
            .any(|rank| rank.cpu.is_empty() && !rank.lanes.is_empty())
        {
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
        let sleep = (on_core < 0.9).then_some(Warning::ReplayDropsSleep { on_core });
        Ok(sleep
            .into_iter()
            .chain(dedicated::warning_of_short_bursts(self))
            .collect())
    }
}

fn describe_network(
    scenario: &Scenario,
    fitted: &FittedNetwork,
    changes: &mut Vec<String>,
    warnings: &mut Vec<Warning>,
) {
    let rate = |rate: Option<f64>| {
        rate.filter(|rate| rate.is_finite())
            .map_or("unlimited".to_owned(), bandwidth)
    };
    if let Some(latency) = scenario.latency_s {
        changes.push(format!(
            "the latency is {} (fitted to the trace: {})",
            duration(latency),
            duration(fitted.latency_s)
        ));
    }
    if scenario.bandwidth.is_some() {
        let (new, old) = (rate(scenario.bandwidth), rate(fitted.bandwidth_bytes_per_s));
        changes.push(format!(
            "the bandwidth is {new} (fitted to the trace: {old})"
        ));
    }
    if fitted.samples == 0 {
        warnings.push(Warning::NoNetworkToFit);
    } else if !fitted.separable {
        warnings.push(Warning::MessagesOfOneSize {
            is_put_down_to_bandwidth: fitted.bandwidth_bytes_per_s.is_some(),
        });
    }
}
