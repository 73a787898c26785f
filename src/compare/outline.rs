//! The little of a run that a comparison needs, so that only one trace is in memory at a time.

use std::collections::BTreeSet;
use std::path::PathBuf;

use critpath_trace::{Nanos, Role};

use super::caveat::Flaw;
use super::rows::{self, Rows, without_places};
use crate::measure::counters::Counters;
use crate::measure::efficiency::Efficiency;
use crate::measure::threads::ThreadEfficiency;
use crate::run::Run;
use crate::run::stacks::FunctionSource;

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
    pub flaws: Vec<Flaw>,
}

impl Outline {
    pub fn of(run: &Run) -> Self {
        let analysis = run.analyze();
        let threads = analysis.threads.as_ref();
        let trace = &run.trace;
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
            counters: Counters::of(run, work_s),
            by_site: rows::by_site(run, &analysis),
            by_function: rows::by_function(run, &analysis),
            source: run.functions,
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
            flaws: analysis.warnings.iter().cloned().map(Flaw::OfRun).collect(),
        }
    }

    pub fn size(&self) -> (u64, u32) {
        (self.processors, self.ranks)
    }
}
