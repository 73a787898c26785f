//! The space-time graph of a run, for petgraph's algorithms.
//!
//! `Run::graph` gives it without copying the run. It has a vertex for the entry
//! and the exit of every call, and no circles. Waiting is never a weight, so its longest path is the
//! critical path, and as long as the run:
//!
//! ```
//! use critpath::petgraph::algo::toposort;
//! use critpath::petgraph::visit::{EdgeRef, IntoEdges, NodeIndexable};
//!
//! let run = critpath::Run::open("sample-traces/halo-4")?;
//! let graph = run.graph();
//! let mut longest_ns = vec![0; graph.node_bound()];
//! for vertex in toposort(&graph, None).expect("there are no circles") {
//!     for edge in graph.edges(vertex) {
//!         let length_ns = longest_ns[graph.to_index(vertex)] + edge.weight().nanoseconds();
//!         let target = graph.to_index(edge.target());
//!         longest_ns[target] = longest_ns[target].max(length_ns);
//!     }
//! }
//! let critical_path_s = longest_ns.into_iter().max().unwrap_or(0) as f64 / 1e9;
//! assert_eq!(critical_path_s, run.elapsed_s());
//! # Ok::<(), critpath::Error>(())
//! ```

mod edges;
mod visit;

use critpath_trace::{Nanos, Trace};

use self::edges::{End, LinkIndex};
use super::{Bond, Graph, WaitKind};

/// A moment of a run. A rank numbers its lanes from 0, the main thread first, and its calls from 0,
/// lane after lane. Each lane ends with a call of no length.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Vertex {
    /// The start of the run, from which every lane hangs by its late start.
    Origin,
    /// A lane starts.
    Start { rank: usize, lane: usize },
    /// A call is entered.
    Entry { rank: usize, call: usize },
    /// It returns.
    Exit { rank: usize, call: usize },
    /// The last of the entries that some calls need. A collective has one, and so has a message.
    Junction(u32),
}

/// What happens along an edge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Activity {
    /// From the origin to the start of a lane.
    LateStart,
    /// From the start of a lane, or an exit, to the next entry.
    Work,
    /// From a call's entry to its exit, without its wait.
    Service,
    /// Into a junction, at no cost.
    Feed,
    /// From a junction to the exit of a call that needs it: that call's service.
    Need(WaitKind),
}

/// The weight of an edge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Weight {
    activity: Activity,
    duration: Nanos,
}

impl Weight {
    /// What happens along the edge.
    pub fn activity(&self) -> Activity {
        self.activity
    }

    /// How long that takes.
    pub fn nanoseconds(&self) -> u64 {
        self.duration
    }
}

/// An edge, which petgraph's `EdgeRef` reads.
#[derive(Clone, Copy, Debug)]
pub struct Edge {
    from: Vertex,
    to: Vertex,
    weight: Weight,
}

/// The graph of a whole run. A reference to it implements petgraph's `visit` traits.
pub struct SpaceTimeGraph<'a> {
    trace: &'a Trace,
    graph: &'a Graph,
    /// When the first lane starts.
    origin: Nanos,
    /// The index of each rank's first vertex, and then of the first junction.
    firsts: Vec<usize>,
    needers: LinkIndex,
    feeders: LinkIndex,
    relayers: LinkIndex,
}

impl<'a> SpaceTimeGraph<'a> {
    pub(crate) fn new(trace: &'a Trace, graph: &'a Graph) -> Self {
        let mut firsts = vec![1];
        let mut needers = Vec::new();
        let mut feeders = Vec::new();
        for (index, (rank, links)) in trace.ranks.iter().zip(&graph.ranks).enumerate() {
            firsts.push(firsts[index] + rank.lanes.len() + 2 * rank.calls.len());
            for (position, need) in links.needs.iter().enumerate() {
                if need.bond != Bond::Latent {
                    needers.push(End::new(need.junction, index, position));
                }
            }
            for (position, feed) in links.feeds.iter().enumerate() {
                feeders.push(End::new(feed.junction, index, position));
            }
        }
        let relays = graph.junctions.relays.iter().enumerate();
        let lanes = trace.ranks.iter().flat_map(|rank| &rank.lanes);
        Self {
            trace,
            graph,
            origin: lanes.map(|lane| lane.start).min().unwrap_or(0),
            firsts,
            needers: LinkIndex::new(needers),
            feeders: LinkIndex::new(feeders),
            relayers: LinkIndex::new(relays.map(|(at, it)| End::new(it.to, 0, at)).collect()),
        }
    }

    /// The function of an entry or an exit, such as `MPI_Send`.
    pub fn function(&self, vertex: Vertex) -> Option<&'a str> {
        let (Vertex::Entry { rank, call } | Vertex::Exit { rank, call }) = vertex else {
            return None;
        };
        let function = self.trace.ranks[rank].site_of(call).function;
        Some(self.trace.name(function))
    }

    /// The nanoseconds from the origin to a vertex on a lane.
    pub fn time_ns(&self, vertex: Vertex) -> Option<u64> {
        let ranks = &self.trace.ranks;
        let time = match vertex {
            Vertex::Origin => self.origin,
            Vertex::Start { rank, lane } => ranks[rank].lanes[lane].start,
            Vertex::Entry { rank, call } => ranks[rank].entry(call),
            Vertex::Exit { rank, call } => ranks[rank].exit(call),
            Vertex::Junction(_) => return None,
        };
        Some(time - self.origin)
    }
}
