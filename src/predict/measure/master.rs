//! What a farm's tasks cost its master.

use critpath_trace::{Nanos, Rank, Role};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::graph::RankLinks;
use crate::predict::statistics::{chance, mean, median};
use crate::run::farm::{self, Turn};
use crate::run::phases::phase_ends;
use crate::run::tasks::phase_of;
use crate::run::{View, seconds};

/// What a worker's visit costs the master: before the worker has its next task, and afterwards.
#[derive(Clone, Copy, Debug, Default)]
pub struct Visit {
    pub reply: f64,
    pub after: f64,
}

#[derive(Clone, Debug)]
pub struct Master {
    pub rank: u32,
    /// A worker's first visit in a batch, which brings no result, and its last, which gets no task.
    pub opening: Visit,
    pub closing: Visit,
    /// All other visits, in order. Never empty.
    pub visits: Vec<Visit>,
    /// Their mean cost, and the part of it for which the worker waits.
    pub service: f64,
    pub reply: f64,
    /// The relative deviation of that mean.
    pub chance: f64,
    /// Its time between polls that found nothing, which is taken to be idle.
    pub naps: f64,
}

impl Visit {
    pub fn cost(self) -> f64 {
        self.reply + self.after
    }

    fn mean(visits: &[Self]) -> Self {
        let of = |part: fn(&Self) -> f64| mean(&visits.iter().map(part).collect::<Vec<_>>());
        Self {
            reply: of(|visit| visit.reply),
            after: of(|visit| visit.after),
        }
    }
}

pub fn service((rank, links): (&Rank, &RankLinks), call: usize) -> f64 {
    match View::Ranks.stay_as_work(rank, call) {
        Some(_) => 0.0,
        None => seconds(rank.exit(call) - links.ready(rank, call)),
    }
}

pub fn polls(rank: &Rank, call: usize) -> bool {
    rank.site_of(call).role == Role::Poll
}

pub fn work_after(rank: &Rank, call: usize) -> f64 {
    seconds(View::Ranks.work_at(rank, &rank.lanes[rank.lane_of(call)], call + 1))
}

/// Tells a master's work from its naps between polls, which the trace counts as work too.
struct Naps {
    /// After each site, the sum and the number of the bursts that end at a poll and hold no nap.
    clean: Vec<(f64, f64)>,
    total: f64,
}

impl Naps {
    fn new(rank: &Rank) -> Self {
        let mut clean = vec![(0.0, 0.0); rank.sites.len()];
        for call in rank
            .lanes
            .iter()
            .flat_map(|lane| lane.calls.start..lane.calls.end - 1)
        {
            if polls(rank, call + 1) && Self::folded_into(rank, call) == 0 {
                let (sum, count) = &mut clean[rank.site(call).index()];
                (*sum, *count) = (*sum + work_after(rank, call), *count + 1.0);
            }
        }
        Self { clean, total: 0.0 }
    }

    /// How many gaps between polls the burst after a call holds.
    fn folded_into(rank: &Rank, call: usize) -> u64 {
        let found = rank
            .folded
            .binary_search_by_key(&(call + 1), |(folded, _)| folded.index());
        let spins = seconds(rank.exit(call + 1) - rank.entry(call + 1)) > work_after(rank, call);
        found
            .ok()
            .filter(|_| !spins)
            .map_or(0, |index| rank.folded[index].1)
    }

    fn work_after(&mut self, rank: &Rank, call: usize) -> f64 {
        let burst = work_after(rank, call);
        let work = match (
            Self::folded_into(rank, call),
            self.clean[rank.site(call).index()],
        ) {
            _ if polls(rank, call) && polls(rank, call + 1) => 0.0,
            (0, _) => burst,
            (gaps, (_, 0.0)) => burst / (gaps as f64 + 1.0),
            (_, (sum, count)) => burst.min(sum / count),
        };
        self.total += burst - work;
        work
    }
}

/// When the master begins a new generation of tasks. It has waited for every answer to the last, and has let
/// workers stand idle meanwhile.
pub fn generations((rank, links): (&Rank, &RankLinks)) -> Vec<Nanos> {
    let turns = farm::turns(rank);
    let (mut busy, mut idle) = (FxHashSet::default(), FxHashSet::default());
    let (mut starts, mut has_held_back, mut after_receive) = (Vec::new(), false, 0);
    for (index, (turn, is_answered)) in turns.iter().zip(answered(&turns)).enumerate() {
        if is_answered {
            if std::mem::take(&mut has_held_back) && busy.is_empty() {
                // The sends before this one end the old generation or announce the new.
                let calls = turns[after_receive..=index]
                    .iter()
                    .map(|turn| turn.call as usize);
                let first = calls.max_by_key(|&call| {
                    rank.entry(call)
                        .saturating_sub(rank.exit(call.saturating_sub(1)))
                });
                starts.extend(first.map(|call| rank.entry(call)));
            }
            idle.remove(&turn.peer);
            busy.insert(turn.peer);
        } else if !turn.is_send {
            after_receive = index + 1;
            if busy.remove(&turn.peer) {
                has_held_back |= !idle.is_empty() && links.wait_of(turn.call as usize).is_some();
                idle.insert(turn.peer);
            }
        }
    }
    starts
}

/// For each turn, whether it is the last send to a worker before a message from it.
fn answered(turns: &[Turn]) -> Vec<bool> {
    let mut sends_next = FxHashMap::default();
    let is_answered =
        |turn: &Turn| sends_next.insert(turn.peer, turn.is_send) == Some(false) && turn.is_send;
    let mut answered: Vec<_> = turns.iter().rev().map(is_answered).collect();
    answered.reverse();
    answered
}

