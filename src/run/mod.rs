//! A trace made ready for questions: read, linked, its clocks repaired and its window cut.

mod caveats;
mod clocks;
pub(crate) mod farm;
pub(crate) mod phases;
pub(crate) mod places;
mod repair;
mod shortfall;
pub(crate) mod stacks;
mod stretch;
pub(crate) mod tasks;
mod unlinked;
mod view;
mod window;

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use critpath_trace::{Nanos, Rank, Role, Share, Trace};
use rayon::prelude::*;

pub(crate) use self::view::View;
pub use self::window::{Moment, Window};
use crate::graph::space_time::SpaceTimeGraph;
use crate::graph::{Cycle, Graph, Linked, RankLinks, Slab, Timing, Unmatched};
use crate::partition::Partition;
use crate::warning::Warning;
use crate::wording::Worded;
use crate::wording::units::duration;
use crate::{Error, Result};

pub(crate) fn seconds(time: Nanos) -> f64 {
    time as f64 / 1e9
}

/// One run of a program, from a trace in any format that critpath reads.
///
/// ```no_run
/// let run = critpath::Run::open("my-trace")?;
/// println!("{}", run.analyze().average_parallelism());
/// # Ok::<(), critpath::Error>(())
/// ```
pub struct Run {
    pub(crate) path: PathBuf,
    pub(crate) trace: Trace,
    pub(crate) graph: Graph,
    pub(crate) partition: Partition,
    pub(crate) span: window::Span,
    pub(crate) unmatched: Unmatched,
    pub(crate) repairs: repair::Repairs,
    /// Larger standard sends are taken to wait for their receive.
    pub(crate) eager_limit: u64,
    pub(crate) functions: stacks::FunctionSource,
    pub(crate) callees: places::Callees,
    /// The view that shows the most: that of all lanes if the run has parallel regions.
    pub(crate) detail: View,
    /// Some thread of an OpenMP team calls MPI.
    pub(crate) teams_call_mpi: bool,
    /// For each rank, the calls that end its phases, once they have been asked for.
    pub(crate) phase_ends: Vec<OnceLock<phases::PhaseEnds>>,
    pub(crate) complete: bool,
    pub(crate) warnings: Worded<Warning>,
}

