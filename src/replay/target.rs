//! The work that a change applies to.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use critpath_trace::{NameId, Nanos, Rank};

use crate::run::places::{Place, Whereabouts, Work, enclosing_names};
use crate::run::stacks::{FunctionSource, inherit};
use crate::run::{Run, View};
use crate::wording::text::shorten;
use crate::{Error, Result};

/// Work of a run, written `rank:3`, `function:solve`, `site:solve.c:88` or `region:halo`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Target {
    /// All work of a rank.
    Rank(u32),
    /// The work at every site that has this name, or has it as whole words within its name.
    Site(String),
    /// The work in a region and in the regions inside it.
    Region(String),
    /// The work in a function and in all that it calls. Its name may lack namespaces.
    Function(String),
}

impl FromStr for Target {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parsed = text
            .split_once(':')
            .filter(|(_, name)| !name.is_empty())
            .and_then(|(kind, name)| match kind.to_ascii_lowercase().as_str() {
                "rank" => name.trim().parse().ok().map(Self::Rank),
                "site" => Some(Self::Site(name.to_owned())),
                "region" => Some(Self::Region(name.to_owned())),
                "function" => Some(Self::Function(name.to_owned())),
                _ => None,
            });
        parsed.ok_or_else(|| {
            Error::Usage("expected rank:NUMBER, function:NAME, site:NAME or region:NAME".to_owned())
        })
    }
}

impl fmt::Display for Target {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Rank(rank) => write!(out, "rank:{rank}"),
            Self::Site(name) => write!(out, "site:{name}"),
            Self::Region(name) => write!(out, "region:{name}"),
            Self::Function(name) => write!(out, "function:{name}"),
        }
    }
}

/// A [`Target`] in a trace's own ids.
#[derive(Clone, Debug)]
pub enum Selection {
    Everything,
    Rank(u32),
    /// Sorted.
    Places(Vec<Place>),
    Regions(Vec<NameId>),
    /// As samples show them.
    Functions(Vec<NameId>),
    /// The part of the work at a place for which a thread slept.
    Sleep(Place),
}

impl Selection {
    pub fn places(mut places: Vec<Place>) -> Self {
        places.sort_unstable();
        Self::Places(places)
    }

    pub fn new(target: &Target, run: &Run, view: View) -> Result<Self> {
        let (kind, name) = match target {
            Target::Rank(rank) if *rank < run.ranks() => return Ok(Self::Rank(*rank)),
            Target::Rank(rank) => {
                return Err(Error::Usage(format!(
                    "there is no rank {rank}: the ranks are 0 to {}",
                    run.ranks() - 1
                )));
            }
            Target::Site(name) => ("site", name),
            Target::Region(name) => ("region", name),
            Target::Function(name) => match run.functions {
                FunctionSource::Samples => return Self::of_function(name, run),
                FunctionSource::Regions => ("function", name),
                FunctionSource::None => {
                    let cause = "the trace has no stack samples, so it names no functions; use site:NAME, or record again";
                    return Err(Error::Usage(cause.to_owned()));
                }
            },
        };
        let (mut places, mut regions) = (
            BTreeMap::<Place, Nanos>::new(),
            BTreeMap::<NameId, Nanos>::new(),
        );
        for rank in &run.trace.ranks {
            for row in crate::measure::tally::work_of(rank, view) {
                *places.entry(row.activity.place).or_default() += row.time;
                for name in enclosing_names(rank, row.region) {
                    *regions.entry(name).or_default() += row.time;
                }
            }
        }
        let places = labelled(places, |place| place.label(&run.trace));
        let regions = labelled(regions, |region| run.trace.name(region).to_owned());
        let found = (kind == "site")
            .then(|| named(&places, name))
            .flatten()
            .map(Self::places);
        found
            .or_else(|| named(&regions, name).map(Self::Regions))
            .ok_or_else(|| {
                let known = if kind == "site" {
                    heaviest(&places)
                } else {
                    heaviest(&regions)
                };
                Error::Usage(format!("no work is at a {kind} called \"{name}\"; {known}"))
            })
    }

    fn of_function(name: &str, run: &Run) -> Result<Self> {
        let mut times = BTreeMap::<NameId, Nanos>::new();
        for rank in &run.trace.ranks {
            rank.frames
                .iter()
                .skip(1)
                .for_each(|frame| _ = times.entry(frame.function).or_default());
            for sample in &rank.samples {
                *times
                    .entry(rank.frames[sample.frame.index()].function)
                    .or_default() += sample.weight as Nanos;
            }
        }
        let known = labelled(times, |function| run.trace.name(function).to_owned());
        let unknown = || {
            Error::Usage(format!(
                "no sample is in a function called \"{name}\"; {}",
                heaviest(&known)
            ))
        };
        named(&known, name).map(Self::Functions).ok_or_else(unknown)
    }

