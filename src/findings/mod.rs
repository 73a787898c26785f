//! Turns the causes into a few things to do, ranked by what a replay says each would gain.

mod of_farm;

use critpath_trace::Nanos;
use serde::Serialize;

use crate::measure::causes::Cause;
use crate::measure::path::{CriticalPath, SiteOnPath};
use crate::measure::totals::{RankTotals, Totals};

use crate::replay::Replay;
use crate::replay::balance::{Loads, balance};
use crate::replay::target::Selection;
use crate::replay::workload::Workload;
use crate::run::places::{Activity, Place};
use crate::run::{Run, farm, seconds};
use crate::wording::text::{at_site, shorten};
use crate::wording::units::{duration, percent, three_digits};

const MOST_FINDINGS: usize = 3;

/// The share of the run that a fix must save to be worth a finding.
const WORTHWHILE: f64 = 0.03;

/// From this share of the run, start-up is a finding.
const START_UP_DOMINATES: f64 = 0.3;

const LONGEST_NAME: usize = 70;

#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    /// `slow_rank`, `serial_section`, `imbalance`, `dependency`, `busy_master`, `long_tasks`,
    /// `communication` or `start_up`.
    pub kind: &'static str,
    pub text: String,
    pub rank: Option<u32>,
    pub site: Option<String>,
    pub gain_s: f64,
    /// The options of `critpath whatif` that replay the fix.
    pub whatif: Vec<String>,
}

pub struct Evidence<'a> {
    pub run: &'a Run,
    pub totals: &'a Totals,
    pub path: &'a CriticalPath,
}

