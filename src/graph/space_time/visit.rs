//! petgraph's traits.

use std::collections::HashSet;

use petgraph::visit::{
    Data, EdgeRef, GraphBase, GraphProp, IntoEdgeReferences, IntoEdges, IntoEdgesDirected,
    IntoNeighbors, IntoNeighborsDirected, IntoNodeIdentifiers, IntoNodeReferences,
    NodeCompactIndexable, NodeCount, NodeIndexable, NodeRef, Visitable,
};
use petgraph::{Directed, Direction};

use super::{Edge, SpaceTimeGraph, Vertex, Weight};

impl GraphBase for SpaceTimeGraph<'_> {
    type NodeId = Vertex;
    type EdgeId = (Vertex, Vertex);
}

impl GraphProp for SpaceTimeGraph<'_> {
    type EdgeType = Directed;
}

impl Data for SpaceTimeGraph<'_> {
    type NodeWeight = Vertex;
    type EdgeWeight = Weight;
}

impl NodeCount for SpaceTimeGraph<'_> {
    fn node_count(&self) -> usize {
        self.firsts[self.trace.ranks.len()] + self.graph.junctions.count
    }
}

impl NodeIndexable for SpaceTimeGraph<'_> {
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

impl NodeCompactIndexable for SpaceTimeGraph<'_> {}

impl Visitable for SpaceTimeGraph<'_> {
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

impl<'a> IntoNodeIdentifiers for &'a SpaceTimeGraph<'_> {
    type NodeIdentifiers = Items<'a, Vertex>;

    fn node_identifiers(self) -> Self::NodeIdentifiers {
        Box::new((0..self.node_count()).map(move |index| self.from_index(index)))
    }
}

impl<'a> IntoNodeReferences for &'a SpaceTimeGraph<'_> {
    type NodeRef = Vertex;
    type NodeReferences = Items<'a, Vertex>;

    fn node_references(self) -> Self::NodeReferences {
        self.node_identifiers()
    }
}

impl<'a> IntoNeighbors for &'a SpaceTimeGraph<'_> {
    type Neighbors = Items<'a, Vertex>;

    fn neighbors(self, vertex: Vertex) -> Self::Neighbors {
        Box::new(self.edges(vertex).map(|edge| edge.to))
    }
}

impl<'a> IntoEdgeReferences for &'a SpaceTimeGraph<'_> {
    type EdgeRef = Edge;
    type EdgeReferences = Items<'a, Edge>;

    fn edge_references(self) -> Self::EdgeReferences {
        Box::new(
            self.node_identifiers()
                .flat_map(move |vertex| self.edges(vertex)),
        )
    }
}

impl IntoEdges for &SpaceTimeGraph<'_> {
    type Edges = std::vec::IntoIter<Edge>;

    fn edges(self, vertex: Vertex) -> Self::Edges {
        self.edges_from(vertex).into_iter()
    }
}

impl IntoEdgesDirected for &SpaceTimeGraph<'_> {
    type EdgesDirected = std::vec::IntoIter<Edge>;

    fn edges_directed(self, vertex: Vertex, direction: Direction) -> Self::EdgesDirected {
        match direction {
            Direction::Outgoing => self.edges_from(vertex).into_iter(),
            Direction::Incoming => self.edges_to(vertex).into_iter(),
        }
    }
}

impl<'a> IntoNeighborsDirected for &'a SpaceTimeGraph<'_> {
    type NeighborsDirected = Items<'a, Vertex>;

    fn neighbors_directed(self, vertex: Vertex, direction: Direction) -> Self::NeighborsDirected {
        match direction {
            Direction::Outgoing => self.neighbors(vertex),
            Direction::Incoming => Box::new(self.edges_to(vertex).into_iter().map(|it| it.from)),
        }
    }
}