    /// With the names that were matched.
    pub fn named(&self, run: &Run) -> SelectedWork {
        let name = |&name: &NameId| run.trace.name(name).to_owned();
        match self {
            Self::Everything => SelectedWork::Everything,
            Self::Rank(rank) => SelectedWork::OfRank(*rank),
            Self::Sleep(place) => SelectedWork::Sleep(place.whereabouts(run)),
            Self::Places(places) => {
                SelectedWork::At(places.iter().map(|place| place.whereabouts(run)).collect())
            }
            Self::Regions(names) | Self::Functions(names) => {
                SelectedWork::In(names.iter().map(name).collect())
            }
        }
    }

    /// For a selection of functions, whether it holds each of a rank's frames.
    pub fn frames(&self, rank: &Rank) -> Option<Vec<bool>> {
        let Self::Functions(names) = self else {
            return None;
        };
        Some(inherit(rank, false, |frame, is_within| {
            is_within || names.contains(&frame.function)
        }))
    }

    pub fn on<'a>(&'a self, rank: &'a Rank) -> Selector<'a> {
        let mut regions = vec![false; rank.regions.len()];
        if let Self::Regions(names) = self {
            for (index, region) in rank.regions.iter().enumerate().skip(1) {
                regions[index] = regions[region.parent.index()] || names.contains(&region.name);
            }
        }
        Selector {
            selection: self,
            rank,
            regions,
        }
    }
}

/// A [`Selection`] by name. It outlives its run.
#[derive(Clone, Debug)]
pub enum SelectedWork {
    Everything,
    OfRank(u32),
    At(Vec<Whereabouts>),
    /// In functions or regions.
    In(Vec<String>),
    Sleep(Whereabouts),
}

/// A [`Selection`] on one rank.
pub struct Selector<'a> {
    selection: &'a Selection,
    rank: &'a Rank,
    /// Whether each of the rank's regions is selected.
    regions: Vec<bool>,
}

impl Selector<'_> {
    /// Whether a piece of the rank's work is selected, as a whole.
    pub fn holds(&self, work: &Work) -> bool {
        match self.selection {
            Selection::Everything => true,
            Selection::Rank(number) => self.rank.number == *number,
            Selection::Places(places) => places.binary_search(&work.place(self.rank)).is_ok(),
            Selection::Regions(_) => self.regions[work.region.index()],
            Selection::Functions(_) | Selection::Sleep(_) => false,
        }
    }
}

/// The heaviest first.
fn labelled<K: Copy>(times: BTreeMap<K, Nanos>, label: impl Fn(K) -> String) -> Vec<(K, String)> {
    let mut times = Vec::from_iter(times);
    times.sort_by_key(|(_, time)| std::cmp::Reverse(*time));
    times
        .into_iter()
        .map(|(key, _)| (key, label(key)))
        .collect()
}

fn heaviest<K>(known: &[(K, String)]) -> String {
    let names: Vec<_> = known
        .iter()
        .take(5)
        .map(|(_, label)| format!("\"{}\"", shorten(label, 80)))
        .collect();
    if names.is_empty() {
        "the trace has none".to_owned()
    } else {
        format!("those with most work are {}", names.join(", "))
    }
}

/// The keys with exactly this name, or else with it after a namespace, or else those that hold it as whole words in any letter case.
fn named<K: Copy>(known: &[(K, String)], name: &str) -> Option<Vec<K>> {
    let having = |matches: &dyn Fn(&str) -> bool| {
        let keys: Vec<K> = known
            .iter()
            .filter(|(_, label)| matches(label))
            .map(|(key, _)| *key)
            .collect();
        (!keys.is_empty()).then_some(keys)
    };
    let lower = name.to_lowercase();
    let ends_so = |label: &str| {
        label
            .strip_suffix(name)
            .is_some_and(|namespace| namespace.ends_with("::"))
    };
    having(&|label| label == name)
        .or_else(|| having(&ends_so))
        .or_else(|| having(&|label| holds_words(&label.to_lowercase(), &lower)))
}

fn holds_words(label: &str, words: &str) -> bool {
    let is_word = |c: char| c.is_alphanumeric() || c == '_';
    label.match_indices(words).any(|(at, _)| {
        let before = &label[..at];
        let starts =
            !before.ends_with(is_word) || before.ends_with("mpi_") || !words.starts_with(is_word);
        starts && !(label[at + words.len()..].starts_with(is_word) && words.ends_with(is_word))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_matches_whole_words_only() {
        let known = [
            (0, "solve (solve.c:88)".to_owned()),
            (1, "resolve (dns.c:8)".to_owned()),
            (2, "before MPI_Send".to_owned()),
        ];
        assert_eq!(named(&known, "solve.c:88"), Some(vec![0]));
        assert_eq!(named(&known, "solve"), Some(vec![0]));
        assert_eq!(named(&known, "send"), Some(vec![2]));
        assert_eq!(named(&known, "solve.c:8"), None);
    }
}
