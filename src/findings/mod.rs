//! Turns the causes into a few things to do, ranked by what a replay says each would gain.

mod culprit;
mod finding;
mod of_calls;
mod of_farm;
mod of_threads;
mod overload;
mod serial_section;
mod suspects;
mod thresholds;
mod uneven;
mod uneven_regions;

use critpath_trace::Nanos;

pub use self::finding::{Finding, FindingKind, Fix, LeadingCall, Location, Symptom};
use self::thresholds::{
    LEAST_OF_A_FAILED_RUN_S, MOST_FINDINGS, OVERHEAD_BEYOND_RECORDER, SHARES_THE_BLAME, WORTHWHILE,
};
use crate::measure::causes::Causes;
use crate::measure::path::CriticalPath;
use crate::measure::totals::Totals;
use crate::replay::target::Selection;
use crate::replay::workload::{Faster, SpeedUp, Workload};
use crate::run::{Run, seconds};

/// A run in one view.
pub struct Evidence<'a> {
    pub run: &'a Run,
    pub totals: Totals,
    pub path: CriticalPath,
}

impl<'a> Evidence<'a> {
    pub fn new(run: &'a Run, view: crate::run::View) -> Self {
        let totals = Totals::new(run, view);
        let path = CriticalPath::new(run, &totals);
        Self { run, totals, path }
    }

    /// The few of some findings that are worth telling, the greatest gain first.
    pub fn ranked(&self, mut findings: Vec<Finding>, causes: &Causes) -> Vec<Finding> {
        let has_run = self.run.complete || self.run.elapsed_s() > LEAST_OF_A_FAILED_RUN_S;
        findings.retain(|finding| has_run && self.is_worthwhile(finding.gain_s));
        findings.retain(|finding| !self.may_be_of_recorder(finding));
        findings.sort_by(|a, b| b.gain_s.total_cmp(&a.gain_s));
        findings.truncate(MOST_FINDINGS);
        for finding in &mut findings {
            if finding.kind() == FindingKind::Dependency {
                finding.blame(main_causes(causes, finding));
            }
        }
        findings
    }

    fn may_be_of_recorder(&self, finding: &Finding) -> bool {
        let own_s = self.run.recorder_share().unwrap_or(0.0) * self.run.elapsed_s();
        if finding.kind().is_cost_of_calls() {
            finding.gain_s < OVERHEAD_BEYOND_RECORDER * own_s
        } else {
            finding.gain_s < own_s
        }
    }

    /// A finding that names nothing yet.
    fn finding(&self, symptom: Symptom, gain_s: f64) -> Finding {
        Finding {
            symptom,
            location: None,
            rank: None,
            ranks: Vec::new(),
            site: None,
            function: None,
            place: None,
            gain_s,
            gain: self.share(gain_s),
            fix: None,
        }
    }

    /// What a run of the `mended` length gains.
    fn gain_s(&self, mended: Nanos) -> f64 {
        self.run.elapsed_s() - seconds(mended)
    }

    fn gain_of_faster_s(&self, selection: Selection, speed: f64) -> f64 {
        let run = self.run;
        let changes = [Faster { selection, speed }];
        let speed_up = SpeedUp::new(run, &changes);
        self.gain_s(crate::replay::elapsed_with(run, |slab| {
            let mut workload = Workload::measured_in(run, self.totals.view, slab);
            speed_up.apply(run, slab, &mut workload);
            workload
        }))
    }

    fn is_worthwhile(&self, gain_s: f64) -> bool {
        gain_s > WORTHWHILE * self.run.elapsed_s()
    }

    fn share(&self, time_s: f64) -> f64 {
        time_s / self.run.elapsed_s()
    }
}

/// The ranks whose work in a finding's function, or else at its site, costs the most waiting. The
/// costliest comes first.
fn main_causes(causes: &Causes, finding: &Finding) -> Vec<u32> {
    let in_function = causes.by_function.iter();
    let in_function = in_function.filter(|cause| finding.function() == Some(&cause.function));
    let mut costs: Vec<_> = in_function.map(|it| (it.rank, it.cost_s)).collect();
    if costs.is_empty() {
        let at_site = causes.by_site.iter();
        let at_site = at_site.filter(|cause| finding.site() == Some(&cause.site));
        costs.extend(at_site.map(|cause| (cause.rank, cause.cost_s)));
    }
    let most_s = costs.first().map_or(0.0, |&(_, cost_s)| cost_s);
    costs.retain(|&(_, cost_s)| cost_s >= SHARES_THE_BLAME * most_s);
    costs.into_iter().map(|(rank, _)| rank).collect()
}
