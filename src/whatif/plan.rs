//! Turns a scenario into the weights of a replay.

use super::Scenario;
use crate::measure::totals::Totals;
use crate::replay::balance::{Balancer, selected_bursts};
use crate::replay::network::{MeasuredNetwork, NetworkChange};
use crate::replay::target::{SelectedWork, Selection, Target};
use crate::replay::threads::count::ThreadModel;
use crate::replay::workload::{Faster, SpeedUp, Workload};
use crate::replay::{Replay, dedicated};
use crate::run::{Run, View, farm};
use crate::warning::Warning;
use crate::{Error, Result};

/// A replay of CPU times that drops more than the rest of the work may be dropping sleep.
const MOSTLY_ON_CORE: f64 = 0.9;
/// Collectives without sizes matter from this share of the ranks' time.
const NOTABLE_SHARE: f64 = 0.03;

/// One thing that a replay does otherwise than the run.
#[derive(Clone, Debug)]
pub enum Change {
    Threads(u32),
    Dedicated,
    Faster {
        work: SelectedWork,
        factor: f64,
    },
    BalancedOverThreads(SelectedWork),
    BalancedOverRanks(SelectedWork),
    Latency {
        new_s: f64,
        fitted_s: f64,
    },
    /// In bytes a second.
    Bandwidth {
        new: f64,
        fitted: Option<f64>,
    },
}

pub(super) struct Plan {
    pub replay: Replay,
    pub network: Option<NetworkChange>,
    pub faster: Vec<Faster>,
    pub balanced: Option<Selection>,
    pub changes: Vec<Change>,
    pub warnings: Vec<Warning>,
}

impl Plan {
    /// The number of threads is changed only in the view of the ranks.
    pub fn new(run: &Run, scenario: &Scenario, view: View) -> Result<Self> {
        let mut plan = Self {
            replay: Replay::of(Workload::measured(run, view)),
            network: None,
            faster: Vec::new(),
            balanced: None,
            changes: Vec::new(),
            warnings: Vec::new(),
        };
        if let (Some(count), View::Ranks) = (scenario.threads, view)
            && let Some(model) = ThreadModel::new(run)
        {
            plan.replay.workload = model.workload(Some(count));
            plan.changes.push(Change::Threads(count));
        }
        if scenario.dedicated {
            plan.dedicate(run)?;
        }
        if !scenario.faster.is_empty() {
            plan.speed_up(run, &scenario.faster)?;
        }
        if let Some(target) = &scenario.balance {
            plan.balance(run, target.as_ref())?;
        }
        if scenario.latency_s.is_some() || scenario.bandwidth.is_some() {
            plan.change_network(run, scenario);
        }
        if !plan.changes.is_empty() {
            if view == View::Lanes {
                plan.replay.loosen_workers(run);
            }
            if farm::master(run).is_some() {
                plan.warnings.push(Warning::ReplayOfAFarm);
            }
        }
        Ok(plan)
    }

    fn view(&self) -> View {
        self.replay.workload.view
    }

    fn dedicate(&mut self, run: &Run) -> Result<()> {
        let mut ranks = run.trace.ranks.iter();
        if ranks.any(|rank| rank.cpu.is_empty() && !rank.lanes.is_empty()) {
            let cause =
                "--dedicated needs CPU times; record the run with `critpath record --cpu-time`";
            return Err(Error::at(&run.path, cause));
        }
        let Replay { workload, rules } = &mut self.replay;
        let wall = workload.total();
        workload.use_cpu_times(run);
        rules.service_limits = Some(dedicated::service_limits(run));
        rules.common_start = Some(run.span.start);
        let on_core = workload.total() / wall;
        if on_core < MOSTLY_ON_CORE {
            self.warnings.push(Warning::ReplayDropsSleep { on_core });
        }
        self.warnings
            .extend(dedicated::warning_of_short_bursts(run));
        self.changes.push(Change::Dedicated);
        Ok(())
    }

    fn speed_up(&mut self, run: &Run, targets: &[(Target, f64)]) -> Result<()> {
        for &(ref target, factor) in targets {
            let selection = Selection::new(target, run, self.view())?;
            let work = selection.named(run);
            self.changes.push(Change::Faster { work, factor });
            self.faster.push(Faster {
                selection,
                speed: factor,
            });
        }
        SpeedUp::new(run, &self.faster).apply(run, &run.graph.whole, &mut self.replay.workload);
        Ok(())
    }

    fn balance(&mut self, run: &Run, target: Option<&Target>) -> Result<()> {
        let view = self.view();
        let selection = match target {
            Some(target) => Selection::new(target, run, view)?,
            None => Selection::Everything,
        };
        let work = selection.named(run);
        if view == View::Lanes {
            let selected = |rank: &_| selected_bursts(rank, view, &selection);
            self.replay.even_threads(run, |_| true, selected);
            self.changes.push(Change::BalancedOverThreads(work));
        } else {
            let balancer = match self.changes.is_empty() {
                true => Balancer::new(run),
                false => Balancer::after(run, &self.replay),
            };
            let mut best = balancer.evened(&selection, &balancer.loads(&selection));
            if target.is_none() {
                best = balancer.or_site_by_site(best, &Totals::new(run, view));
            }
            best.way.apply(run, &mut self.replay.workload);
            self.changes.push(Change::BalancedOverRanks(work));
        }
        self.balanced = Some(selection);
        Ok(())
    }

    fn change_network(&mut self, run: &Run, scenario: &Scenario) {
        let rules = &self.replay.rules;
        let measured =
            MeasuredNetwork::new(run, |rank, call, time| rules.limited(rank, call, time));
        let fitted = &measured.fit.report;
        if let Some(new_s) = scenario.latency_s {
            let fitted_s = fitted.latency_s;
            self.changes.push(Change::Latency { new_s, fitted_s });
        }
        if let Some(new) = scenario.bandwidth {
            let fitted = fitted.bandwidth_bytes_per_s;
            self.changes.push(Change::Bandwidth { new, fitted });
        }
        if fitted.samples == 0 {
            self.warnings.push(Warning::NoNetworkToFit);
        } else if !fitted.separable {
            self.warnings.push(Warning::MessagesOfOneSize {
                is_put_down_to_bandwidth: fitted.bandwidth_bytes_per_s.is_some(),
            });
        }
        let time_of_ranks_s = run.elapsed_s() * f64::from(run.ranks());
        let lacks_sizes = measured.fit.unsized_time > NOTABLE_SHARE * time_of_ranks_s;
        if scenario.bandwidth.is_some() && lacks_sizes {
            self.warnings.push(Warning::CollectivesWithoutSizes);
        }
        let network = NetworkChange::new(measured, scenario.latency_s, scenario.bandwidth);
        self.network = Some(network);
    }
}
