//! The space-time graph in Graphviz's language, with the critical path in red.

use std::collections::HashSet;
use std::io::Write;

use petgraph::dot::{Config, Dot, RankDir};
use petgraph::visit::{EdgeRef, IntoEdges, IntoNeighbors, NodeFiltered};

use crate::graph::space_time::{Activity, Edge, SpaceTimeGraph, Vertex};
use crate::measure::walk::walk;
use crate::run::{View, seconds};
use crate::wording::text::{printable, shorten};
use crate::wording::units::{counted, duration};
use crate::{Error, Result, Run};

/// Graphviz takes minutes for a graph of this size, and nobody can read it.
const MOST_CALLS: usize = 5000;

pub fn check_size(run: &Run) -> Result<()> {
    let calls = run.trace.ranks.iter().map(|rank| {
        (0..rank.calls.len())
            .filter(|&call| run.span.holds(rank, call))
            .count()
    });
    let calls = calls.sum::<usize>().saturating_sub(run.graph.lanes.len());
    if calls <= MOST_CALLS {
        return Ok(());
    }
    let calls = counted(calls as u64, "call");
    let advice = "narrow it with --from and --until, or use --to perfetto";
    Err(Error::at(
        &run.path,
        format!("{calls} are too many for a DOT graph, which holds {MOST_CALLS}; {advice}"),
    ))
}

/// Graphviz reads backslashes and HTML entities in a label.
fn escaped(text: &str) -> String {
    printable(&shorten(text, 60))
        .replace('\\', "\\\\")
        .replace('"', "\\\"")
        .replace('&', "&amp;")
}

fn critical_edges(run: &Run, view: &SpaceTimeGraph) -> HashSet<(Vertex, Vertex)> {
    let (mut edges, mut leg_ends) = (HashSet::new(), HashSet::new());
    for (index, ((rank, links), legs)) in run.linked_ranks().zip(walk(run, View::Lanes)).enumerate()
    {
        let (entry, exit) = (
            |call| Vertex::Entry { rank: index, call },
            |call| Vertex::Exit { rank: index, call },
        );
        for bursts in legs.iter().map(|leg| leg.bursts(rank, links)) {
            let lane = rank.lane_of(bursts.start);
            let mut from = if bursts.start == rank.lanes[lane].calls.start {
                edges.insert((Vertex::Origin, Vertex::Start { rank: index, lane }));
                Vertex::Start { rank: index, lane }
            } else {
                let late = links.wait_of(bursts.start - 1).map(|wait| wait.late);
                let late = late.map(|late| Vertex::Entry {
                    rank: late.rank as usize,
                    call: late.call as usize,
                });
                leg_ends.extend(late.map(|late| (late, exit(bursts.start - 1))));
                exit(bursts.start - 1)
            };
            for to in bursts
                .clone()
                .flat_map(|call| [entry(call), exit(call)])
                .take(2 * bursts.len() - 1)
            {
                edges.insert((std::mem::replace(&mut from, to), to));
            }
        }
    }
    let junctions = |from| {
        view.neighbors(from)
            .filter(|to| matches!(to, Vertex::Junction(_)))
    };
    for (late, waiter) in leg_ends {
        for first in junctions(late) {
            // A scan's junctions form a chain.
            let mut chain = vec![late];
            for junction in
                std::iter::successors(Some(first), |&junction| junctions(junction).next())
            {
                chain.push(junction);
                if view.edges(junction).any(|edge| edge.target() == waiter) {
                    chain.push(waiter);
                    edges.extend(chain.windows(2).map(|pair| (pair[0], pair[1])));
                    break;
                }
            }
        }
    }
    edges
}

pub fn write(run: &Run, out: &mut dyn Write) -> std::io::Result<()> {
    let (view, ranks) = (run.graph(), &run.trace.ranks);
    let is_inside = |vertex| match vertex {
        Vertex::Entry { rank, call } | Vertex::Exit { rank, call } => {
            run.span.holds(&ranks[rank], call)
        }
        _ => true,
    };
    let leads_inside = |junction| {
        let chain = std::iter::successors(Some(junction), |&from| {
            view.neighbors(from)
                .find(|to| matches!(to, Vertex::Junction(_)))
        });
        chain
            .flat_map(|junction| view.neighbors(junction))
            .any(|to| matches!(to, Vertex::Exit { .. }) && is_inside(to))
    };
    let is_shown = |vertex| {
        if matches!(vertex, Vertex::Junction(_)) {
            leads_inside(vertex)
        } else {
            is_inside(vertex)
        }
    };
    let (shown, critical) = (
        NodeFiltered::from_fn(&view, is_shown),
        critical_edges(run, &view),
    );
    let vertex = |_, vertex: Vertex| {
        let (rank, call, what, time) = match vertex {
            Vertex::Origin => return r#"label="start" shape=plaintext "#.to_owned(),
            Vertex::Junction(_) => return r#"label="" shape=point "#.to_owned(),
            Vertex::Start { rank, lane } => (rank, None, "start", ranks[rank].lanes[lane].start),
            Vertex::Entry { rank, call } => (rank, Some(call), "enter", ranks[rank].entry(call)),
            Vertex::Exit { rank, call } => (rank, Some(call), "leave", ranks[rank].exit(call)),
        };
        let function = call.map_or("", |call| {
            run.trace.name(ranks[rank].site_of(call).function)
        });
        let (function, time) = (escaped(function), duration(seconds(time - run.span.origin)));
        format!(r#"label="rank {rank} at {time}\n{what} {function}" shape=box group=rank{rank} "#)
    };
    let edge = |_, edge: Edge| {
        let time = duration(seconds(edge.weight().nanoseconds()));
        let (label, style) = match edge.weight().activity() {
            Activity::LateStart => (format!("late start {time}"), "dotted"),
            Activity::Work => (format!("work {time}"), "solid"),
            Activity::Service => (format!("service {time}"), "solid"),
            Activity::Feed => (String::new(), "dashed"),
            Activity::Need(kind) => (format!("{}, service {time}", kind.key()), "dashed"),
        };
        let colour = if critical.contains(&edge.id()) {
            "color=red penwidth=2 "
        } else {
            ""
        };
        format!(r#"label="{label}" style={style} {colour}"#)
    };
    let config = [
        Config::NodeNoLabel,
        Config::EdgeNoLabel,
        Config::RankDir(RankDir::TB),
    ];
    write!(
        out,
        "{:?}",
        Dot::with_attr_getters(&shown, &config, &edge, &vertex)
    )
}
