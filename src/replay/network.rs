//! The network as a latency and a bandwidth: fitted to a trace, and exchanged for another in a replay.
//!
//! An eager message travels from the moment it is sent, so a receiver that comes late hides it. A
//! rendezvous message or a collective starts when both sides are there. A collective of P members takes
//! ⌈log₂ P⌉ latencies. Whatever a call took beyond this model stays as it was measured.

use critpath_trace::{CallId, Nanos, Rank};
use serde::Serialize;

use super::samples::{Sample, by_size, quantile};
use crate::graph::{Bond, Call, Measured, Need, WaitKind};
use crate::run::Run;

/// Up to this size, a message's time says nothing about bandwidth.
const SMALL_BYTES: f64 = 4096.0;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Network {
    pub latency_ns: f64,
    pub ns_per_byte: f64,
}

/// The network of a trace.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct FittedNetwork {
    pub latency_s: f64,
    /// None where the messages are too small to show it.
    pub bandwidth_bytes_per_s: Option<f64>,
    /// Larger standard sends are taken to wait for their receive.
    pub eager_limit_bytes: u64,
    pub samples: usize,
    /// Whether the sizes differ enough to tell latency from bandwidth.
    pub separable: bool,
}

impl Network {
    fn time(&self, hops: f64, bytes: f64) -> f64 {
        if hops == 0.0 { 0.0 } else { hops * self.latency_ns + bytes * self.ns_per_byte }
    }

    /// Least squares on relative errors, through the median time of each size.
    fn through(points: &[(f64, f64)]) -> (Self, bool) {
        let (Some(&(smallest, time)), Some(&(largest, _))) = (points.first(), points.last()) else {
            return (Self::default(), false);
        };
        let sum = |term: &dyn Fn(f64, f64) -> f64| {
            points.iter().map(|&(x, y)| term(x, y) / y.max(1.0).powi(2)).sum::<f64>()
        };
        let (w, x, y) = (sum(&|_, _| 1.0), sum(&|x, _| x), sum(&|_, y| y));
        let (xx, xy) = (sum(&|x, _| x * x), sum(&|x, y| x * y));
        let all_latency = Self { latency_ns: y / w, ns_per_byte: 0.0 };
        let all_bandwidth = Self { latency_ns: 0.0, ns_per_byte: xy / xx };
        if largest < 2.0 * smallest.max(1.0) {
            return (if smallest <= SMALL_BYTES || time == 0.0 { all_latency } else { all_bandwidth }, false);
        }
        let ns_per_byte = (w * xy - x * y) / (w * xx - x * x);
        match (y - ns_per_byte * x) / w {
            _ if ns_per_byte <= 0.0 => (all_latency, true),
            latency_ns if latency_ns < 0.0 => (all_bandwidth, true),
            latency_ns => (Self { latency_ns, ns_per_byte }, true),
        }
    }
}

fn is_message(need: &Need) -> bool {
    matches!(need.kind, WaitKind::LateSender | WaitKind::LateReceiver)
}

/// The latencies that each call's collective takes.
fn hops(rank: &Rank) -> Vec<u8> {
    let mut hops = vec![1; rank.entry.len()];
    for collective in rank.collectives.iter().filter(|collective| collective.completion != CallId::NEVER) {
        let size = u64::from(rank.forms[collective.form as usize].membership.size);
        hops[collective.completion.index()] = size.next_power_of_two().ilog2() as u8;
    }
    hops
}

/// Gives the exits of calls on another network.
pub struct NetworkChange {
    from: Network,
    to: Network,
    pub fitted: FittedNetwork,
    measured_junctions: Vec<Nanos>,
    hops: Vec<Vec<u8>>,
}

