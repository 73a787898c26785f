//! The network as a latency and a bandwidth: fitted to a trace, and exchanged for another in a replay.
//!
//! An eager message travels from the moment it is sent, so a receiver that comes late hides it. A rendezvous
//! message or a collective starts when both sides are there. The messages that one call completes share a link in
//! each direction. Whatever a call took beyond this model stays as it was measured.

pub mod cost;
mod fit;

use critpath_trace::{Nanos, Packed};

use self::cost::{Cost, Part};
pub use self::fit::{Fit, FittedNetwork};
use crate::graph::{Bond, JunctionTimes, Need, Visit, WaitKind};
use crate::run::Run;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Network {
    pub latency_ns: f64,
    pub ns_per_byte: f64,
}

impl Network {
    fn time(&self, Cost { hops, bytes }: Cost) -> f64 {
        hops * self.latency_ns + bytes * self.ns_per_byte
    }
}

/// A message, and when it can start.
#[derive(Clone, Copy)]
struct Transfer {
    start: Nanos,
    bytes: f64,
}

/// Lists what a call that is entered at `entry` receives (`LateSender`) or is held to send, by their starts.
fn list_transfers(
    needs: &[Need],
    kind: WaitKind,
    entry: Nanos,
    junctions: &JunctionTimes,
    eager_limit: u64,
    list: &mut Vec<Transfer>,
) {
    list.clear();
    list.extend(
        needs
            .iter()
            .filter(|need| need.kind == kind)
            .filter_map(|need| {
                let (other, is_eager) = (
                    junctions.get(need.junction),
                    need.bytes() <= eager_limit as f64,
                );
                let start = if is_eager && kind == WaitKind::LateSender {
                    other
                } else {
                    other.max(entry)
                };
                (!is_eager || need.bond.is_guaranteed()).then_some(Transfer {
                    start,
                    bytes: need.bytes(),
                })
            }),
    );
    list.sort_by_key(|transfer| transfer.start);
}

/// A trace's network, with what it was fitted to.
pub struct MeasuredNetwork {
    pub fit: Fit,
    /// For each rank.
    pub parts: Vec<Packed<Part>>,
    junctions: JunctionTimes,
}

impl MeasuredNetwork {
    /// See [`Fit::new`].
    pub fn new(run: &Run, service: impl Fn(usize, usize, Nanos) -> Nanos) -> Self {
        let junctions = run.graph.measured_junctions(&run.trace);
        let parts = run.map_ranks(|rank, _| cost::parts(&run.trace, rank));
        Self {
            fit: Fit::new(run, &parts, &junctions, service),
            parts,
            junctions,
        }
    }

    /// The collectives that a call completes.
    pub fn parts_of(&self, rank: usize, call: usize) -> impl Iterator<Item = Part> {
        let parts = &self.parts[rank];
        parts
            .within(parts.partition_point(|part| (part.call as usize) < call)..parts.len())
            .take_while(move |part| part.call as usize == call)
    }

    /// When the transfers of a call would be over on a network.
    fn done(
        &self,
        network: Network,
        call: &Visit,
        entry: Nanos,
        junctions: &JunctionTimes,
        list: &mut Vec<Transfer>,
    ) -> Nanos {
        let (eager_limit, mut done) = (
            self.fit.report.eager_limit_bytes,
            call.ready_at(entry, junctions, Bond::Latent),
        );
        let after = |start: Nanos, cost| start.saturating_add((network.time(cost) + 0.5) as Nanos);
        for kind in [WaitKind::LateSender, WaitKind::LateReceiver] {
            list_transfers(call.needs, kind, entry, junctions, eager_limit, list);
            let link_is_free = |free: Nanos, it: &Transfer| {
                after(
                    free.max(it.start),
                    Cost {
                        hops: 0.0,
                        bytes: it.bytes,
                    },
                )
            };
            let latency = Cost {
                hops: f64::from(!list.is_empty()),
                bytes: 0.0,
            };
            done = done.max(after(list.iter().fold(0, link_is_free), latency));
        }
        for part in self.parts_of(call.rank, call.index) {
            let is_small = u64::from(part.bytes) <= eager_limit;
            let needs = call.needs.iter().filter(|need| match need.kind {
                WaitKind::LateSender | WaitKind::LateReceiver => false,
                kind => kind != WaitKind::HeldInCollective || !is_small,
            });
            let others = needs
                .map(|need| junctions.get(need.junction))
                .max()
                .unwrap_or(entry);
            let start = if part.is_blocking {
                others.max(entry)
            } else {
                others
            };
            done = done.max(after(start, self.fit.cost(&part)));
        }
        done
    }
}

/// Gives the exits of calls on another network.
pub struct NetworkChange {
    pub from: MeasuredNetwork,
    to: Network,
    list: Vec<Transfer>,
}

impl NetworkChange {
    pub fn new(from: MeasuredNetwork, latency_s: Option<f64>, bandwidth: Option<f64>) -> Self {
        let Fit {
            network, report, ..
        } = &from.fit;
        let to = Network {
            latency_ns: latency_s.map_or(network.latency_ns, |latency| {
                (latency + report.overhead_s) * 1e9
            }),
            ns_per_byte: bandwidth.map_or(network.ns_per_byte, |bandwidth| 1e9 / bandwidth),
        };
        Self {
            from,
            to,
            list: Vec::new(),
        }
    }

    /// When a call that is entered at `entry` returns, if it had returned at `measured_exit`.
    pub fn exit(
        &mut self,
        call: &Visit,
        measured_exit: Nanos,
        entry: Nanos,
        junctions: &JunctionTimes,
    ) -> Nanos {
        let Self { from, to, list } = self;
        let modelled = from.done(from.fit.network, call, call.entry, &from.junctions, list);
        let exit = from
            .done(*to, call, entry, junctions, list)
            .saturating_add(measured_exit)
            .saturating_sub(modelled);
        exit.max(call.ready_at(entry, junctions, Bond::Latent))
    }
}
