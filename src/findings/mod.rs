//! Turns the causes into a few things to do, ranked by what a replay says each would gain.

mod finding;
mod of_farm;
mod overload;
mod solos;

use critpath_trace::Nanos;

pub use self::finding::{Finding, FindingKind};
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
use crate::wording::units::{percent, three_digits};

const MOST_FINDINGS: usize = 3;

/// The share of the run that a fix must save to be worth a finding.
const WORTHWHILE: f64 = 0.03;

/// From this share of the run, start-up is a finding.
const START_UP_DOMINATES: f64 = 0.3;

const LONGEST_NAME: usize = 70;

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
                let is_dependency = |finding: &Finding| finding.kind == FindingKind::Dependency;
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
        let (workload, all) = (Workload::measured(self.run), Selection::Everything);
        let loads = Loads::new(self.run, &workload, &all);
        if loads.imbalance() / 1e9 < least_s || self.gain_s(self.evened(&loads, workload, &all)) < least_s {
            return None;
        }
        let mended = balance(self.run, &mut Replay::of(Workload::measured(self.run)), &all);
        let site = dependency.site.as_deref()?;
        let name = format!("overall, notably {}", at_site(site));
        let finding = overload::describe(self, &all, &loads, |rank| rank.work, &name);
        Some(self.saving(finding, mended).at(site).replayed_by(&["--balance"]))
    }

    pub fn ranked(&self, findings: Vec<Finding>, ideal_length: Nanos, causes: &[Cause]) -> Vec<Finding> {
        let blame = |finding: Finding| match (finding.kind, &finding.site) {
            (FindingKind::Dependency, Some(site)) => {
                let ranks = main_causes(causes, site);
                finding.blaming(ranks)
            }
            _ => finding,
        };
        let mut findings: Vec<_> = findings.into_iter().map(blame).collect();
        findings.extend(self.communication(ideal_length).into_iter().chain(self.start_up()));
        findings.retain(|finding| self.is_worthwhile(finding.gain_s));
        findings.sort_by(|a, b| b.gain_s.total_cmp(&a.gain_s));
        findings.truncate(MOST_FINDINGS);
        findings
    }

    fn replayed(&self, workload: Workload) -> Nanos {
        Replay::of(workload).elapsed(self.run)
    }

    /// The run's time with `loads`, which were taken from the `measured` workload, evened out.
    fn evened(&self, loads: &Loads, measured: Workload, selection: &Selection) -> Nanos {
        let run = self.run;
        loads.balance(run, &mut Replay::of(measured), selection, run.elapsed(), || Workload::measured(run))
    }

    fn gain_s(&self, mended: Nanos) -> f64 {
        self.run.elapsed_s() - seconds(mended)
    }

    /// Completes a finding whose text ends in a fix with what the `mended` run gains.
    fn saving(&self, finding: Finding, mended: Nanos) -> Finding {
        let gain_s = self.gain_s(mended);
        Finding { text: format!("{} saves {}", finding.text, self.share(gain_s)), gain_s, ..finding }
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
        Some(balanced.unwrap_or_else(|| self.overlapped(site, mean_s)).at(&site.site))
    }

    fn balanced(&self, site: &SiteOnPath) -> Option<Finding> {
        let (workload, selection) =
            (Workload::measured(self.run), Selection::Places(vec![site.activity.place]));
        let loads = Loads::new(self.run, &workload, &selection);
        let work = |rank: &RankTotals| rank.time_in(site.activity);
        let finding = overload::describe(self, &selection, &loads, work, &at_site(&site.site));
        if loads.imbalance() / 1e9 < site.imbalance_s * if finding.rank.is_some() { 0.5 } else { 0.8 } {
            return None;
        }
        let mended = self.evened(&loads, workload, &selection);
        Some(self.saving(finding, mended).replayed_by(&[&format!("--balance=site:{}", site.site)]))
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
        self.saving(Finding::new(FindingKind::Dependency, text, 0.0), self.replayed(workload))
            .replayed_by(&["--faster", &format!("site:{}={factor:.4}", site.site)])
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

/// The ranks whose work at a site costs at least half as much waiting as any rank's, the costliest first.
fn main_causes(causes: &[Cause], site: &str) -> Vec<u32> {
    let at_site = causes.iter().filter(|cause| cause.site == site);
    let most_s = at_site.clone().next().map_or(0.0, |cause| cause.cost_s);
    at_site.take_while(|cause| cause.cost_s >= most_s / 2.0).map(|cause| cause.rank).collect()
}