impl NetworkChange {
    /// `service` gives the service of a call, by the index of its rank, before this change.
    pub fn new(
        run: &Run,
        latency_s: Option<f64>,
        bandwidth: Option<f64>,
        service: impl Fn(usize, usize, Nanos) -> Nanos,
    ) -> Self {
        let measured_junctions = run.graph.sweep(&run.trace, &run.partition, &mut Measured).1;
        let hops = run.map_ranks(|rank, _| hops(rank));
        // The best evidence there is: messages that were waited for, else collectives, else any receive.
        let mut samples: [Vec<Sample>; 3] = Default::default();
        for (index, (rank, links)) in run.linked_ranks().enumerate() {
            for needs in links.needs.chunk_by(|a, b| a.call == b.call) {
                let call = needs[0].call as usize;
                let Some(need) = needs.iter().max_by_key(|need| measured_junctions[need.junction as usize])
                else {
                    continue;
                };
                let (needed, hops) =
                    (measured_junctions[need.junction as usize], f64::from(hops[index][call]));
                let time = service(index, call, rank.exit[call] - needed.max(rank.entry[call])) as f64;
                let is_eager = need.bytes() <= run.eager_limit as f64;
                let (list, time) = match need.kind {
                    WaitKind::LateSender if needed >= rank.entry[call] || !is_eager => (0, time),
                    WaitKind::LateSender => (2, time),
                    WaitKind::AtBarrier | WaitKind::AtNxN | WaitKind::LateBroadcast if hops > 0.0 => {
                        (1, time / hops)
                    }
                    _ => continue,
                };
                samples[list].push(Sample { bytes: need.bytes() as f32, time: time as f32 });
            }
        }
        let samples = samples.into_iter().find(|samples| !samples.is_empty()).unwrap_or_default();
        let count = samples.len();
        let points: Vec<_> =
            by_size(samples).into_iter().map(|mut class| quantile(&mut class, 0.5)).collect();
        let (from, separable) = Network::through(&points);
        let to = Network {
            latency_ns: latency_s.map_or(from.latency_ns, |latency| latency * 1e9),
            ns_per_byte: bandwidth.map_or(from.ns_per_byte, |bandwidth| 1e9 / bandwidth),
        };
        let fitted = FittedNetwork {
            latency_s: from.latency_ns / 1e9,
            bandwidth_bytes_per_s: (from.ns_per_byte > 0.0).then(|| 1e9 / from.ns_per_byte),
            eager_limit_bytes: run.eager_limit,
            samples: count,
            separable,
        };
        Self { from, to, fitted, measured_junctions, hops }
    }

    /// When a call that is entered at `entry` returns, if it had returned at `measured_exit`.
    pub fn exit(&self, call: &Call, measured_exit: Nanos, entry: Nanos, junctions: &[Nanos]) -> Nanos {
        let (mut measured_done, mut done) = (call.entry, entry);
        for need in call.needs {
            let is_rendezvous = need.bytes() > self.fitted.eager_limit_bytes as f64;
            let (hops, starts_alone) = match need.kind {
                WaitKind::AtInit | WaitKind::AtFinalize => (0, false),
                WaitKind::LateReceiver => (u8::from(is_rendezvous || need.bond == Bond::Guaranteed), false),
                WaitKind::HeldInCollective if !is_rendezvous => (0, false),
                _ if is_message(need) => (1, !is_rendezvous),
                kind => (self.hops[call.rank][call.index], kind == WaitKind::LateBroadcast && !is_rendezvous),
            };
            let start = |junctions: &[Nanos], entry| {
                junctions[need.junction as usize].max(if starts_alone { 0 } else { entry })
            };
            let (measured_start, hops) = (start(&self.measured_junctions, call.entry), f64::from(hops));
            let modelled = self.from.time(hops, need.bytes());
            let transfer = ((modelled + 0.5) as Nanos).min(measured_exit - measured_start);
            measured_done = measured_done.max(measured_start + transfer);
            let changed = transfer as f64 + (self.to.time(hops, need.bytes()) - modelled);
            done = done.max(start(junctions, entry).saturating_add((changed + 0.5) as Nanos));
        }
        done.saturating_add(measured_exit - measured_done)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_exact_line_is_recovered() {
        let points = [8.0, 1024.0, 1e6].map(|bytes| (bytes, 1500.0 + 0.1 * bytes));
        let (network, separable) = Network::through(&points);
        assert!(
            separable
                && (network.latency_ns - 1500.0).abs() < 1e-6
                && (network.ns_per_byte - 0.1).abs() < 1e-9
        );
    }

    #[test]
    fn one_size_cannot_give_two_parameters() {
        assert_eq!(
            Network::through(&[(8.0, 900.0)]),
            (Network { latency_ns: 900.0, ns_per_byte: 0.0 }, false)
        );
    }
}
