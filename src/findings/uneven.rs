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
        let excess_s = self.path.work_s - self.totals.mean(|rank| rank.work) / 1e9;
        let suspects: Vec<_> = self
            .suspect_functions()
            .into_iter()
            .chain(self.suspect_sites())
            .collect();
        let everything = self
            .suspect_everything(excess_s)
            .filter(|_| self.is_worthwhile(excess_s));
        if suspects.is_empty() && everything.is_none() {
            return Vec::new();
        } else if let Some(master) = farm::master(self.run) {
            return [self.busy_master(master), self.uneven_workers(master)]
                .into_iter()
                .flatten()
                .collect();
        }
        let mut findings: Vec<_> = suspects
            .iter()
            .filter_map(|suspect| self.finding(suspect))
            .collect();
        let gain_s = |kind: bool| {
            findings
                .iter()
                .filter(|it| is_dependency(it) == kind)
                .map(|it| it.gain_s.max(0.0))
                .sum()
        };
        let (explained_s, dependent_s): (f64, f64) = (gain_s(false), gain_s(true));
        // Plain imbalance looks like a dependency where ranks end the same work with different calls, and is missed
        // where it is spread over many functions. So all work is also tried as one.
        let largest = findings
            .iter()
            .filter(|it| is_dependency(it))
            .max_by(|a, b| a.gain_s.total_cmp(&b.gain_s));
        let mut overall = largest.and_then(|largest| {
            let named = largest
                .clone()
                .lying(&format!("overall, notably {}", largest.whereabouts));
            self.overall(&named, explained_s + largest.gain_s / 2.0)
        });
        if let Some(all) = everything
            .filter(|_| overall.is_none() && explained_s + dependent_s < NEARLY_ALL * excess_s)
        {
            let named = self
                .naming(
                    Finding::new(FindingKind::Imbalance, String::new(), 0.0),
                    &all,
                )
                .lying(&all.whereabouts);
            let balanced = self.overall(&named, (explained_s / NEARLY_ALL).max(excess_s / 2.0));
            overall = balanced.or_else(|| {
                (explained_s + dependent_s < excess_s / 2.0).then(|| self.overlapped(&all))
            });
        }
        if let Some(overall) = overall {
            findings.retain(|finding| !is_dependency(finding) || is_dependency(&overall));
            findings.push(overall);
        }
        findings
    }

    /// Balances all work, if that gains at least `least_s`. `named` says where most of the excess lies.
    fn overall(&self, named: &Finding, least_s: f64) -> Option<Finding> {
        let (workload, all) = (Workload::measured(self.run), Selection::Everything);
        let loads = Loads::new(self.run, &workload, &all);
        if loads.imbalance() / 1e9 < least_s
            || self.gain_s(self.evened(&loads, workload, &all)) < least_s
        {
            return None;
        }
        let mended = balance(
            self.run,
            &mut Replay::of(Workload::measured(self.run)),
            &all,
        );
        let found = overload::describe(self, &all, &loads, &named.whereabouts);
        let Finding {
            site,
            function,
            place,
            ..
        } = named.clone();
        Some(
            self.saving(
                Finding {
                    site,
                    function,
                    place,
                    ..found
                },
                mended,
            )
            .replayed_by(&["--balance"]),
        )
    }

    fn naming(&self, finding: Finding, suspect: &Suspect) -> Finding {
        Finding {
            site: suspect.place.map(|place| place.label(&self.run.trace)),
            ..finding.within(suspect.function)
        }
    }

    /// Balancing is the fix where it removes most of the excess on the path.
    fn finding(&self, suspect: &Suspect) -> Option<Finding> {
        let whereabouts = match &suspect.caller {
            Some(caller) => {
                format!(
                    "{}, mostly {}",
                    suspect.whereabouts,
                    caller.whereabouts.replacen("in", "under", 1)
                )
            }
            None => suspect.whereabouts.clone(),
        };
        let own = self.balanced(suspect, &whereabouts);
        let least_s = own
            .as_ref()
            .map_or(0.0, |finding| NEARLY_ALL * finding.gain_s);
        let callers = suspect
            .caller
            .as_ref()
            .and_then(|caller| self.balanced(caller, &caller.whereabouts));
        callers
            .filter(|finding| finding.gain_s >= least_s)
            .or(own)
            .or_else(|| {
                (!matches!(suspect.selection, Selection::Sleep(_)))
                    .then(|| self.overlapped(suspect))
            })
    }

    fn balanced(&self, suspect: &Suspect, whereabouts: &str) -> Option<Finding> {
        let (workload, selection) = (Workload::measured(self.run), &suspect.selection);
        let loads = Loads::new(self.run, &workload, selection);
        let finding = overload::describe(self, selection, &loads, whereabouts);
        if loads.imbalance() / 1e9
            < suspect.imbalance_s * if finding.rank.is_some() { 0.5 } else { 0.8 }
        {
            return None;
        }
        let finding = self.saving(
            self.naming(finding, suspect),
            self.evened(&loads, workload, selection),
        );
        let options = suspect
            .target
            .iter()
            .map(|target| format!("--balance={target}"));
        (finding.gain_s >= suspect.imbalance_s / 2.0).then(|| Finding {
            whatif: options.collect(),
            ..finding
        })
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
        let finding = self.naming(
            Finding::new(FindingKind::Dependency, text, 0.0).lying(&suspect.whereabouts),
            suspect,
        );
        let options = suspect
            .target
            .iter()
            .flat_map(|target| ["--faster".into(), format!("{target}={factor:.4}")]);
        Finding {
            whatif: options.collect(),
            ..self.saving(finding, self.replayed(workload))
        }
    }
}
