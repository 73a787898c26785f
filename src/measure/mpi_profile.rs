//! What each MPI function was used for, and the sizes of messages.

use std::collections::BTreeMap;

use critpath_trace::{NameId, Nanos, Rank};
use serde::Serialize;

use super::tally::{summed, time_of};
use super::totals::Totals;
use crate::run::places::Activity;
use crate::run::{Run, seconds};

/// Each figure is summed over the ranks.
#[derive(Clone, Debug, Serialize)]
pub struct MpiFunction {
    pub function: String,
    pub calls: u64,
    /// Those of the messages that it posts, and each member's own buffer in a collective.
    pub bytes: u64,
    pub wait_s: f64,
    pub service_s: f64,
}

/// The messages of more than half of `up_to_bytes`.
#[derive(Clone, Debug, Serialize)]
pub struct MessageSize {
    pub up_to_bytes: u64,
    pub messages: u64,
}

/// Calls and bytes by the name of a function, and messages by their size.
type Counts = [Vec<(u64, u64)>; 3];

fn counts(run: &Run, rank: &Rank) -> Counts {
    let (mut calls, mut bytes, mut sizes) = (
        vec![0_u64; rank.sites.len()],
        vec![0_u64; rank.sites.len()],
        [0; 50],
    );
    let add = |sums: &mut [u64], call: usize, more: u64| {
        let sum = &mut sums[rank.site(call).index()];
        *sum = sum.saturating_add(if run.span.holds(rank, call) { more } else { 0 });
    };
    rank.calls.for_each(0..rank.calls.len(), |call, row| {
        calls[row.site.index()] += u64::from(run.span.holds(rank, call));
    });
    rank.folded
        .iter()
        .for_each(|&(call, polls)| add(&mut calls, call.index(), polls));
    rank.collectives
        .iter()
        .for_each(|part| add(&mut bytes, part.post.index(), part.bytes.into()));
    for send in &rank.sends {
        add(&mut bytes, send.post.index(), send.bytes());
        let class = if send.bytes() == 0 {
            0
        } else {
            send.bytes().next_power_of_two().ilog2() + 1
        };
        sizes[class as usize] += u64::from(
            rank.channels[send.channel as usize].carries_messages()
                && run.span.holds(rank, send.post.index()),
        );
    }
    let by_function = |sums: Vec<u64>| {
        let sites = rank
            .sites
            .iter()
            .zip(sums)
            .filter(|(site, sum)| site.role.is_call() && *sum > 0);
        summed(sites.map(|(site, sum)| (site.function.0.into(), sum)))
    };
    let sizes = (0..)
        .zip(sizes)
        .filter(|size| size.1 > 0)
        .map(|(class, messages)| (1 << class >> 1, messages));
    [by_function(calls), by_function(bytes), sizes.collect()]
}

/// The functions with the most time first, and the sizes from the smallest.
pub fn mpi_profile(run: &Run, totals: &Totals) -> (Vec<MpiFunction>, Vec<MessageSize>) {
    let ranks = run.map_ranks(|rank, _| counts(run, rank));
    let [calls, bytes, sizes] = [0, 1, 2].map(|which| {
        summed(
            run.partition.concatenate(summed(
                ranks
                    .iter()
                    .flat_map(|counts| counts[which].iter().copied()),
            )),
        )
    });
    let mut times = BTreeMap::<NameId, [Nanos; 2]>::new();
    let mut add = |which: usize, rows: &[(Activity, Nanos)]| {
        for (function, time) in rows
            .iter()
            .filter_map(|&(activity, time)| Some((activity.function()?, time)))
        {
            let sum = &mut times.entry(function).or_default()[which];
            *sum = sum.saturating_add(time);
        }
    };
    for rank in &totals.ranks {
        add(0, &rank.waiting);
        add(1, &rank.activities);
    }
    let row = |(name, calls): (u64, u64)| {
        let function = NameId(name as u32);
        let [wait_s, service_s] = times
            .get(&function)
            .copied()
            .unwrap_or_default()
            .map(seconds);
        MpiFunction {
            function: run.trace.name(function).to_owned(),
            calls,
            bytes: time_of(&bytes, name),
            wait_s,
            service_s,
        }
    };
    let mut functions: Vec<_> = calls.into_iter().map(row).collect();
    functions.sort_by(|a, b| (b.wait_s + b.service_s).total_cmp(&(a.wait_s + a.service_s)));
    (
        functions,
        sizes
            .into_iter()
            .map(|(up_to_bytes, messages)| MessageSize {
                up_to_bytes,
                messages,
            })
            .collect(),
    )
}
