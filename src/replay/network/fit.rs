//! Fits a latency, a bandwidth and a cost for each kind of collective to a trace.

use std::collections::BTreeMap;

use critpath_trace::{NameId, Nanos, Packed, Payload};
use serde::Serialize;

use super::cost::{Cost, Part};
use super::{Network, Transfer, list_transfers};
use crate::graph::{JunctionTimes, WaitKind};
use crate::replay::samples::{Sample, by_size, quantile, size_class};
use crate::run::Run;

/// Up to this size, a message's time says nothing about bandwidth.
const SMALL_BYTES: f64 = 4096.0;
/// In a latency, usual networks move about this much.
const BYTES_IN_A_LATENCY: f64 = 6000.0;

/// The network of a trace.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct FittedNetwork {
    pub latency_s: f64,
    /// None where the messages are too small to show it.
    pub bandwidth_bytes_per_s: Option<f64>,
    /// What sender and receiver spend on a message themselves, apart from the latency.
    pub overhead_s: f64,
    /// Larger standard sends are taken to wait for their receive.
    pub eager_limit_bytes: u64,
    pub samples: usize,
    /// Whether the sizes differ enough to tell latency from bandwidth.
    pub separable: bool,
}

/// Collectives that cost alike: their function, whether at the root, their members and their class of size.
type Kind = (NameId, bool, u32, usize);

fn kind_of(part: &Part) -> Kind {
    (
        part.function,
        part.is_root,
        part.members,
        size_class(part.bytes.into()),
    )
}

pub struct Fit {
    /// Its latency includes the overhead.
    pub network: Network,
    pub report: FittedNetwork,
    /// By how much each kind's hops and bytes exceed those of the usual algorithm.
    factors: BTreeMap<Kind, [f64; 2]>,
    /// The time of collectives that last long and whose size is not in the trace.
    pub unsized_time: f64,
}

impl Network {
    /// Least squares on relative errors, through the median time of each size.
    fn through(points: &[(f64, f64)]) -> (Self, bool) {
        let (Some(&(smallest, time)), Some(&(largest, _))) = (points.first(), points.last()) else {
            return (Self::default(), false);
        };
        let sum = |term: &dyn Fn(f64, f64) -> f64| {
            points
                .iter()
                .map(|&(x, y)| term(x, y) / y.max(1.0).powi(2))
                .sum::<f64>()
        };
        let (w, x, y) = (sum(&|_, _| 1.0), sum(&|x, _| x), sum(&|_, y| y));
        let (xx, xy) = (sum(&|x, _| x * x), sum(&|x, y| x * y));
        let all_latency = Self {
            latency_ns: y / w,
            ns_per_byte: 0.0,
        };
        let all_bandwidth = Self {
            latency_ns: 0.0,
            ns_per_byte: xy / xx,
        };
        if largest < 2.0 * smallest.max(1.0) {
            return (
                if smallest <= SMALL_BYTES || time == 0.0 {
                    all_latency
                } else {
                    all_bandwidth
                },
                false,
            );
        }
        let ns_per_byte = (w * xy - x * y) / (w * xx - x * x);
        match (y - ns_per_byte * x) / w {
            _ if ns_per_byte <= 0.0 => (all_latency, true),
            latency_ns if latency_ns < 0.0 => (all_bandwidth, true),
            latency_ns => (
                Self {
                    latency_ns,
                    ns_per_byte,
                },
                true,
            ),
        }
    }
}

/// The times of the calls that waited for the network, and of others that received.
#[derive(Default)]
struct Observed {
    messages: Vec<Sample>,
    receipts: Vec<Sample>,
    collectives: BTreeMap<Kind, (Part, Vec<Sample>)>,
    small_sends: Vec<Sample>,
}

impl Observed {
    fn of(
        run: &Run,
        parts: &[Packed<Part>],
        junctions: &JunctionTimes,
        service: impl Fn(usize, usize, Nanos) -> Nanos,
    ) -> Self {
        let (mut observed, mut transfers) = (Self::default(), Vec::<Transfer>::new());
        for (index, (rank, links)) in run.linked_ranks().enumerate() {
            let since = |call: usize, start: Nanos| {
                service(index, call, rank.exit(call).saturating_sub(start)) as f32
            };
            for needs in links.needs.chunk_by(|a, b| a.call == b.call) {
                let call = needs[0].call as usize;
                list_transfers(
                    needs,
                    WaitKind::LateSender,
                    rank.entry(call),
                    junctions,
                    run.eager_limit,
                    &mut transfers,
                );
                // The link was busiest from the start of one of them on.
                let bytes_from = transfers.iter().rev().scan(0.0, |bytes, transfer| {
                    *bytes += transfer.bytes;
                    Some((transfer.start, *bytes))
                });
                let awaited = bytes_from.filter(|(start, _)| *start >= rank.entry(call));
                let awaited = awaited.map(|(start, bytes)| Sample {
                    bytes: bytes as f32,
                    time: since(call, start),
                });
                let rate = |sample: &Sample| sample.bytes.max(SMALL_BYTES as f32) / sample.time;
                match (
                    awaited.max_by(|a, b| rate(a).total_cmp(&rate(b))),
                    transfers.last(),
                ) {
                    (Some(sample), _) => observed.messages.push(sample),
                    (_, Some(last)) => observed.receipts.push(Sample {
                        bytes: last.bytes as f32,
                        time: since(call, rank.entry(call)),
                    }),
                    _ => {}
                }
            }
            for part in parts[index].iter().filter(|part| part.is_blocking) {
                let call = part.call as usize;
                let time = since(call, links.ready(rank, call));
                let samples = &mut observed
                    .collectives
                    .entry(kind_of(&part))
                    .or_insert((part, Vec::new()))
                    .1;
                samples.push(Sample {
                    bytes: part.bytes as f32,
                    time,
                });
            }
            let sends = rank
                .sends
                .iter()
                .filter(|send| send.completion != send.post || send.bytes() <= run.eager_limit);
            let calls = sends
                .map(|send| send.post.index())
                .filter(|&call| links.wait_of(call).is_none())
                .take(1000);
            observed.small_sends.extend(calls.map(|call| Sample {
                bytes: 0.0,
                time: since(call, rank.entry(call)),
            }));
        }
        observed
    }
}

