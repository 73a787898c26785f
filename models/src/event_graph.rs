//! The critical path and the parallelism of any weighted event graph.

use petgraph::Direction::Incoming;
use petgraph::algo::{kosaraju_scc, toposort};
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::EdgeRef;

use crate::error::non_negative;
use crate::{Error, Result};

type Graph = DiGraph<(), f64, usize>;

/// What [`critical_path`] finds.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct CriticalPath {
    /// The earliest time of each event.
    pub critical_times: Vec<f64>,
    pub length: f64,
    /// The events of the longest path, in order. Ties go to the lowest index.
    pub path: Vec<usize>,
    /// The sum of all durations, messages included.
    pub work: f64,
    /// Work over length. `None` if the length is 0.
    pub average_parallelism: Option<f64>,
    /// The same without the edges between processes.
    pub compute_parallelism: Option<f64>,
    /// Spans as (start, end, activities under way).
    pub profile: Vec<(f64, f64, usize)>,
    /// The share of the length with exactly 0, 1, 2, … activities under way.
    pub shape: Vec<f64>,
    pub lamport_clocks: Vec<u64>,
}

/// Analyses the graph in which event e belongs to `process[e]` and each edge is an activity,
/// (from, to, duration). Events may be numbered in any order; a cycle is an error.
pub fn critical_path(process: &[u64], edges: &[(usize, usize, f64)]) -> Result<CriticalPath> {
    let graph = build(process.len(), edges)?;
    let order = toposort(&graph, None).map_err(|cycle| {
        let loops = kosaraju_scc(&graph)
            .into_iter()
            .find(|events| events.len() > 1);
        let event = loops
            .and_then(|events| events.into_iter().min())
            .unwrap_or(cycle.node_id());
        Error::new(
            "edges",
            format!(
                "must form no cycle, but one goes through event {}",
                event.index()
            ),
        )
    })?;
    let (mut times, mut clocks) = (vec![0.0_f64; process.len()], vec![1; process.len()]);
    for event in order {
        for edge in graph.edges_directed(event, Incoming) {
            let (from, to) = (edge.source().index(), event.index());
            times[to] = times[to].max(times[from] + edge.weight());
            clocks[to] = clocks[to].max(clocks[from] + 1);
        }
    }
    let length = times.iter().copied().fold(0.0, f64::max);
    let work = edges.iter().fold(0.0, |sum, edge| sum + edge.2);
    let computing = edges
        .iter()
        .filter(|e| process[e.0] == process[e.1])
        .fold(0.0, |sum, edge| sum + edge.2);
    let profile = profile(&times, edges);
    let mut shape = vec![0.0; profile.iter().map(|span| span.2 + 1).max().unwrap_or(0)];
    for &(start, end, active) in &profile {
        shape[active] += (end - start) / length;
    }
    Ok(CriticalPath {
        path: walk_back(&graph, &times, length),
        critical_times: times,
        length,
        work,
        average_parallelism: (length > 0.0).then(|| work / length),
        compute_parallelism: (length > 0.0).then(|| computing / length),
        profile,
        shape,
        lamport_clocks: clocks,
    })
}

fn build(events: usize, edges: &[(usize, usize, f64)]) -> Result<Graph> {
    if events == 0 {
        return Err(Error::new("process", "must have at least one event"));
    }
    let mut graph = Graph::with_capacity(events, edges.len());
    for _ in 0..events {
        graph.add_node(());
    }
    for (index, &(from, to, duration)) in edges.iter().enumerate() {
        let fault = |problem: String| Error::new("edges", format!("at index {index}: {problem}"));
        if from.max(to) >= events {
            return Err(fault(format!(
                "an event must be from 0 to {}, not {}",
                events - 1,
                from.max(to)
            )));
        }
        non_negative("the duration", duration).map_err(|error| fault(error.to_string()))?;
        graph.add_edge(NodeIndex::new(from), NodeIndex::new(to), duration);
    }
    Ok(graph)
}

fn walk_back(graph: &Graph, times: &[f64], length: f64) -> Vec<usize> {
    let cause = |&event: &usize| {
        let incoming = graph.edges_directed(NodeIndex::new(event), Incoming);
        let critical =
            incoming.filter(|edge| times[edge.source().index()] + edge.weight() == times[event]);
        critical.map(|edge| edge.source().index()).min()
    };
    let mut path: Vec<_> =
        std::iter::successors(times.iter().position(|&t| t == length), cause).collect();
    path.reverse();
    path
}

fn profile(times: &[f64], edges: &[(usize, usize, f64)]) -> Vec<(f64, f64, usize)> {
    let mut changes: Vec<(f64, isize)> = edges
        .iter()
        .flat_map(|&(from, _, duration)| [(times[from], 1), (times[from] + duration, -1)])
        .collect();
    changes.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let (mut spans, mut since, mut active) = (Vec::<(f64, f64, usize)>::new(), 0.0, 0_isize);
    for (time, change) in changes {
        if time > since {
            match spans.last_mut() {
                Some(last) if last.2 == active as usize => last.1 = time,
                _ => spans.push((since, time, active as usize)),
            }
            since = time;
        }
        active += change;
    }
    spans
}
