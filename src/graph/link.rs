//! Builds the graph's edges from matched messages and collectives.

use critpath_trace::{Nanos, Trace};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::collectives::Hubs;
use super::draft::{Draft, Observations};
use super::messages::Matcher;
use super::sources::Sources;
use super::{Bond, Cycle, Feed, Graph, Junctions, Need, RankLinks, Schedule, Slab, lanes_of};
use crate::partition::Partition;

/// What found no partner in the whole trace.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Unmatched {
    pub sends: u64,
    pub receives: u64,
    /// The time in calls that complete unmatched receives. It counts as service, but may be waiting.
    pub receive_time: Nanos,
    /// Members absent from collectives that others called.
    pub absent_members: u64,
    /// Collective calls that met a collective of another kind.
    pub mismatched_collectives: u64,
}

/// The edges of a trace, before they are put in order.
pub struct Linked {
    ranks: Vec<RankLinks>,
    junctions: Junctions,
    pub unmatched: Unmatched,
    /// Some call returns before an entry that MPI guarantees it to wait for.
    pub clocks_are_wrong: bool,
    /// Larger standard sends are taken to wait for their receive.
    pub eager_limit: u64,
}

impl Linked {
    pub fn new(trace: &Trace, partition: &Partition) -> Self {
        let mut junctions = Junctions {
            exports: partition.outboxes(),
            imports: partition.outboxes(),
            ..Junctions::default()
        };
        let (mut matcher, hubs) = partition.join(
            || Matcher::new(trace, partition),
            || Hubs::new(trace, partition, &mut junctions),
        );
        let barriers = hubs.choose_barriers(trace, partition);
        let mut holds = hubs.holds(trace, partition);
        for hold in holds.iter_mut().flatten() {
            hold.source = matcher.source_of(hold.late.of);
        }
        let first_meetings = trace
            .ranks
            .iter()
            .map(|it| junctions.add(it.meetings as usize));
        let first_meetings: Vec<u32> = first_meetings.collect();

        let first_source = junctions.count as u32;
        let ranks = trace.ranks.par_iter().zip(holds).zip(first_meetings);
        let link = |((rank, holds), first_meeting)| {
            Draft::new(rank, first_source).link(&matcher, &hubs, &barriers, holds, first_meeting)
        };
        let (mut ranks, seen): (Vec<RankLinks>, Vec<Observations>) = ranks.map(link).unzip();
        let seen = seen
            .into_iter()
            .fold(Observations::default(), Observations::with);
        let seen = partition.reduce(seen, Observations::with);
        let unmatched = Unmatched {
            absent_members: hubs.missing,
            ..seen.unmatched
        };
        drop(hubs);

        let eager_limit = seen.eager_limit();
        let matters = |need: &Need| need.bond != Bond::Latent || need.bytes() > eager_limit as f64;
        ranks
            .par_iter_mut()
            .for_each(|links| links.needs.retain(matters));
        let mut sources = Sources::new(matcher);
        sources.mark_needed(&ranks, first_source);
        sources.give_junctions(partition, &mut junctions);
        let with_junctions = |(index, links): (usize, &mut RankLinks)| {
            links.needs.shrink_to_fit();
            for need in &mut links.needs {
                if let Some(source) = need.junction.checked_sub(first_source) {
                    need.junction = sources.junction(source);
                }
            }
            add_feeds(&mut links.feeds, sources.feeds_of(index));
        };
        ranks.par_iter_mut().enumerate().for_each(with_junctions);
        junctions.relays.sort_unstable();
        Self {
            ranks,
            junctions,
            unmatched,
            clocks_are_wrong: seen.clocks_are_wrong,
            eager_limit,
        }
    }

    /// Keeps only what MPI guarantees: the other needs were judged by clocks that may be wrong.
    pub fn only_guaranteed(mut self) -> Self {
        for links in &mut self.ranks {
            links.needs.retain(|need| need.bond.is_guaranteed());
        }
        self
    }

    pub fn into_graph(self, trace: &Trace, partition: &Partition) -> Result<Graph, Cycle> {
        let mut graph = Graph {
            ranks: self.ranks,
            lanes: lanes_of(trace),
            junctions: self.junctions,
            schedule: Schedule::default(),
            slabs: Vec::new(),
            whole: Slab::default(),
        };
        graph.put_in_order(trace, partition)?;
        graph.lay_slabs_out(trace);
        Ok(graph)
    }
}

/// Merges sorted feeds, given with their count and the last first, into a list.
fn add_feeds(feeds: &mut Vec<Feed>, (count, last_first): (usize, impl Iterator<Item = Feed>)) {
    feeds.sort_by_key(|feed| feed.call);
    let mut unmoved = feeds.len();
    feeds.reserve_exact(count);
    feeds.resize(unmoved + count, Feed::default());
    let mut free = feeds.len();
    for new in last_first {
        while unmoved > 0 && feeds[unmoved - 1].call > new.call {
            unmoved -= 1;
            free -= 1;
            feeds[free] = feeds[unmoved];
        }
        free -= 1;
        feeds[free] = new;
    }
}

#[cfg(test)]
impl Graph {
    /// The same graph as one slab, in which no lane passes a barrier before the others.
    pub fn without_barriers(mut self, trace: &Trace, partition: &Partition) -> Self {
        for links in &mut self.ranks {
            links.cuts.clear();
            for need in &mut links.needs {
                need.bond = need.bond.max(Bond::Guaranteed);
            }
            links.waits.retain(|wait| {
                wait.bond = wait.bond.max(Bond::Guaranteed);
                true
            });
        }
        self.put_in_order(trace, partition).unwrap();
        self.lay_slabs_out(trace);
        self
    }
}
