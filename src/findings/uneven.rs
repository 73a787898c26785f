//! What evening out the suspect work over the ranks would gain.

use super::overload::Overload;
use super::suspects::Suspect;
use super::thresholds::{BALANCING_EXPLAINS, LASTING_IMBALANCE, MOVING_IMBALANCE, NEARLY_ALL};
use super::{Evidence, Finding, FindingKind, Fix, Location, Symptom};
use crate::replay::balance::Balancer;
use crate::replay::target::Selection;
use crate::run::farm;

fn is_dependency(finding: &Finding) -> bool {
    finding.kind() == FindingKind::Dependency
}

/// What some findings gain together.
fn sum_of_gains_s<'a>(findings: impl Iterator<Item = &'a Finding>) -> f64 {
    findings.map(|finding| finding.gain_s.max(0.0)).sum()
}

impl Evidence<'_> {
    /// The evidence must be in the view of the ranks.
    pub fn uneven_work(&self) -> Vec<Finding> {
        let excess_s = self.path.work_s - self.totals.mean(|rank| rank.work) / 1e9;
        let mut suspects = self.suspect_functions();
        suspects.extend(self.suspect_sites());
        let everything = self.suspect_everything(excess_s);
        let everything = everything.filter(|_| self.is_worthwhile(excess_s));
        if suspects.is_empty() && everything.is_none() {
            return Vec::new();
        }
        if let Some(master) = farm::master(self.run) {
            let findings = [self.busy_master(master), self.uneven_workers(master)];
            return findings.into_iter().flatten().collect();
        }
        let mut findings: Vec<_> = suspects.iter().filter_map(|it| self.best_fix(it)).collect();
        if let Some(overall) = self.of_all_work(&findings, everything) {
            findings.retain(|finding| !is_dependency(finding) || is_dependency(&overall));
            findings.push(overall);
        }
        findings
    }

    /// Plain imbalance looks like a dependency where ranks end the same work with different calls,
    /// and is missed where it is spread over many functions. So all work is also tried as one.
    fn of_all_work(&self, found: &[Finding], everything: Option<Suspect>) -> Option<Finding> {
        let dependencies = || found.iter().filter(|it| is_dependency(it));
        let balanced_s = sum_of_gains_s(found.iter().filter(|it| !is_dependency(it)));
        let explained_s = balanced_s + sum_of_gains_s(dependencies());
        if let Some(largest) = dependencies().max_by(|a, b| a.gain_s.total_cmp(&b.gain_s))
            && let least_s = balanced_s + BALANCING_EXPLAINS * largest.gain_s
            && let Some(finding) = self.all_balanced(least_s)
        {
            return Some(Finding {
                location: largest
                    .location
                    .clone()
                    .map(Box::new)
                    .map(Location::Overall),
                site: largest.site.clone(),
                function: largest.function.clone(),
                place: largest.place.clone(),
                ..finding
            });
        }
        let all = everything.filter(|all| explained_s < NEARLY_ALL * all.imbalance_s)?;
        let enough_s = BALANCING_EXPLAINS * all.imbalance_s;
        match self.all_balanced(enough_s.max(balanced_s / NEARLY_ALL)) {
            Some(finding) => Some(self.naming(finding, &all)),
            None => (explained_s < enough_s).then(|| self.overlapped(&all)),
        }
    }

    /// Balances all work, if that gains at least `least_s`.
    fn all_balanced(&self, least_s: f64) -> Option<Finding> {
        let balancer = Balancer::new(self.run);
        let loads = balancer.loads(&Selection::Everything);
        if loads.imbalance() / 1e9 < least_s {
            return None;
        }
        let evened = balancer.evened(&Selection::Everything, &loads);
        if self.gain_s(evened.elapsed) < least_s {
            return None;
        }
        let best = balancer.or_site_by_site(evened, &self.totals);
        let overload = Overload::of(self.run, &Selection::Everything, &loads);
        let mut finding = self.finding(overload.symptom, self.gain_s(best.elapsed));
        finding.blame(overload.ranks);
        finding.fix = Some(Fix::Balance(None));
        Some(finding)
    }

    fn naming(&self, mut finding: Finding, suspect: &Suspect) -> Finding {
        finding.site = suspect.place.map(|place| place.label(&self.run.trace));
        finding.name_function(suspect.function);
        finding.location = Some(suspect.location.clone());
        finding
    }

    /// Balancing is the fix where it removes most of the excess on the path.
    fn best_fix(&self, suspect: &Suspect) -> Option<Finding> {
        let mut own = self.balanced(suspect);
        if let Some(caller) = &suspect.caller {
            let least_s = own.as_ref().map_or(0.0, |own| NEARLY_ALL * own.gain_s);
            if let Some(finding) = self.balanced(caller).filter(|it| it.gain_s >= least_s) {
                return Some(finding);
            }
            if let (Some(own), Some(function), Some(caller)) =
                (&mut own, suspect.function, caller.function)
            {
                own.location = Some(Location::MostlyUnder {
                    function: function.label(),
                    caller: caller.label(),
                });
            }
        }
        let is_sleep = matches!(suspect.selection, Selection::Sleep(_));
        own.or_else(|| (!is_sleep).then(|| self.overlapped(suspect)))
    }

    fn balanced(&self, suspect: &Suspect) -> Option<Finding> {
        let balancer = Balancer::new(self.run);
        let loads = balancer.loads(&suspect.selection);
        let overload = Overload::of(self.run, &suspect.selection, &loads);
        let least_share = match overload.ranks.is_empty() {
            true => MOVING_IMBALANCE,
            false => LASTING_IMBALANCE,
        };
        if loads.imbalance() / 1e9 < least_share * suspect.imbalance_s {
            return None;
        }
        let gain_s = self.gain_s(balancer.evened(&suspect.selection, &loads).elapsed);
        if gain_s < BALANCING_EXPLAINS * suspect.imbalance_s {
            return None;
        }
        let mut finding = self.finding(overload.symptom, gain_s);
        finding.blame(overload.ranks);
        finding.fix = suspect.target.clone().map(Some).map(Fix::Balance);
        Some(self.naming(finding, suspect))
    }

    /// The gain if the path held no more of the work than a rank's share.
    fn overlapped(&self, suspect: &Suspect) -> Finding {
        let factor = suspect.on_path_s / (suspect.on_path_s - suspect.imbalance_s);
        let gain_s = self.gain_of_faster_s(suspect.selection.clone(), factor);
        let mut finding = self.finding(Symptom::Dependency { ratio: factor }, gain_s);
        finding.fix = (suspect.target.clone()).map(|target| Fix::Faster { target, factor });
        self.naming(finding, suspect)
    }
}