impl Run {
    /// Reads a whole trace, from its file or its folder.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_window(path, Window::default())
    }

    /// Reads a trace and keeps the part within `window`.
    pub fn open_window(path: impl AsRef<Path>, window: Window) -> Result<Self> {
        let (path, alone) = (path.as_ref(), Partition::new(None));
        crate::record::names::write_if_unfinished(path);
        match shortfall::Shortfall::of(path) {
            None => Self::open_share(path, window, alone),
            Some(shortfall) => Err(shortfall.error(path)),
        }
    }

    /// If one process cannot read its share, all return its error.
    pub(crate) fn open_share(path: &Path, window: Window, partition: Partition) -> Result<Self> {
        let trace = critpath_parsers::read_trace(
            path,
            Share {
                index: partition.index(),
                count: partition.count(),
            },
        );
        let failure = partition.reduce(trace.as_ref().err().map(ToString::to_string), Option::or);
        let layouts = partition.gather(trace.as_ref().map_or(0, |trace| trace.info.layout));
        let failure = failure.or(layouts.iter().any(|&layout| layout != layouts[0]).then(|| {
            format!(
                "{}: the processes do not all see the same files here. Copy the whole trace to a folder that every \
                 host sees, or to each host",
                path.display()
            )
        }));
        match (trace, failure) {
            (Ok(trace), None) => Self::new(path, trace, window, partition),
            (_, failure) => Err(Error::Input(failure.unwrap_or_default())),
        }
    }

    pub(crate) fn new(
        path: &Path,
        mut trace: Trace,
        window: Window,
        mut partition: Partition,
    ) -> Result<Self> {
        partition.adopt(&mut trace);
        let size = |rank: &Rank| {
            let operations = rank.sends.len() + rank.receives.len() + rank.collectives.len();
            (rank.calls.len() + operations + rank.meetings as usize) as u64
        };
        // The graph numbers them in 32 bits.
        if partition.reduce(trace.ranks.iter().map(size).sum(), u64::max) >= u32::MAX.into() {
            let cause = "one process can hold 2³² calls and operations at most; spread the ranks over more with \
                         `mpirun -np N critpath analyze --distributed`";
            return Err(Error::at(path, cause));
        }
        let mut warnings = caveats::of_readers(&trace, &partition);
        let stretch = stretch::trim(&mut trace, &partition, &mut warnings)
            .map_err(|cause| Error::at(path, cause))?;
        let window = stretch.map_or(window, |times| window.within(times));
        warnings.extend(clocks::align(&mut trace, &partition));
        let Some((origin, _)) = window::Landmarks::of(&trace, &partition, Window::default()).whole
        else {
            return Err(Error::at(path, "the trace holds no events of any rank"));
        };
        trace.info.ends_at_finalize = partition.reduce(trace.info.ends_at_finalize, |a, b| a && b);
        if trace.info.ends_at_finalize {
            extend_finalize(&mut trace, &partition);
        }
        let cyclic = |cycle| Error::at(path, describe(&cycle, origin));
        let (mut linked, mut repairs) =
            (Linked::new(&trace, &partition), repair::Repairs::default());
        if linked.clocks_are_wrong {
            let guaranteed = linked
                .only_guaranteed()
                .into_graph(&trace, &partition)
                .map_err(cyclic)?;
            repairs = repair::repair_clocks(&mut trace, guaranteed, &partition).map_err(cyclic)?;
            linked = Linked::new(&trace, &partition);
        }
        let (unmatched, eager_limit) = (linked.unmatched, linked.eager_limit);
        let mut graph = linked.into_graph(&trace, &partition).map_err(cyclic)?;
        crate::memory::release_holes();
        let functions = stacks::FunctionSource::prepare(&mut trace, &partition);
        let callees = places::Callees::new(&trace, &partition);
        let span = window.cut(&mut trace, &mut graph, &partition, &mut warnings)?;
        trace.ranks.par_iter_mut().for_each(Rank::see_from_outside);
        let has_regions = partition.any(trace.ranks.iter().any(Rank::has_parallel_regions));
        let detail = if has_regions {
            View::Lanes
        } else {
            View::Ranks
        };
        let calls_by_team = |rank: &Rank| rank.mpi_calls_of_team().next().is_some();
        let teams_call_mpi = partition.any(trace.ranks.iter().any(calls_by_team));
        let mut run = Self {
            path: path.to_owned(),
            phase_ends: vec![OnceLock::new(); trace.ranks.len()],
            trace,
            graph,
            partition,
            span,
            unmatched,
            repairs,
            eager_limit,
            functions,
            callees,
            detail,
            teams_call_mpi,
            complete: true,
            warnings: warnings.into(),
        };
        let share = &mut run.trace.info.recorder_share;
        *share = run.partition.reduce(*share, f64::max);
        let caveats = caveats::Caveats::of(&run);
        run.complete = caveats.is_complete;
        run.trace.info.has_blind_spots = caveats.has_blind_spots;
        run.warnings.extend(caveats.warnings);
        Ok(run)
    }

    /// The part of the run that critpath's own recorder took, if that is enough to mislead.
    pub(crate) fn recorder_share(&self) -> Option<f64> {
        const MOST_HARMLESS: f64 = 0.05;
        Some(self.trace.info.recorder_share).filter(|&share| share > MOST_HARMLESS)
    }

    /// The number of MPI ranks.
    pub fn ranks(&self) -> u32 {
        self.trace.info.ranks
    }

    /// The length of the run, or of its window, in seconds.
    pub fn elapsed_s(&self) -> f64 {
        seconds(self.elapsed())
    }

    /// What is missing from the trace or doubtful in it, and how far that can move a result.
    pub fn warnings(&self) -> &[String] {
        self.warnings.sentences()
    }

    /// The space-time graph, on which petgraph's algorithms run. See [`crate::space_time`].
    pub fn graph(&self) -> SpaceTimeGraph<'_> {
        SpaceTimeGraph::new(&self.trace, &self.graph)
    }

    /// Whether the trace holds the run from its start to its end.
    pub(crate) fn is_whole(&self) -> bool {
        self.complete && !self.span.is_of_a_stretch
    }

    pub(crate) fn elapsed(&self) -> Nanos {
        self.span.end - self.span.start
    }

    pub(crate) fn has_threads(&self) -> bool {
        self.detail == View::Lanes
    }

    pub(crate) fn sweep(&self, slab: &Slab, timing: &mut impl Timing) -> Nanos {
        self.graph.sweep(&self.trace, &self.partition, slab, timing)
    }

    pub(crate) fn sweep_whole(&self, timing: &mut impl Timing) -> Result<Nanos> {
        let end = self.graph.sweep_whole(&self.trace, &self.partition, timing);
        end.map_err(|cycle| Error::at(&self.path, describe(&cycle, self.span.origin)))
    }

    /// See [`Graph::fold_slabs`].
    pub(crate) fn fold_slabs<State: Send>(
        &self,
        new_state: impl Fn() -> State + Sync,
        visit: impl Fn(&mut State, &Slab) + Sync,
    ) -> Vec<State> {
        self.graph
            .fold_slabs(&self.trace, &self.partition, new_state, visit)
    }

    /// This partition's ranks with their links.
    pub(crate) fn linked_ranks(&self) -> impl Iterator<Item = (&Rank, &RankLinks)> {
        self.trace.ranks.iter().zip(&self.graph.ranks)
    }

    /// Maps this partition's ranks in parallel.
    pub(crate) fn map_ranks<T: Send>(&self, map: impl Fn(&Rank, &RankLinks) -> T + Sync) -> Vec<T> {
        self.trace
            .ranks
            .par_iter()
            .zip(&self.graph.ranks)
            .map(|(rank, links)| map(rank, links))
            .collect()
    }
}