impl Evidence<'_> {
    /// What evening out the work at each suspect site would gain.
    pub fn uneven_work(&self) -> Vec<Finding> {
        let suspects = self.suspects();
        match suspects.first().and_then(|_| farm::master(self.run)) {
            Some(master) => {
                [self.busy_master(master), self.uneven_workers(master)].into_iter().flatten().collect()
            }
            None => {
                let mut findings: Vec<_> =
                    suspects.into_iter().filter_map(|place| self.at_place(place)).collect();
                let is_dependency = |finding: &Finding| finding.kind == "dependency";
                let dependencies = findings.iter().filter(|finding| is_dependency(finding));
                let largest = dependencies.max_by(|a, b| a.gain_s.total_cmp(&b.gain_s));
                let explained_s = findings
                    .iter()
                    .filter(|finding| !is_dependency(finding))
                    .map(|finding| finding.gain_s)
                    .sum();
                if let Some(finding) = largest.and_then(|largest| self.across_sites(largest, explained_s)) {
                    findings.retain(|finding| !is_dependency(finding));
                    findings.push(finding);
                }
                findings
            }
        }
    }

    /// Where ranks end the same work with different calls, plain imbalance looks like a dependency at each site.
    /// `explained_s` is what balancing single sites gains.
    fn across_sites(&self, dependency: &Finding, explained_s: f64) -> Option<Finding> {
        let least_s = explained_s + dependency.gain_s / 2.0;
        let (mut workload, all) = (Workload::measured(self.run), Selection::Everything);
        let loads = Loads::new(self.run, &workload, &all);
        let uneven_s = Some(loads.imbalance() / 1e9).filter(|&uneven_s| uneven_s >= least_s)?;
        loads.even_out(self.run, &mut workload, None, &all);
        if self.gain_s(workload) < least_s {
            return None;
        }
        let mut replay = Replay::of(Workload::measured(self.run));
        balance(self.run, &mut replay, &all);
        let gain_s = self.gain_s(replay.workload);
        let name = format!("in all, as {}", at_site(dependency.site.as_deref()?));
        let (kind, rank, text) = self.describe_imbalance(|rank| rank.work, &name, uneven_s);
        let (text, whatif) = (format!("{text} saves {}", self.share(gain_s)), vec!["--balance".to_owned()]);
        Some(Finding { kind, text, rank, site: dependency.site.clone(), gain_s, whatif })
    }

    pub fn ranked(&self, mut findings: Vec<Finding>, ideal_length: Nanos, causes: &[Cause]) -> Vec<Finding> {
        for finding in findings.iter_mut().filter(|finding| finding.kind == "dependency") {
            finding.rank = causes
                .iter()
                .find(|cause| finding.site.as_ref() == Some(&cause.site))
                .map(|cause| cause.rank);
        }
        findings.extend(self.communication(ideal_length).into_iter().chain(self.start_up()));
        findings.retain(|finding| self.is_worthwhile(finding.gain_s));
        findings.sort_by(|a, b| b.gain_s.total_cmp(&a.gain_s));
        findings.truncate(MOST_FINDINGS);
        findings
    }

    fn gain_s(&self, workload: Workload) -> f64 {
        self.run.elapsed_s() - seconds(Replay::of(workload).elapsed(self.run))
    }

    fn is_worthwhile(&self, gain_s: f64) -> bool {
        gain_s > WORTHWHILE * self.run.elapsed_s()
    }

    fn share(&self, time_s: f64) -> String {
        percent(time_s / self.run.elapsed_s())
    }

    /// Work that is on the path for longer than on an average rank. Evening it out can gain no more than that.
    fn suspects(&self) -> Vec<Place> {
        let mut sites: Vec<_> = self.path.by_site.iter().filter(|site| site.activity.is_work()).collect();
        sites.retain(|site| self.is_worthwhile(site.imbalance_s));
        sites.sort_by(|a, b| b.imbalance_s.total_cmp(&a.imbalance_s));
        sites.iter().take(MOST_FINDINGS + 1).map(|site| site.activity.place).collect()
    }

    /// Balancing is the fix where it removes most of the site's excess on the path.
    fn at_place(&self, place: Place) -> Option<Finding> {
        let site = self.path.by_site.iter().find(|site| site.activity == Activity::work(place))?;
        let mean_s = self.totals.mean(|rank| rank.time_in(site.activity)) / 1e9;
        let balanced = self.balanced(site).filter(|finding| finding.gain_s >= site.imbalance_s / 2.0);
        let mut finding = balanced.unwrap_or_else(|| self.overlapped(site, mean_s));
        finding.text += &format!(" saves {}", self.share(finding.gain_s));
        Some(finding)
    }

    fn balanced(&self, site: &SiteOnPath) -> Option<Finding> {
        let (mut workload, selection) =
            (Workload::measured(self.run), Selection::Places(vec![site.activity.place]));
        let loads = Loads::new(self.run, &workload, &selection);
        let uneven_s = loads.imbalance() / 1e9;
        let (kind, rank, text) =
            self.describe_imbalance(|rank| rank.time_in(site.activity), &at_site(&site.site), uneven_s);
        if uneven_s < site.imbalance_s * if rank.is_some() { 0.5 } else { 0.8 } {
            return None;
        }
        loads.even_out(self.run, &mut workload, None, &selection);
        drop(loads);
        let whatif = vec![format!("--balance=site:{}", site.site)];
        Some(Finding {
            kind,
            text,
            rank,
            site: Some(site.site.clone()),
            gain_s: self.gain_s(workload),
            whatif,
        })
    }

    fn overlapped(&self, site: &SiteOnPath, mean_s: f64) -> Finding {
        let (mut workload, factor) = (Workload::measured(self.run), site.time_s / mean_s);
        workload.speed_up(self.run, &[(Selection::Places(vec![site.activity.place]), factor)]);
        let text = format!(
            "ranks wait for each other's work {}, in turn or because it varies, so the path holds {} times a rank's share \
             of it; overlapping or evening it out",
            at_site(&site.site),
            three_digits(factor)
        );
        let whatif = vec!["--faster".to_owned(), format!("site:{}={factor:.4}", site.site)];
        Finding {
            kind: "dependency",
            text,
            rank: None,
            site: Some(site.site.clone()),
            gain_s: self.gain_s(workload),
            whatif,
        }
    }

    fn describe_imbalance(
        &self,
        work: impl Fn(&RankTotals) -> Nanos,
        name: &str,
        uneven_s: f64,
    ) -> (&'static str, Option<u32>, String) {
        let mean_s = self.totals.mean(&work) / 1e9;
        let times = (0..).zip(&self.totals.0).map(|(number, rank)| (number, seconds(work(rank))));
        let (rank, most_s) =
            times.fold((0, 0.0), |busiest, next| if next.1 > busiest.1 { next } else { busiest });
        let ranks = self.totals.present().count() as f64;
        let others_s = (mean_s * ranks - most_s) / (ranks - 1.0);
        if most_s - mean_s < uneven_s / 2.0 {
            let ratio = three_digits(1.0 + uneven_s / mean_s);
            let text = format!(
                "the slowest rank {name} changes from phase to phase and does {ratio} times the mean work; balancing it"
            );
            ("imbalance", None, text)
        } else if others_s < most_s / 50.0 {
            let text =
                format!("rank {rank} works alone for {} {name}; sharing that work out", duration(most_s));
            ("serial_section", Some(rank), text)
        } else {
            let ratio = three_digits(most_s / others_s);
            (
                "slow_rank",
                Some(rank),
                format!("rank {rank} does {ratio} times the work of the others {name}; balancing it"),
            )
        }
    }

    /// The ideal replay tells what free calls would gain, apart from start-up and pauses, which it drops too.
    fn communication(&self, ideal_length: Nanos) -> Option<Finding> {
        let mut calls = self.path.by_site.iter().filter(|site| site.communicates);
        let service_s = calls.clone().map(|site| site.time_s).sum();
        let longest = calls.next().filter(|_| self.is_worthwhile(service_s))?;
        let gain_s = self.run.elapsed_s() - (self.path.service_s - service_s) - seconds(ideal_length);
        let text = format!(
            "MPI calls take {} of the path apart from waiting, led by {} at {}; free communication saves {}",
            self.share(service_s),
            shorten(&longest.site, LONGEST_NAME),
            self.share(longest.time_s),
            self.share(gain_s)
        );
        Some(Finding {
            kind: "communication",
            text,
            rank: None,
            site: Some(longest.site.clone()),
            gain_s,
            whatif: Vec::new(),
        })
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
            Finding { kind: "start_up", text, rank: None, site: None, gain_s, whatif: Vec::new() }
        })
    }
}
