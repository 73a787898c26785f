//! The definitions, spelled out on an ordinary petgraph graph with an edge for every dependency.

use critpath_trace::Nanos;
use petgraph::algo::toposort;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::{
    EdgeRef, IntoEdges, IntoNeighborsDirected, IntoNodeIdentifiers, NodeIndexable, Visitable,
};

use super::random::{At, RandomRun};

pub struct Plain {
    pub graph: DiGraph<(), Nanos>,
    pub entries: Vec<Vec<NodeIndex>>,
    pub waiting: Nanos,
}

impl Plain {
    /// `work` changes the length of a rank's burst.
    pub fn new(run: &RandomRun, is_ideal: bool, work: impl Fn(usize, Nanos) -> Nanos) -> Self {
        let ranks = &run.trace.ranks;
        let mut graph = DiGraph::new();
        let origin = graph.add_node(());
        let mut vertices = || -> Vec<Vec<_>> {
            ranks
                .iter()
                .map(|rank| rank.calls.iter().map(|_| graph.add_node(())).collect())
                .collect()
        };
        let (entries, exits) = (vertices(), vertices());
        let mut ready: Vec<_> = ranks
            .iter()
            .map(|rank| Vec::from_iter(rank.calls.iter().map(|row| row.entry)))
            .collect();
        for dependency in &run.dependencies {
            let ((rank, call), (other, other_call)) = (dependency.of, dependency.on);
            ready[rank][call] = ready[rank][call].max(ranks[other].entry(other_call));
        }
        let service = |(rank, call): At| {
            if is_ideal {
                0
            } else {
                ranks[rank].exit(call) - ready[rank][call]
            }
        };
        let (first_start, mut waiting) = (
            ranks.iter().map(|rank| rank.lanes[0].start).min().unwrap(),
            0,
        );
        for (index, rank) in ranks.iter().enumerate() {
            let lane = &rank.lanes[0];
            for call in lane.calls.clone() {
                let late_start = if is_ideal || call > 0 {
                    0
                } else {
                    lane.start - first_start
                };
                let burst =
                    late_start + work(index, rank.entry(call) - rank.burst_start(lane, call));
                graph.add_edge(
                    if call == 0 {
                        origin
                    } else {
                        exits[index][call - 1]
                    },
                    entries[index][call],
                    burst,
                );
                graph.add_edge(
                    entries[index][call],
                    exits[index][call],
                    service((index, call)),
                );
                waiting += ready[index][call] - rank.entry(call);
            }
        }
        for dependency in run
            .dependencies
            .iter()
            .filter(|dependency| dependency.bond.is_forced() || !is_ideal)
        {
            let (of, on) = (dependency.of, dependency.on);
            graph.add_edge(entries[on.0][on.1], exits[of.0][of.1], service(of));
        }
        Self {
            graph,
            entries,
            waiting,
        }
    }

    pub fn length(&self) -> Nanos {
        longest_paths(&self.graph).into_iter().max().unwrap()
    }
}

/// The longest path to each vertex.
pub fn longest_paths<G>(graph: G) -> Vec<Nanos>
where
    G: IntoEdges<EdgeWeight = Nanos>
        + IntoNeighborsDirected
        + IntoNodeIdentifiers
        + NodeIndexable
        + Visitable,
{
    let mut lengths = vec![0; graph.node_bound()];
    for vertex in toposort(graph, None).ok().unwrap() {
        for edge in graph.edges(vertex) {
            let length = lengths[graph.to_index(vertex)] + edge.weight();
            let longest = &mut lengths[graph.to_index(edge.target())];
            *longest = length.max(*longest);
        }
    }
    lengths
}