/// The call of `MPI_Finalize` that ends a rank's main lane.
fn final_call(rank: &Rank) -> Option<usize> {
    let calls = &rank.lanes.first()?.calls;
    (calls.start..calls.end - 1)
        .next_back()
        .filter(|&call| rank.site_of(call).role == Role::Finalize)
}

fn extend_finalize(trace: &mut Trace, partition: &Partition) {
    let last_entry = trace
        .ranks
        .iter()
        .filter_map(|rank| Some(rank.entry(final_call(rank)?)))
        .max();
    let last_entry = partition.reduce(last_entry.unwrap_or(0), Nanos::max);
    for rank in &mut trace.ranks {
        if let Some(call) = final_call(rank) {
            let end = last_entry.max(rank.exit(call + 1));
            rank.calls
                .change(call, |row| row.exit = last_entry.max(row.exit));
            rank.calls
                .change(call + 1, |row| (row.entry, row.exit) = (end, end));
        }
    }
}

fn describe(Cycle(calls): &Cycle, origin: Nanos) -> String {
    const SHOWN: usize = 8;
    let events = calls.iter().take(SHOWN).map(|call| {
        let at = duration(seconds(call.entry.time.saturating_sub(origin)));
        format!("{} on rank {} at {at}", call.function, call.entry.of.rank)
    });
    let more = if calls.len() > SHOWN {
        ", and more"
    } else {
        ""
    };
    format!(
        "the events form a cycle, in which each call needs something that comes only after another of them has \
         returned: {}{more}. No run can do that, so events are missing or wrongly labelled",
        events.collect::<Vec<_>>().join(", ")
    )
}
