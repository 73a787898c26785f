//! The edges at a vertex, made when they are asked for.

use critpath_trace::Nanos;

use super::{Activity, Edge, SpaceTimeGraph, Vertex, Weight};
use crate::graph::{Bond, Feed, LaneRef, Need};

/// A need, a feed or a relay, as its junction finds it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct End {
    junction: u32,
    rank: u32,
    /// In the rank's list, or in that of the relays.
    position: u32,
}

impl End {
    pub fn new(junction: u32, rank: usize, position: usize) -> Self {
        Self {
            junction,
            rank: rank as u32,
            position: position as u32,
        }
    }
}

pub(super) struct LinkIndex(Vec<End>);

impl LinkIndex {
    pub fn new(mut ends: Vec<End>) -> Self {
        ends.sort_unstable();
        Self(ends)
    }

    /// The rank and position of each link at a junction.
    fn at(&self, junction: u32) -> impl Iterator<Item = (usize, usize)> {
        let ends = &self.0[self.0.partition_point(|end| end.junction < junction)..];
        let own = ends.iter().take_while(move |end| end.junction == junction);
        own.map(|end| (end.rank as usize, end.position as usize))
    }
}

fn edge(from: Vertex, to: Vertex, activity: Activity, duration: Nanos) -> Edge {
    let weight = Weight { activity, duration };
    Edge { from, to, weight }
}

fn feed(rank: usize, feed: Feed) -> Edge {
    let call = feed.call as usize;
    let junction = Vertex::Junction(feed.junction);
    edge(Vertex::Entry { rank, call }, junction, Activity::Feed, 0)
}

fn relay(from: u32, to: u32) -> Edge {
    edge(
        Vertex::Junction(from),
        Vertex::Junction(to),
        Activity::Feed,
        0,
    )
}

impl SpaceTimeGraph<'_> {
    pub(super) fn edges_from(&self, vertex: Vertex) -> Vec<Edge> {
        let ranks = &self.trace.ranks;
        let links = &self.graph.ranks;
        match vertex {
            Vertex::Origin => self
                .graph
                .lanes
                .iter()
                .map(|&it| self.late_start(it))
                .collect(),
            Vertex::Start { rank, lane } => {
                vec![self.work(rank, ranks[rank].lanes[lane].calls.start)]
            }
            Vertex::Entry { rank, call } => {
                let own = links[rank].first_feed(call)..links[rank].first_feed(call + 1);
                let feeds = links[rank].feeds[own].iter().map(|&it| feed(rank, it));
                feeds.chain([self.service(rank, call)]).collect()
            }
            Vertex::Exit { rank, call } => {
                let lane = &ranks[rank].lanes[ranks[rank].lane_of(call)];
                let goes_on = lane.calls.contains(&(call + 1));
                Vec::from_iter(goes_on.then(|| self.work(rank, call + 1)))
            }
            Vertex::Junction(junction) => {
                let needs = self.needers.at(junction);
                let needs = needs.map(|(rank, at)| self.need(rank, links[rank].needs[at]));
                let relays = self.graph.junctions.relays_from(junction);
                needs.chain(relays.map(|to| relay(junction, to))).collect()
            }
        }
    }

    pub(super) fn edges_to(&self, vertex: Vertex) -> Vec<Edge> {
        let links = &self.graph.ranks;
        match vertex {
            Vertex::Origin => Vec::new(),
            Vertex::Start { rank, lane } => vec![self.late_start(LaneRef { rank, lane })],
            Vertex::Entry { rank, call } => vec![self.work(rank, call)],
            Vertex::Exit { rank, call } => {
                let later = links[rank].needs[links[rank].positions(call).need..].iter();
                let own = later.take_while(|need| need.call as usize == call);
                let needs = own.filter(|need| need.bond != Bond::Latent);
                let needs = needs.map(|&need| self.need(rank, need));
                needs.chain([self.service(rank, call)]).collect()
            }
            Vertex::Junction(junction) => {
                let feeds = self.feeders.at(junction);
                let feeds = feeds.map(|(rank, at)| feed(rank, links[rank].feeds[at]));
                let relays = self.relayers.at(junction);
                feeds
                    .chain(
                        relays.map(|(_, at)| relay(self.graph.junctions.relays[at].from, junction)),
                    )
                    .collect()
            }
        }
    }

    fn late_start(&self, LaneRef { rank, lane }: LaneRef) -> Edge {
        let late = self.trace.ranks[rank].lanes[lane].start - self.origin;
        edge(
            Vertex::Origin,
            Vertex::Start { rank, lane },
            Activity::LateStart,
            late,
        )
    }

    /// The burst before a call.
    fn work(&self, rank: usize, call: usize) -> Edge {
        let times = &self.trace.ranks[rank];
        let lane = times.lane_of(call);
        let from = match call == times.lanes[lane].calls.start {
            true => Vertex::Start { rank, lane },
            false => Vertex::Exit {
                rank,
                call: call - 1,
            },
        };
        edge(
            from,
            Vertex::Entry { rank, call },
            Activity::Work,
            times.burst(call),
        )
    }

    fn service(&self, rank: usize, call: usize) -> Edge {
        let times = &self.trace.ranks[rank];
        let service = times.exit(call) - self.graph.ranks[rank].ready(times, call);
        let entry = Vertex::Entry { rank, call };
        edge(
            entry,
            Vertex::Exit { rank, call },
            Activity::Service,
            service,
        )
    }

    fn need(&self, rank: usize, need: Need) -> Edge {
        let service = self.service(rank, need.call as usize);
        let junction = Vertex::Junction(need.junction);
        edge(
            junction,
            service.to,
            Activity::Need(need.kind),
            service.weight.duration,
        )
    }
}
