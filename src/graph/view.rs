//! The graph as petgraph sees it, so that its algorithms and DOT output run without a copy.

use std::collections::HashSet;

use critpath_trace::{Nanos, Trace};
use petgraph::Directed;
use petgraph::visit::{
    Data, EdgeRef, GraphBase, GraphProp, IntoEdgeReferences, IntoEdges, IntoNeighbors,
    IntoNodeIdentifiers, IntoNodeReferences, NodeCount, NodeIndexable, NodeRef, Visitable,
};

use super::{Bond, Graph, WaitKind};

/// `rank` is an index into the trace's ranks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Vertex {
    /// The start of the run, from which every lane hangs by its late start.
    Origin,
    Start {
        rank: usize,
        lane: usize,
    },
    Entry {
        rank: usize,
        call: usize,
    },
    Exit {
        rank: usize,
        call: usize,
    },
    Junction(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Activity {
    LateStart,
    Work,
    Service,
    /// Into a junction, at no cost.
    Feed,
    /// Service that a junction's time holds back.
    Need(WaitKind, Bond),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Weight {
    pub activity: Activity,
    pub duration: Nanos,
}

#[derive(Clone, Copy, Debug)]
pub struct Edge {
    from: Vertex,
    to: Vertex,
    weight: Weight,
}

/// The graph of a whole trace. It adds only an index from each junction to the calls that need it.
pub struct View<'a> {
    trace: &'a Trace,
    graph: &'a Graph,
    origin: Nanos,
    /// The index of each rank's first vertex, and then of the first junction.
    firsts: Vec<usize>,
    /// (junction, rank, position among its needs), sorted.
    needers: Vec<(u32, u32, u32)>,
}

impl<'a> View<'a> {
    pub fn new(trace: &'a Trace, graph: &'a Graph) -> Self {
        let (mut firsts, mut needers) = (vec![1], Vec::new());
        for (index, (rank, links)) in trace.ranks.iter().zip(&graph.ranks).enumerate() {
            firsts.push(firsts[index] + rank.lanes.len() + 2 * rank.calls.len());
            let needs = (0..)
                .zip(&links.needs)
                .filter(|(_, need)| need.bond != Bond::Latent);
            needers.extend(needs.map(|(position, need)| (need.junction, index as u32, position)));
        }
        needers.sort_unstable();
        let origin = trace
            .ranks
            .iter()
            .flat_map(|rank| &rank.lanes)
            .map(|lane| lane.start)
            .min()
            .unwrap_or(0);
        Self {
            trace,
            graph,
            origin,
            firsts,
            needers,
        }
    }

    fn service(&self, rank: usize, call: usize) -> Nanos {
        let (times, links) = (&self.trace.ranks[rank], &self.graph.ranks[rank]);
        times.exit(call) - links.ready(times, call)
    }

    fn edges_from(&self, from: Vertex) -> Vec<Edge> {
        let edge = |to, activity, duration| Edge {
            from,
            to,
            weight: Weight { activity, duration },
        };
        let burst = |rank: usize, call: usize, start: Nanos| {
            edge(
                Vertex::Entry { rank, call },
                Activity::Work,
                self.trace.ranks[rank].entry(call) - start,
            )
        };
        match from {
            Vertex::Origin => (self.graph.lanes.iter())
                .map(|&super::LaneRef { rank, lane }| {
                    let late = self.trace.ranks[rank].lanes[lane].start - self.origin;
                    edge(Vertex::Start { rank, lane }, Activity::LateStart, late)
                })
                .collect(),
            Vertex::Start { rank, lane } => {
                let lane = &self.trace.ranks[rank].lanes[lane];
                vec![burst(rank, lane.calls.start, lane.start)]
            }
            Vertex::Entry { rank, call } => {
                let links = &self.graph.ranks[rank];
                let feeds = links.feeds[links.positions(call).1..]
                    .iter()
                    .take_while(|f| f.call as usize == call);
                let feeds =
                    feeds.map(|feed| edge(Vertex::Junction(feed.junction), Activity::Feed, 0));
                feeds
                    .chain([edge(
                        Vertex::Exit { rank, call },
                        Activity::Service,
                        self.service(rank, call),
                    )])
                    .collect()
            }
            Vertex::Exit { rank, call } => {
                let times = &self.trace.ranks[rank];
                let goes_on = call + 1 < times.lanes[times.lane_of(call)].calls.end;
                goes_on
                    .then(|| burst(rank, call + 1, times.exit(call)))
                    .into_iter()
                    .collect()
            }
            Vertex::Junction(junction) => {
                let needers =
                    &self.needers[self.needers.partition_point(|needer| needer.0 < junction)..];
                let needs = needers
                    .iter()
                    .take_while(|needer| needer.0 == junction)
                    .map(|&(_, rank, position)| {
                        let (rank, need) = (
                            rank as usize,
                            self.graph.ranks[rank as usize].needs[position as usize],
                        );
                        let (call, activity) =
                            (need.call as usize, Activity::Need(need.kind, need.bond));
                        edge(
                            Vertex::Exit { rank, call },
                            activity,
                            self.service(rank, call),
                        )
                    });
                let relays = self.graph.junctions.relays_from(junction);
                needs
                    .chain(relays.map(|to| edge(Vertex::Junction(to), Activity::Feed, 0)))
                    .collect()
            }
        }
    }
}

impl GraphBase for View<'_> {
    type NodeId = Vertex;
    type EdgeId = (Vertex, Vertex);
}