impl Fit {
    /// `service` gives the service of a call, by the index of its rank, before any change to the network.
    pub fn new(
        run: &Run,
        parts: &[Packed<Part>],
        junctions: &JunctionTimes,
        service: impl Fn(usize, usize, Nanos) -> Nanos,
    ) -> Self {
        let Observed {
            messages,
            receipts,
            collectives,
            mut small_sends,
        } = Observed::of(run, parts, junctions, service);
        let mut samples = messages.len()
            + collectives
                .values()
                .map(|(_, samples)| samples.len())
                .sum::<usize>();
        let median = |(part, mut samples): (Part, Vec<Sample>)| {
            let (bytes, time) = quantile(&mut samples, 0.5);
            (
                Part {
                    bytes: bytes as u32,
                    ..part
                },
                time,
                samples.len() as f64,
            )
        };
        let kinds: Vec<_> = collectives.into_values().map(median).collect();
        let medians = |samples| {
            by_size(samples)
                .into_iter()
                .map(|mut class| quantile(&mut class, 0.5))
                .collect::<Vec<_>>()
        };
        let mut points = medians(messages);
        // Collectives speak only for sizes that messages do not show, and then the kind that comes closest to the wire.
        for is_small in [true, false] {
            let is_of_size = |&(bytes, _): &(f64, f64)| (bytes <= SMALL_BYTES / 4.0) == is_small;
            let waiting = kinds.iter().filter(|(part, ..)| {
                !(part.only_gives || part.is_root && part.payload == Payload::Shared)
            });
            let for_a_hop = waiting.map(|(part, time, _)| {
                (
                    part.cost().bytes / part.cost().hops,
                    time / part.cost().hops,
                )
            });
            let slowness = |&(bytes, time): &(f64, f64)| time / (bytes + BYTES_IN_A_LATENCY);
            let best = for_a_hop
                .filter(is_of_size)
                .min_by(|a, b| slowness(a).total_cmp(&slowness(b)));
            points.extend(best.filter(|_| !points.iter().any(is_of_size)));
        }
        if points.is_empty() {
            (samples, points) = (receipts.len(), medians(receipts));
        }
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (network, separable) = Network::through(&points);
        let sending = if small_sends.is_empty() {
            0.0
        } else {
            quantile(&mut small_sends, 0.25).1
        };
        let overhead = Some(2.0 * sending)
            .filter(|&overhead| overhead < network.latency_ns / 2.0)
            .unwrap_or(0.0);
        let is_unsized = |(part, time, _): &&(Part, f64, f64)| {
            part.bytes == 0 && *time > 4.0 * network.time(part.cost())
        };
        Self {
            report: FittedNetwork {
                latency_s: (network.latency_ns - overhead) / 1e9,
                bandwidth_bytes_per_s: (network.ns_per_byte > 0.0)
                    .then(|| 1e9 / network.ns_per_byte),
                overhead_s: overhead / 1e9,
                eager_limit_bytes: run.eager_limit,
                samples,
                separable,
            },
            factors: kinds
                .iter()
                .map(|(part, time, _)| (kind_of(part), factors(network, part, *time)))
                .collect(),
            unsized_time: kinds
                .iter()
                .filter(is_unsized)
                .map(|(_, time, count)| time * count / 1e9)
                .sum(),
            network,
        }
    }

    pub fn cost(&self, part: &Part) -> Cost {
        let (Cost { hops, bytes }, factors) = (
            part.cost(),
            self.factors.get(&kind_of(part)).unwrap_or(&[1.0; 2]),
        );
        Cost {
            hops: hops * factors[0],
            bytes: bytes * factors[1],
        }
    }

    /// The part of a cost's time that is latency.
    pub fn latency_share(&self, Cost { hops, bytes }: Cost) -> f64 {
        let Network {
            latency_ns,
            ns_per_byte,
        } = self.network;
        let shows_both = self.report.separable && latency_ns > 0.0 && ns_per_byte > 0.0;
        let in_a_latency = if shows_both {
            latency_ns / ns_per_byte
        } else {
            BYTES_IN_A_LATENCY
        };
        hops / (hops + bytes / in_a_latency).max(f64::MIN_POSITIVE)
    }
}

/// What a kind takes beyond the usual algorithm goes to its larger term, as far as another algorithm could explain it.
fn factors(network: Network, part: &Part, time: f64) -> [f64; 2] {
    let cost = part.cost();
    let [latency, wire] = [
        cost.hops * network.latency_ns,
        cost.bytes * network.ns_per_byte,
    ];
    if wire > latency {
        return [
            1.0,
            ((time - latency) / wire).clamp(0.0, 2.0 * part.depth()),
        ];
    }
    let hops = ((time - wire) / latency.max(f64::MIN_POSITIVE))
        .clamp(0.0, 2.0 * f64::from(part.members) / cost.hops);
    // A small buffer goes whole over each hop.
    [
        hops,
        if part.payload == Payload::Shared {
            hops * cost.hops
        } else {
            1.0
        },
    ]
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
            (
                Network {
                    latency_ns: 900.0,
                    ns_per_byte: 0.0
                },
                false
            )
        );
    }
}
