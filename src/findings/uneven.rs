//! What evening out the suspect work would gain.

use super::suspects::Suspect;
use super::{Evidence, Finding, FindingKind, overload};
use crate::replay::Replay;
use crate::replay::balance::{Loads, balance};
use crate::replay::target::Selection;
use crate::replay::workload::Workload;
use crate::run::farm;
use crate::wording::units::three_digits;

/// Findings that gain this part of what another would make that one needless.
const NEARLY_ALL: f64 = 0.7;

fn is_dependency(finding: &Finding) -> bool {
    finding.kind == FindingKind::Dependency
}

impl Evidence<'_> {
    pub fn uneven_work(&self) -> Vec<Finding> {
        let (all_sites, functions) = (self.suspect_sites(true), self.suspect_functions());
        let excess_s = self.path.work_s - self.totals.mean(|rank| rank.work) / 1e9;
        if all_sites.is_empty() && functions.is_empty() && !self.is_worthwhile(excess_s) {
            return Vec::new();
        } else if let Some(master) = farm::master(self.run) {
            return [self.busy_master(master), self.uneven_workers(master)].into_iter().flatten().collect();
        }
        let findings = self.weigh(functions.iter().chain(&self.suspect_sites(false)), excess_s);
        if findings.iter().any(|finding| self.is_worthwhile(finding.gain_s))
            || !self.path.functions.are_sampled()
        {
            return findings;
        }
        // No function stands out and the ranks' totals are even, so the order of the work is at fault.
        all_sites
            .iter()
            .filter(|_| self.is_worthwhile(excess_s))
            .take(1)
            .map(|site| self.finding(site))
            .collect()
    }

    /// Plain imbalance looks like a dependency where ranks end the same work with different calls, and is missed
    /// where it is spread over many functions. So all work is also tried as one.
    fn weigh<'s>(&self, suspects: impl Iterator<Item = &'s Suspect<'s>>, excess_s: f64) -> Vec<Finding> {
        let mut findings: Vec<_> = suspects.map(|suspect| self.finding(suspect)).collect();
        let explained_s: f64 =
            findings.iter().filter(|it| !is_dependency(it)).map(|it| it.gain_s.max(0.0)).sum();
        let largest =
            findings.iter().filter(|it| is_dependency(it)).max_by(|a, b| a.gain_s.total_cmp(&b.gain_s));
        let overall = match largest {
            Some(dependency) => self.overall(dependency, explained_s + dependency.gain_s / 2.0),
            None if self.is_worthwhile(excess_s) && explained_s < NEARLY_ALL * excess_s => {
                self.most_uneven_function().and_then(|leader| self.overall(&leader, explained_s / NEARLY_ALL))
            }
            None => None,
        };
        if let Some(overall) = overall {
            findings.retain(|finding| !is_dependency(finding));
            findings.push(overall);
        }
        findings
    }

    fn most_uneven_function(&self) -> Option<Finding> {
        let &(name, times) = self.uneven_functions().first().filter(|_| self.path.functions.are_sampled())?;
        let suspect = self.function_suspect(name, times, name)?;
        Some(self.naming(
            Finding::new(FindingKind::Imbalance, String::new(), 0.0).lying(&suspect.whereabouts),
            &suspect,
        ))
    }

    /// Balances all work, if that gains at least `least_s`. `leader` says where most of the excess lies.
    fn overall(&self, leader: &Finding, least_s: f64) -> Option<Finding> {
        let (workload, all) = (Workload::measured(self.run), Selection::Everything);
        let loads = Loads::new(self.run, &workload, &all);
        if loads.imbalance() / 1e9 < least_s || self.gain_s(self.evened(&loads, workload, &all)) < least_s {
            return None;
        }
        let mended = balance(self.run, &mut Replay::of(Workload::measured(self.run)), &all);
        let found =
            overload::describe(self, &all, &loads, &format!("overall, notably {}", leader.whereabouts));
        let Finding { site, function, place, .. } = leader.clone();
        Some(self.saving(Finding { site, function, place, ..found }, mended).replayed_by(&["--balance"]))
    }

    fn naming(&self, finding: Finding, suspect: &Suspect) -> Finding {
        Finding {
            site: suspect.place.map(|place| place.label(&self.run.trace)),
            ..finding.within(suspect.function)
        }
    }

    /// Balancing is the fix where it removes most of the excess on the path.
    fn finding(&self, suspect: &Suspect) -> Finding {
        let whereabouts = match &suspect.caller {
            Some(caller) => {
                format!("{}, mostly {}", suspect.whereabouts, caller.whereabouts.replacen("in", "under", 1))
            }
            None => suspect.whereabouts.clone(),
        };
        let own = self.balanced(suspect, &whereabouts);
        let least_s = own.as_ref().map_or(0.0, |finding| NEARLY_ALL * finding.gain_s);
        let callers = suspect.caller.as_ref().and_then(|caller| self.balanced(caller, &caller.whereabouts));
        callers
            .filter(|finding| finding.gain_s >= least_s)
            .or(own)
            .unwrap_or_else(|| self.overlapped(suspect))
    }

    fn balanced(&self, suspect: &Suspect, whereabouts: &str) -> Option<Finding> {
        let (workload, selection) = (Workload::measured(self.run), &suspect.selection);
        let loads = Loads::new(self.run, &workload, selection);
        let finding = overload::describe(self, selection, &loads, whereabouts);
        if loads.imbalance() / 1e9 < suspect.imbalance_s * if finding.rank.is_some() { 0.5 } else { 0.8 } {
            return None;
        }
        let finding = self.saving(self.naming(finding, suspect), self.evened(&loads, workload, selection));
        (finding.gain_s >= suspect.imbalance_s / 2.0)
            .then(|| finding.replayed_by(&[&format!("--balance={}", suspect.target)]))
    }

    fn overlapped(&self, suspect: &Suspect) -> Finding {
        let factor = suspect.on_path_s / (suspect.on_path_s - suspect.imbalance_s);
        let mut workload = Workload::measured(self.run);
        workload.speed_up(self.run, &[(suspect.selection.clone(), factor)]);
        let text = format!(
            "ranks wait for each other's work {}, in turn or because it varies, so the path holds {} times a rank's share \
             of it; overlapping or evening it out",
            suspect.whereabouts,
            three_digits(factor)
        );
        let finding = self
            .naming(Finding::new(FindingKind::Dependency, text, 0.0).lying(&suspect.whereabouts), suspect);
        self.saving(finding, self.replayed(workload))
            .replayed_by(&["--faster", &format!("{}={factor:.4}", suspect.target)])
    }
}
