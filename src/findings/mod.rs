//! Turns the causes into a few things to do, ranked by what a replay says each would gain.

mod finding;
mod of_farm;
mod of_threads;
mod overload;
mod solos;
mod suspects;
mod uneven;

use critpath_trace::Nanos;

pub use self::finding::{Finding, FindingKind};
use crate::measure::causes::{Cause, FunctionCause};
use crate::measure::functions::callers::MpiCaller;
use crate::measure::path::CriticalPath;
use crate::measure::totals::Totals;
use crate::replay::Replay;
use crate::replay::balance::Loads;
use crate::replay::target::Selection;
use crate::replay::workload::Workload;
use crate::run::{Run, seconds};
use crate::wording::text::shorten;
use crate::wording::units::percent;

const MOST_FINDINGS: usize = 3;

/// The share of the run that a fix must save to be worth a finding.
const WORTHWHILE: f64 = 0.03;

/// From this share of the run, start-up is a finding.
const START_UP_DOMINATES: f64 = 0.3;

/// The recorder's time passes for the cost of calls, and a wait for a delayed peer multiplies it.
/// So that cost is the program's only if it is this many times as large.
const OVERHEAD_BEYOND_RECORDER: f64 = 3.0;

const LEAST_OF_A_FAILED_RUN_S: f64 = 0.05;

const LONGEST_NAME: usize = 70;

pub struct Evidence<'a> {
    pub run: &'a Run,
    pub totals: &'a Totals,
    pub path: &'a CriticalPath,
}

impl Evidence<'_> {
    pub fn ranked(
        &self,
        findings: Vec<Finding>,
        ideal_length: Nanos,
        causes: (&[Cause], &[FunctionCause]),
        callers: &[MpiCaller],
    ) -> Vec<Finding> {
        let blame = |finding: Finding| match finding.kind {
            FindingKind::Dependency => {
                let ranks = main_causes(causes, &finding);
                finding.blaming(ranks)
            }
            _ => finding,
        };
        let mut findings: Vec<_> = findings.into_iter().map(blame).collect();
        findings.extend(
            self.communication(ideal_length, callers)
                .into_iter()
                .chain(self.start_up()),
        );
        // A job that failed as it started shows nothing of how it runs.
        let has_run = self.run.complete || self.run.elapsed_s() > LEAST_OF_A_FAILED_RUN_S;
        findings.retain(|finding| has_run && self.is_worthwhile(finding.gain_s));
        findings.retain(|finding| !self.may_be_of_recorder(finding));
        findings.sort_by(|a, b| b.gain_s.total_cmp(&a.gain_s));
        findings.truncate(MOST_FINDINGS);
        findings
    }

    fn may_be_of_recorder(&self, finding: &Finding) -> bool {
        let own_s = self.run.recorder_share().unwrap_or(0.0) * self.run.elapsed_s();
        if finding.kind.is_cost_of_calls() {
            finding.gain_s < OVERHEAD_BEYOND_RECORDER * own_s
        } else {
            finding.gain_s < own_s
        }
    }

    fn replayed(&self, workload: Workload) -> Nanos {
        Replay::of(workload).elapsed(self.run)
    }

    /// The run's time with `loads`, which were taken from the `measured` workload, evened out.
    fn evened(&self, loads: &Loads, measured: Workload, selection: &Selection) -> Nanos {
        let run = self.run;
        loads.evened(
            run,
            &mut Replay::of(measured),
            selection,
            run.elapsed(),
            || Workload::measured(run),
        )
    }

    fn gain_s(&self, mended: Nanos) -> f64 {
        self.run.elapsed_s() - seconds(mended)
    }

    /// Completes a finding whose text ends in a fix with what the `mended` run gains.
    fn saving(&self, finding: Finding, mended: Nanos) -> Finding {
        let gain_s = self.gain_s(mended);
        Finding {
            text: format!("{} saves {}", finding.text, self.share(gain_s)),
            gain_s,
            ..finding
        }
    }

    fn is_worthwhile(&self, gain_s: f64) -> bool {
        gain_s > WORTHWHILE * self.run.elapsed_s()
    }

    fn share(&self, time_s: f64) -> String {
        percent(time_s / self.run.elapsed_s())
    }

    /// The ideal replay tells what free calls would gain, apart from start-up and pauses, which it drops too.
    fn communication(&self, ideal_length: Nanos, callers: &[MpiCaller]) -> Option<Finding> {
        let mut calls = self.path.by_site.iter().filter(|site| site.communicates);
        let service_s = calls.clone().map(|site| site.time_s).sum();
        let longest = calls.next().filter(|_| self.is_worthwhile(service_s))?;
        let gain_s =
            self.run.elapsed_s() - (self.path.service_s - service_s) - seconds(ideal_length);
        let mut callers: Vec<_> = callers
            .iter()
            .filter(|_| self.path.functions.are_sampled())
            .collect();
        callers.retain(|it| {
            self.path
                .by_site
                .iter()
                .any(|site| site.communicates && site.site.starts_with(&it.function))
        });
        let leader = callers
            .into_iter()
            .max_by(|a, b| a.on_path_s.total_cmp(&b.on_path_s));
        let (name, time_s) = leader.map_or((longest.site.clone(), longest.time_s), |it| {
            (it.label(), it.on_path_s)
        });
        let text = format!(
            "MPI calls take {} of the path apart from waiting, led by {} at {}; free communication saves {}",
            self.share(service_s),
            shorten(&name, LONGEST_NAME + 20),
            self.share(time_s),
            self.share(gain_s)
        );
        Some(Finding::new(FindingKind::Communication, text, gain_s).at(&longest.site))
    }

    fn start_up(&self) -> Option<Finding> {
        let gain_s = self.path.start_up_s;
        // A run that was cut off may have gone on for any time.
        (self.run.complete && gain_s > START_UP_DOMINATES * self.run.elapsed_s()).then(|| {
            let text = format!(
                "start-up dominates: starting and ending MPI takes {} of the run; record a longer run, or look at the \
                 rest with --from init --to finalize",
                self.share(gain_s)
            );
            Finding::new(FindingKind::StartUp, text, gain_s)
        })
    }
}

/// The ranks whose work in a finding's function, or else at its site, costs at least half as much waiting as any
/// rank's. The costliest comes first.
fn main_causes(
    (by_site, by_function): (&[Cause], &[FunctionCause]),
    finding: &Finding,
) -> Vec<u32> {
    let in_function = by_function
        .iter()
        .filter(|cause| finding.function.as_ref() == Some(&cause.function));
    let mut costs: Vec<_> = in_function
        .map(|cause| (cause.rank, cause.cost_s))
        .collect();
    if costs.is_empty() {
        let at_site = by_site
            .iter()
            .filter(|cause| finding.site.as_ref() == Some(&cause.site));
        costs.extend(at_site.map(|cause| (cause.rank, cause.cost_s)));
    }
    costs
        .iter()
        .take_while(|(_, cost_s)| *cost_s >= costs[0].1 / 2.0)
        .map(|(rank, _)| *rank)
        .collect()
}
