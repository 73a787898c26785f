//! A run's communication, split into its messages and each of its collectives.

use std::collections::{BTreeMap, BTreeSet};

use critpath_trace::{Payload, Role};

use super::pattern::Pattern;
use crate::measure::walk::walk;
use crate::predict::statistics::share;
use crate::replay::network::MeasuredNetwork;
use crate::replay::network::cost::{Cost, Part, is_pairwise, of_collective};
use crate::run::places::Activity;
use crate::run::{Run, View, seconds};

#[derive(Clone, Debug)]
pub enum Shape {
    Messages(Pattern),
    Collective {
        payload: Payload,
        members: f64,
        /// How many smaller communicators a rank uses, if this is one of them.
        axes: Option<usize>,
    },
}

#[derive(Clone, Debug)]
pub struct Exchange {
    /// Such as "MPI_Alltoall in transpose", by which it is found in other runs.
    pub name: String,
    pub shape: Shape,
    /// Its share of the service on the critical path.
    pub share: f64,
    /// The messages of the busiest rank, or the calls of a member; and the bytes of all those messages, or of one call.
    pub count: f64,
    pub bytes: f64,
    pub latency_share: f64,
}

/// What all members' calls at one site add up to.
#[derive(Default)]
struct Sums {
    calls: f64,
    members: f64,
    bytes: f64,
    ranks: BTreeSet<usize>,
    on_path: f64,
    /// That of the calls on the path.
    cost: Cost,
}

/// The largest first. Their shares add up to 1, unless there are none.
pub fn exchanges(run: &Run) -> Vec<Exchange> {
    let network = MeasuredNetwork::new(run, |_, _, service| service);
    let (mut sites, mut messages_s) = (BTreeMap::<(Activity, Payload), Sums>::new(), 0.0);
    let key = |index: usize, part: Part| {
        let rank = &run.trace.ranks[index];
        (
            Activity::service(rank, rank.site(part.call as usize)),
            part.payload,
        )
    };
    for (index, ((rank, links), legs)) in run.linked_ranks().zip(walk(run, View::Ranks)).enumerate()
    {
        for part in &network.parts[index] {
            let sums = sites.entry(key(index, part)).or_default();
            (sums.calls, sums.members) = (sums.calls + 1.0, sums.members + f64::from(part.members));
            sums.bytes += f64::from(part.bytes);
            sums.ranks.insert(index);
        }
        for leg in legs {
            let (bursts, start) = (leg.bursts(rank, links), leg.times(rank, links).start);
            let first = bursts
                .start
                .saturating_sub(1)
                .max(rank.lanes[rank.lane_of(bursts.start)].calls.start);
            for call in first..bursts.end - 1 {
                let service = seconds(rank.exit(call).saturating_sub(rank.entry(call).max(start)));
                if let Some(part) = network.parts_of(index, call).next() {
                    let (sums, cost) = (
                        sites.entry(key(index, part)).or_default(),
                        network.fit.cost(&part),
                    );
                    sums.on_path += service;
                    sums.cost = Cost {
                        hops: sums.cost.hops + cost.hops.min(part.cost().hops),
                        bytes: sums.cost.bytes + cost.bytes,
                    };
                } else if !matches!(
                    rank.site_of(call).role,
                    Role::Init | Role::Finalize | Role::Pause | Role::Threads(_)
                ) {
                    messages_s += service;
                }
            }
        }
    }
    let whole = messages_s + sites.values().map(|sums| sums.on_path).sum::<f64>();
    let axes = smaller_communicators(run);
    let collective = |((activity, payload), sums): ((Activity, Payload), Sums)| {
        let (members, bytes) = (sums.members / sums.calls, sums.bytes / sums.calls);
        let usual = of_collective(
            payload,
            members,
            members.log2(),
            bytes,
            is_pairwise(members, bytes),
        );
        // Where the trace has no sizes, what the latency does not explain must be bytes.
        let unexplained = share(
            sums.cost.hops * network.fit.network.latency_ns / 1e9,
            sums.on_path,
        )
        .min(1.0);
        let is_data = ["reduce", "gather", "cast", "scatter", "alltoall"]
            .iter()
            .any(|part| {
                activity
                    .function()
                    .is_some_and(|function| run.trace.name(function).to_lowercase().contains(part))
            });
        Exchange {
            name: activity.label(&run.trace),
            shape: Shape::Collective {
                payload,
                members,
                axes: (members < f64::from(run.ranks())).then_some(axes),
            },
            share: share(sums.on_path, whole),
            count: sums.calls / sums.ranks.len() as f64,
            bytes,
            latency_share: match bytes {
                0.0 if is_data => unexplained,
                _ => network.fit.latency_share(if sums.cost.hops > 0.0 {
                    sums.cost
                } else {
                    usual
                }),
            },
        }
    };
    let mut all: Vec<_> = sites.into_iter().map(collective).collect();
    all.extend(messages(run, &network, share(messages_s, whole)));
    all.retain(|exchange| exchange.share > 0.0);
    all.sort_by(|a, b| b.share.total_cmp(&a.share));
    all
}

/// Calls that move nothing, such as those on files, are taken for messages that stay as they are.
fn messages(run: &Run, network: &MeasuredNetwork, share: f64) -> Option<Exchange> {
    let sent = run.map_ranks(|rank, _| {
        let sends = rank
            .sends
            .iter()
            .filter(|send| rank.channels[send.channel as usize].peer != rank.number);
        sends.fold(Cost::default(), |sum, send| Cost {
            hops: sum.hops + 1.0,
            bytes: sum.bytes + send.bytes() as f64,
        })
    });
    let most = sent.into_iter().reduce(|a, b| Cost {
        hops: a.hops.max(b.hops),
        bytes: a.bytes.max(b.bytes),
    })?;
    let pattern = Pattern::of(run);
    Some(Exchange {
        name: if pattern.is_some() {
            "messages"
        } else {
            "other MPI calls"
        }
        .to_owned(),
        shape: Shape::Messages(pattern.unwrap_or(Pattern::Irregular)),
        share,
        count: most.hops,
        bytes: most.bytes,
        latency_share: if pattern.is_some() {
            network.fit.latency_share(most)
        } else {
            1.0
        },
    })
}

/// How many communicators with some but not all ranks the first rank has used often.
fn smaller_communicators(run: &Run) -> usize {
    let Some(rank) = run.trace.ranks.first() else {
        return 1;
    };
    let mut uses = BTreeMap::<u64, usize>::new();
    let memberships = rank
        .collectives
        .iter()
        .map(|collective| rank.forms[collective.form as usize].membership);
    memberships
        .filter(|it| (2..run.ranks()).contains(&it.size))
        .for_each(|it| *uses.entry(it.communicator).or_default() += 1);
    let most = uses.values().copied().max().unwrap_or(0);
    uses.values()
        .filter(|&&count| 10 * count >= most)
        .count()
        .clamp(1, 3)
}