/// At each site, the median service of the calls that did not wait.
fn prompt_services(linked @ (rank, links): (&Rank, &RankLinks)) -> Vec<f64> {
    let mut by_site = vec![Vec::new(); rank.sites.len()];
    for call in
        (0..rank.calls.len()).filter(|&call| links.wait_of(call).is_none() && !polls(rank, call))
    {
        by_site[rank.site(call).index()].push(service(linked, call));
    }
    by_site.into_iter().map(median).collect()
}

/// Follows the master from message to message, and books its time to the workers' visits.
pub struct Desk<'a> {
    linked: (&'a Rank, &'a RankLinks),
    /// Each visit under way, by its worker: whether it has had its reply, and whether it is the first.
    open: FxHashMap<u32, (Visit, bool, bool)>,
    /// The openings, the visits in between, and the closings.
    done: [Vec<Visit>; 3],
    /// The time from a message's sending until a master that waited for it has it.
    latency: f64,
    prompt_services: Vec<f64>,
    /// The last turn opened a visit straight after a send to another worker.
    opens_in_a_row: bool,
    naps: Naps,
}

impl<'a> Desk<'a> {
    pub fn new(linked: (&'a Rank, &'a RankLinks)) -> Self {
        Self {
            linked,
            open: FxHashMap::default(),
            done: Default::default(),
            latency: 0.0,
            prompt_services: prompt_services(linked),
            opens_in_a_row: false,
            naps: Naps::new(linked.0),
        }
    }

    /// The master, its latency for each visit, and the time from the start to the end of its batches.
    pub fn visits(mut self, ranks: u32, generations: &[Nanos]) -> (Master, f64, f64) {
        let (rank, mut open, mut batches) = (self.linked.0, 0.0, 0);
        let (ends, turns) = (phase_ends(rank, ranks), farm::turns(rank));
        let phase = |&Turn { call, .. }: &Turn| {
            let generation =
                generations.partition_point(|&start| start <= rank.entry(call as usize));
            (phase_of(rank, &ends, call as usize), generation)
        };
        for batch in turns.chunk_by(|a, b| phase(a) == phase(b)) {
            let [first, last] = [batch[0], batch[batch.len() - 1]].map(|turn| turn.call as usize);
            open += seconds(rank.exit(last).saturating_sub(rank.exit(first)));
            batches += 1;
            self.book(batch[0], 0.0);
            batch
                .windows(2)
                .for_each(|pair| self.step(pair[0], pair[1]));
            let mut left: Vec<_> = self.open.drain().collect();
            left.sort_by_key(|(worker, _)| *worker);
            left.into_iter().for_each(|(_, (visit, _, is_first))| {
                self.done[if is_first { 0 } else { 2 }].push(visit)
            });
        }
        let latency = self.latency / self.done.iter().map(Vec::len).sum::<usize>().max(1) as f64;
        let [mut openings, mut visits, closings] = self.done;
        // What the first visit of a batch cost lies before the batch, and cannot be told from the rest there.
        openings.sort_by(|a, b| a.reply.total_cmp(&b.reply));
        openings.drain(..if openings.len() > batches { batches } else { 0 });
        let (opening, closing) = (Visit::mean(&openings), Visit::mean(&closings));
        if visits.is_empty() {
            visits.push(opening);
        }
        let chance = chance(&visits.iter().map(|visit| visit.cost()).collect::<Vec<_>>());
        let usual = Visit::mean(&visits);
        let (service, reply) = (usual.cost(), usual.reply);
        (
            Master {
                rank: rank.number,
                opening,
                closing,
                visits,
                service,
                reply,
                chance,
                naps: self.naps.total,
            },
            latency,
            open,
        )
    }

    /// Work before a send prepares it, and work before a receive finishes what came before.
    fn step(&mut self, before: Turn, turn: Turn) {
        let (rank, links) = self.linked;
        let (first, last) = (before.call as usize + 1, turn.call as usize);
        let (mut work, mut own) = (0.0, 0.0);
        for call in (first..=last).filter(|_| rank.lane_of(first - 1) == rank.lane_of(last)) {
            work += self.naps.work_after(rank, call - 1);
            if links.wait_of(call).is_some() {
                // A busy master never waits, and still pays what the call costs then.
                let time = service(self.linked, call);
                let cost = time.min(self.prompt_services[rank.site(call).index()]);
                (own, self.latency) = (own + cost, self.latency + time - cost);
            } else if !polls(rank, call) {
                own += service(self.linked, call);
            }
        }
        let opens_in_a_row = before.is_send && turn.is_send && !self.open.contains_key(&turn.peer);
        // In such a row each reply holds the work after the send before it, so the last has paid its due.
        let has_paid = std::mem::replace(&mut self.opens_in_a_row, opens_in_a_row);
        if !turn.is_send {
            let after = std::mem::take(&mut work);
            self.charge(before.peer, if has_paid { 0.0 } else { after });
        }
        self.book(turn, work + own);
    }

    fn charge(&mut self, worker: u32, time: f64) {
        let (visit, has_reply, _) =
            self.open
                .entry(worker)
                .or_insert((Visit::default(), false, true));
        *(if *has_reply {
            &mut visit.after
        } else {
            &mut visit.reply
        }) += time;
    }

    fn book(&mut self, turn: Turn, time: f64) {
        let (visit, has_reply, is_first) =
            self.open
                .entry(turn.peer)
                .or_insert((Visit::default(), false, true));
        if *has_reply && !turn.is_send {
            self.done[usize::from(!*is_first)].push(std::mem::take(visit));
            *is_first = false;
        }
        visit.reply += time;
        *has_reply = turn.is_send;
    }
}
