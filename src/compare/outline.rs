//! The little of a run that a comparison needs, so that only one trace is in memory at a time.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use critpath_trace::{Nanos, Role};

use crate::analysis::Analysis;
use crate::measure::counters::Counters;
use crate::measure::efficiency::Efficiency;
use crate::measure::path::SiteOnPath;
use crate::measure::threads::ThreadEfficiency;
use crate::run::stacks::FunctionSource;
use crate::run::{Run, seconds};

/// Seconds on the critical path by name. They add up to the run's length.
pub type Rows = BTreeMap<String, f64>;

/// A function, its depth from 1, and its time on the path with what it calls.
pub type Stack = (String, usize, Nanos);

#[derive(Clone, Debug)]
pub struct Outline {
    pub path: PathBuf,
    /// The program's file name, or empty.
    pub program: String,
    pub ranks: u32,
    /// The threads of all ranks.
    pub processors: u64,
    pub elapsed_s: f64,
    pub work_s: f64,
    pub efficiency: Efficiency,
    pub of_threads: Option<ThreadEfficiency>,
    pub counters: Option<Result<Counters, f64>>,
    pub by_site: Rows,
    /// None where the trace does not say what ran.
    pub by_function: Option<Rows>,
    pub source: FunctionSource,
    pub stacks: Vec<Stack>,
    /// The MPI functions that it calls, each with its caller where that is known.
    pub calls: BTreeSet<(String, String)>,
    pub is_complete: bool,
    pub warnings: Vec<String>,
}

/// Drops the lines and the offsets in modules, which a rebuild moves.
fn without_places(name: &str) -> String {
    let (mut kept, mut rest) = (String::new(), name);
    while let Some((before, (inside, after))) = rest
        .split_once(" (")
        .and_then(|(before, rest)| Some((before, rest.split_once(')')?)))
    {
        let is_place = inside.contains("+0x")
            || inside
                .rsplit_once(':')
                .is_some_and(|(_, line)| line.parse::<u32>().is_ok());
        kept += if is_place {
            before
        } else {
            &rest[..rest.len() - after.len()]
        };
        rest = after;
    }
    kept + rest
}

/// A bare "before MPI_Init" would not read as a name.
fn site_name(site: &SiteOnPath) -> String {
    if site.site.starts_with("before ") {
        site.words.clone()
    } else {
        site.site.clone()
    }
}

fn summed(rows: impl Iterator<Item = (String, f64)>) -> Rows {
    let mut sums = Rows::new();
    rows.filter(|row| row.1 > 0.0)
        .for_each(|(name, time_s)| *sums.entry(name).or_default() += time_s);
    sums
}

fn by_function(run: &Run, analysis: &Analysis) -> Option<Rows> {
    let (path, functions) = (&analysis.critical_path, &analysis.critical_path.functions);
    if !(functions.are_sampled() || run.functions == FunctionSource::Regions) {
        return None;
    }
    let call = |site: &SiteOnPath| {
        (
            site.activity
                .function()
                .map_or(site.site.as_str(), |function| run.trace.name(function))
                .to_owned(),
            site.time_s,
        )
    };
    let calls = path
        .by_site
        .iter()
        .filter(|site| !site.activity.is_work())
        .map(call);
    let own = functions
        .by_function
        .iter()
        .map(|row| (without_places(&row.function), row.self_s));
    let asleep: Vec<_> = functions.sleep[0]
        .iter()
        .map(|&(place, time)| {
            (
                format!(
                    "asleep or in I/O {}",
                    without_places(&place.whereabouts(run).to_string())
                ),
                seconds(time),
            )
        })
        .collect();
    let displaced = (
        "pre-empted".to_owned(),
        functions.off_cpu_s - asleep.iter().map(|row| row.1).sum::<f64>(),
    );
    let mut rows = summed(calls.chain(own).chain(asleep).chain([displaced]));
    let rest_s = analysis.elapsed_s - rows.values().sum::<f64>();
    rows.extend((rest_s.abs() > 1e-6).then(|| ("work in no known function".to_owned(), rest_s)));
    Some(rows)
}

impl Outline {
    pub fn of(run: &Run) -> Self {
        let (analysis, detailed) = (run.analyze(), run.in_detail());
        let (threads, trace) = (analysis.threads.as_ref(), &detailed.trace);
        let work_s = threads.map_or(analysis.work_s, |threads| threads.work_s);
        let sites = trace.ranks.iter().flat_map(|rank| &rank.sites);
        let sites = sites.filter(|site| {
            !matches!(
                site.role,
                Role::Init | Role::Finalize | Role::Pause | Role::End
            )
        });
        let calls = BTreeSet::from_iter(sites.map(|site| (site.function, site.caller)));
        let stacks = analysis
            .critical_path
            .functions
            .tree
            .outline(|times| times.on_path)
            .filter(|stack| stack.2 > 0);
        let program = analysis
            .program
            .split(' ')
            .next()
            .and_then(|path| path.rsplit('/').next());
        Self {
            path: run.path.clone(),
            program: program.unwrap_or_default().to_owned(),
            ranks: analysis.ranks,
            processors: threads.map_or(analysis.ranks.into(), |threads| threads.count),
            elapsed_s: analysis.elapsed_s,
            work_s,
            efficiency: analysis.efficiency.clone(),
            of_threads: threads.map(|threads| threads.efficiency.clone()),
            counters: Counters::of(detailed, work_s),
            by_site: summed(
                analysis
                    .critical_path
                    .by_site
                    .iter()
                    .map(|site| (without_places(&site_name(site)), site.time_s)),
            ),
            by_function: by_function(detailed, &analysis),
            source: detailed.functions,
            stacks: stacks
                .map(|(function, depth, time)| (without_places(trace.name(function)), depth, time))
                .collect(),
            calls: calls
                .into_iter()
                .map(|(function, caller)| {
                    (
                        trace.name(function).to_owned(),
                        without_places(trace.name(caller)),
                    )
                })
                .collect(),
            is_complete: run.is_whole(),
            warnings: analysis.warnings().to_vec(),
        }
    }

    pub fn size(&self) -> (u64, u32) {
        (self.processors, self.ranks)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_lose_their_places_and_nothing_else() {
        let names = [
            "MPI_Send in solve (solve.c:88)",
            "f (libf.so+0x1a) (fast)",
            "g (a::b)",
        ];
        assert_eq!(
            names.map(without_places),
            ["MPI_Send in solve", "f (fast)", "g (a::b)"]
        );
    }
}
