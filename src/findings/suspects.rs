//! The work that is on the path for longer than on an average rank. Evening it out can gain no more than that.

use std::collections::BTreeMap;

use critpath_trace::{NameId, Nanos};

use super::thresholds::{BEYOND_CHANCE, LESS_TIME, MOST_FINDINGS, MOSTLY_ASLEEP, SAME_IMBALANCE};
use super::{Evidence, Location};
use crate::measure::functions::FunctionOnPath;
use crate::measure::functions::tree::Times;
use crate::measure::path::SiteOnPath;
use crate::measure::tally::time_of;
use crate::replay::target::{Selection, Target};
use crate::run::places::Place;
use crate::run::seconds;
use crate::run::stacks::FunctionSource;

pub struct Suspect<'a> {
    pub selection: Selection,
    pub target: Option<Target>,
    pub location: Location,
    pub on_path_s: f64,
    pub imbalance_s: f64,
    /// Where most of the work ends.
    pub place: Option<Place>,
    pub function: Option<&'a FunctionOnPath>,
    /// Through which nearly all of the excess is reached, although the function has other callers.
    pub caller: Option<Box<Self>>,
}

impl Evidence<'_> {
    pub(super) fn suspect_sites(&self) -> Vec<Suspect<'_>> {
        let sites = self
            .path
            .by_site
            .iter()
            .filter(|site| site.activity.is_work());
        let mut suspects: Vec<_> = sites.map(|site| self.site_suspect(site)).collect();
        suspects.retain(|suspect| self.is_worthwhile(suspect.imbalance_s));
        suspects.sort_by(|a, b| b.imbalance_s.total_cmp(&a.imbalance_s));
        suspects.truncate(MOST_FINDINGS + 1);
        suspects
    }

    /// Where samples tell what ran, a site is suspect only for its sleep.
    fn site_suspect(&self, site: &SiteOnPath) -> Suspect<'_> {
        let (functions, place) = (&self.path.functions, site.activity.place);
        let [on_path, everywhere] = functions
            .sleep
            .each_ref()
            .map(|sleep| time_of(sleep, place));
        let whole = Suspect {
            selection: Selection::Places(vec![place]),
            target: Some(Target::Site(site.site.clone())),
            location: Location::Site(site.whereabouts.clone()),
            on_path_s: site.time_s,
            imbalance_s: site.imbalance_s,
            place: Some(place),
            function: self.region_at(place),
            caller: None,
        };
        if !functions.are_sampled() || seconds(on_path) > MOSTLY_ASLEEP * site.time_s {
            return whole;
        }
        Suspect {
            selection: Selection::Sleep(place),
            target: None,
            location: Location::Asleep(site.whereabouts.clone()),
            imbalance_s: self.imbalance_s(Times {
                on_path,
                everywhere,
            }),
            ..whole
        }
    }

    pub(super) fn region_at(&self, place: Place) -> Option<&FunctionOnPath> {
        self.path.functions.get(
            place
                .region(self.run)
                .filter(|_| self.run.functions == FunctionSource::Regions)?,
        )
    }

    fn imbalance_s(&self, times: Times) -> f64 {
        seconds(times.on_path) - seconds(times.everywhere) / self.totals.present().count() as f64
    }

    /// The nodes with time of their own, each after the function that is to blame for it.
    fn blamed_nodes(&self) -> impl Iterator<Item = (NameId, usize, Times)> {
        let tree = &self.path.functions.tree;
        tree.nodes()
            .enumerate()
            .filter(|(_, node)| node.own != Times::default())
            .map(|(number, node)| {
                (
                    tree.outwards(number)
                        .find(|node| node.is_the_programs)
                        .unwrap_or(node)
                        .function(),
                    number,
                    node.own,
                )
            })
    }

    /// Every function with the time for which it is to blame, the most uneven first.
    fn uneven_functions(&self) -> Vec<(NameId, Times)> {
        let mut times = BTreeMap::<NameId, Times>::new();
        self.blamed_nodes()
            .for_each(|(function, _, own)| *times.entry(function).or_default() += own);
        let mut times = Vec::from_iter(times);
        times.sort_by(|a, b| self.imbalance_s(b.1).total_cmp(&self.imbalance_s(a.1)));
        times
    }

    /// Those whose excess is worthwhile, and more than the chance of sampling would give.
    pub(super) fn suspect_functions(&self) -> Vec<Suspect<'_>> {
        let functions = &self.path.functions;
        if !functions.are_sampled() {
            return Vec::new();
        }
        let period_s = seconds(functions.tree.node(0).total.on_path) / functions.samples as f64;
        let stands_out = |&(_, times): &(NameId, Times)| {
            let excess_s = self.imbalance_s(times);
            self.is_worthwhile(excess_s)
                && excess_s > BEYOND_CHANCE * (seconds(times.on_path) * period_s).sqrt()
        };
        let suspect = |(name, times)| {
            let caller = self.telling_caller(name, times);
            let caller = caller
                .and_then(|(caller, times)| self.function_suspect(caller, times, name))
                .map(Box::new);
            Some(Suspect {
                caller,
                ..self.function_suspect(name, times, name)?
            })
        };
        self.uneven_functions()
            .into_iter()
            .filter(stands_out)
            .take(MOST_FINDINGS)
            .filter_map(suspect)
            .collect()
    }

    /// All work, named after the function in which most of its excess lies.
    pub(super) fn suspect_everything(&self, excess_s: f64) -> Option<Suspect<'_>> {
        let &(name, times) = self
            .uneven_functions()
            .first()
            .filter(|_| self.path.functions.are_sampled())?;
        let leader = self.function_suspect(name, times, name)?;
        let (selection, on_path_s) = (Selection::Everything, self.path.work_s);
        Some(Suspect {
            selection,
            target: None,
            location: Location::Overall(leader.location.clone().into()),
            on_path_s,
            imbalance_s: excess_s,
            ..leader
        })
    }

    /// `times` are those for which the function `blamed` is to blame.
    fn function_suspect(&self, name: NameId, times: Times, blamed: NameId) -> Option<Suspect<'_>> {
        let function = self.path.functions.get(name)?;
        let places = self
            .path
            .functions
            .by_place
            .iter()
            .filter(|((function, _), _)| *function == blamed.0);
        Some(Suspect {
            selection: Selection::Functions(vec![name]),
            target: Some(Target::Function(function.function.clone())),
            location: Location::Function(function.label()),
            on_path_s: function.total_s,
            imbalance_s: self.imbalance_s(times),
            place: places
                .max_by_key(|(_, time): &&(_, Nanos)| *time)
                .map(|((_, place), _)| *place),
            function: Some(function),
            caller: None,
        })
    }

    fn telling_caller(&self, function: NameId, times: Times) -> Option<(NameId, Times)> {
        let (tree, mut callers) = (
            &self.path.functions.tree,
            BTreeMap::<NameId, (Times, usize)>::new(),
        );
        for (_, number, own) in self.blamed_nodes().filter(|row| row.0 == function) {
            let stack = tree
                .outwards(number)
                .filter(|node| node.is_the_programs)
                .map(|node| node.function());
            let mut stack: Vec<_> = stack.zip(0..).collect();
            stack.sort_unstable();
            stack.dedup_by_key(|(caller, _)| *caller);
            for (caller, distance) in stack {
                callers
                    .entry(caller)
                    .or_insert((Times::default(), distance))
                    .0 += own;
            }
        }
        callers.retain(|_, (own, _)| {
            self.imbalance_s(*own) >= SAME_IMBALANCE * self.imbalance_s(times)
                && own.everywhere as f64 <= LESS_TIME * times.everywhere as f64
        });
        let least = callers
            .into_iter()
            .min_by_key(|(_, (own, distance))| (own.everywhere, *distance));
        least.map(|(caller, (own, _))| (caller, own))
    }
}
