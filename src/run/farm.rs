//! Recognises a task farm by who talks to whom, and in what order.
//!
//! Tags and wildcards play no part. A farm is a star whose centre hands a worker more as soon as that
//! worker has answered. A centre that collects every answer first works in rounds, which are phases.

use std::collections::BTreeSet;

use critpath_trace::{CallId, Nanos, Rank};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::Run;

/// In a farm, at least this share of the tasks goes out while one that is older than the request is unanswered.
const OVERTAKING: f64 = 0.25;

/// Two ranks that take turns are a farm only if one does less than this share of the other's work.
const LONE_MASTER_SHARE: f64 = 0.1;

/// A rank that exchanges messages with others, which exchange them with nobody else.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Star {
    pub centre: u32,
    pub is_farm: bool,
}

/// A message, at the call that posts its send or completes its receive.
#[derive(Clone, Copy, Debug)]
pub struct Turn {
    pub call: u32,
    pub peer: u32,
    pub is_send: bool,
}

/// A rank's messages in the order in which it acts on them.
pub fn turns(rank: &Rank) -> Vec<Turn> {
    let sends = rank
        .sends
        .iter()
        .map(|send| (send.post, send.channel, true));
    let receives = rank.receives.iter().filter(|receive| !receive.is_probe);
    let receives = receives.map(|receive| (receive.completion, receive.channel, false));
    let turn = |(call, channel, is_send): (CallId, u32, bool)| {
        let channel = &rank.channels[channel as usize];
        let counts =
            call != CallId::NEVER && channel.carries_messages() && channel.peer != rank.number;
        counts.then_some(Turn {
            call: call.0,
            peer: channel.peer,
            is_send,
        })
    };
    let mut turns: Vec<_> = sends.chain(receives).filter_map(turn).collect();
    turns.sort_by_key(|turn| (rank.entry(turn.call as usize), turn.call));
    turns
}

/// The rank that hands out work on request, if the run is a task farm.
pub fn master(run: &Run) -> Option<u32> {
    star(run)
        .filter(|star| star.is_farm)
        .map(|star| star.centre)
}

#[derive(Serialize, Deserialize)]
struct Contacts {
    peers: usize,
    /// The lowest peer, if the rank both sends and receives.
    partner: Option<u32>,
    work: Nanos,
}

fn contacts(rank: &Rank) -> Contacts {
    let peers = rank
        .channels
        .iter()
        .filter(|channel| channel.carries_messages())
        .map(|channel| channel.peer);
    let mut peers: Vec<_> = peers.filter(|&peer| peer != rank.number).collect();
    peers.sort_unstable();
    peers.dedup();
    let both_ways = !rank.sends.is_empty() && !rank.receives.is_empty();
    let mut work = 0;
    if let (Some(main), [_]) = (rank.lanes.first(), peers.as_slice()) {
        work = super::tasks::work_before(rank, main, main.calls.clone());
    }
    Contacts {
        peers: peers.len(),
        partner: peers.first().copied().filter(|_| both_ways),
        work,
    }
}

pub fn star(run: &Run) -> Option<Star> {
    let all = run
        .partition
        .concatenate(run.map_ranks(|rank, _| contacts(rank)));
    let (centre, own) = (0..)
        .zip(&all)
        .max_by_key(|(_, own)| (own.peers, std::cmp::Reverse(own.work)))?;
    let spokes: Vec<_> = all
        .iter()
        .filter(|other| other.peers == 1 && other.partner == Some(centre))
        .collect();
    let talking = all.iter().filter(|other| other.peers > 0).count();
    let is_plausible = match spokes[..] {
        [] => false,
        [worker] => (own.work as f64) < LONE_MASTER_SHARE * worker.work as f64,
        // The middle one of three ranks in a row has two neighbours too.
        [_, _] => centre == 0 || centre + 1 == run.ranks(),
        _ => true,
    };
    if !is_plausible || spokes.len() + 1 != talking {
        return None;
    }
    let is_farm = run
        .partition
        .local(centre)
        .is_some_and(|index| hands_out_on_request(&run.trace.ranks[index]));
    Some(Star {
        centre,
        is_farm: run.partition.reduce(is_farm, |a, b| a || b),
    })
}

fn hands_out_on_request(centre: &Rank) -> bool {
    // For each worker, its last turn that changed hands, and whether that gave it a task.
    let mut workers = FxHashMap::<u32, (usize, bool)>::default();
    let (mut unanswered, mut answers, mut overtaking) = (BTreeSet::new(), 0, 0);
    for (now, turn) in turns(centre).into_iter().enumerate() {
        let (since, holds) = workers.entry(turn.peer).or_default();
        if turn.is_send == *holds {
            continue;
        } else if turn.is_send {
            overtaking += usize::from(unanswered.first().is_some_and(|&oldest| oldest < *since));
            unanswered.insert(now);
        } else {
            unanswered.remove(since);
            answers += 1;
        }
        (*since, *holds) = (now, turn.is_send);
    }
    match workers.len() {
        1 => answers >= 4,
        count => answers > count && overtaking as f64 >= OVERTAKING * answers as f64,
    }
}