impl GraphProp for View<'_> {
    type EdgeType = Directed;
}

impl Data for View<'_> {
    type NodeWeight = Vertex;
    type EdgeWeight = Weight;
}

impl NodeCount for View<'_> {
    fn node_count(&self) -> usize {
        self.firsts[self.trace.ranks.len()] + self.graph.junctions.count
    }
}

impl NodeIndexable for View<'_> {
    fn node_bound(&self) -> usize {
        self.node_count()
    }

    fn to_index(&self, vertex: Vertex) -> usize {
        let entry = |rank: usize, call: usize| {
            self.firsts[rank] + self.trace.ranks[rank].lanes.len() + 2 * call
        };
        match vertex {
            Vertex::Origin => 0,
            Vertex::Start { rank, lane } => self.firsts[rank] + lane,
            Vertex::Entry { rank, call } => entry(rank, call),
            Vertex::Exit { rank, call } => entry(rank, call) + 1,
            Vertex::Junction(junction) => self.firsts[self.trace.ranks.len()] + junction as usize,
        }
    }

    fn from_index(&self, index: usize) -> Vertex {
        let Some(rank) = self
            .firsts
            .partition_point(|&first| first <= index)
            .checked_sub(1)
        else {
            return Vertex::Origin;
        };
        let offset = index - self.firsts[rank];
        let Some(times) = self.trace.ranks.get(rank) else {
            return Vertex::Junction(offset as u32);
        };
        match offset.checked_sub(times.lanes.len()) {
            None => Vertex::Start { rank, lane: offset },
            Some(half) if half % 2 == 0 => Vertex::Entry {
                rank,
                call: half / 2,
            },
            Some(half) => Vertex::Exit {
                rank,
                call: half / 2,
            },
        }
    }
}

impl Visitable for View<'_> {
    type Map = HashSet<Vertex>;

    fn visit_map(&self) -> Self::Map {
        HashSet::new()
    }

    fn reset_map(&self, map: &mut Self::Map) {
        map.clear();
    }
}

impl NodeRef for Vertex {
    type NodeId = Self;
    type Weight = Self;

    fn id(&self) -> Self {
        *self
    }

    fn weight(&self) -> &Self {
        self
    }
}

impl EdgeRef for Edge {
    type NodeId = Vertex;
    type EdgeId = (Vertex, Vertex);
    type Weight = Weight;

    fn source(&self) -> Vertex {
        self.from
    }

    fn target(&self) -> Vertex {
        self.to
    }

    fn weight(&self) -> &Weight {
        &self.weight
    }

    fn id(&self) -> Self::EdgeId {
        (self.from, self.to)
    }
}

type Items<'a, T> = Box<dyn Iterator<Item = T> + 'a>;

impl<'a> IntoNodeIdentifiers for &'a View<'_> {
    type NodeIdentifiers = Items<'a, Vertex>;

    fn node_identifiers(self) -> Self::NodeIdentifiers {
        Box::new((0..self.node_count()).map(move |index| self.from_index(index)))
    }
}

impl<'a> IntoNodeReferences for &'a View<'_> {
    type NodeRef = Vertex;
    type NodeReferences = Items<'a, Vertex>;

    fn node_references(self) -> Self::NodeReferences {
        self.node_identifiers()
    }
}

impl<'a> IntoNeighbors for &'a View<'_> {
    type Neighbors = Items<'a, Vertex>;

    fn neighbors(self, vertex: Vertex) -> Self::Neighbors {
        Box::new(self.edges(vertex).map(|edge| edge.to))
    }
}

impl<'a> IntoEdgeReferences for &'a View<'_> {
    type EdgeRef = Edge;
    type EdgeReferences = Items<'a, Edge>;

    fn edge_references(self) -> Self::EdgeReferences {
        Box::new(
            self.node_identifiers()
                .flat_map(move |vertex| self.edges(vertex)),
        )
    }
}

impl IntoEdges for &View<'_> {
    type Edges = std::vec::IntoIter<Edge>;

    fn edges(self, vertex: Vertex) -> Self::Edges {
        self.edges_from(vertex).into_iter()
    }
}
