//! Finds the row that completes each operation.

use std::collections::{BTreeSet, VecDeque};

use critpath_trace::{CollectiveKind, Role};
use rustc_hash::FxHashMap;

use super::lanes::Step;
use super::list::{List, Writer, pack_struct};
use super::operation::Op;
use super::row::{Peer, Row};
use super::rows::Rows;
use crate::text::Faults;
use crate::text::draft::{At, Draft, End};

/// How many pending requests a wait that names a peer or a tag looks through.
const SEARCHED: usize = 4096;

/// Stands for the step that completes an operation which none has.
const NO_STEP: u32 = u32::MAX;

/// What a row says about the other end of a message.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Envelope {
    pub peer: Peer,
    pub tag: Option<i32>,
    pub id: Option<u32>,
}

/// A row that sends, receives, probes or joins a collective.
#[derive(Clone, Copy)]
pub struct Operation {
    pub line: u64,
    pub op: Op,
    pub end: End,
    /// The row's, or for a wildcard what the wait reports.
    pub envelope: Envelope,
    pub source: Peer,
    pub communicator: u32,
    pub bytes: Option<u64>,
    pub is_explicit: bool,
    pub is_instant: bool,
    pub may_return_early: bool,
    pub position: Option<u32>,
    pub group: Option<u32>,
}

pack_struct!(Envelope { peer, tag, id });
pack_struct!(Operation {
    line,
    op,
    end,
    envelope,
    source,
    communicator,
    bytes,
    is_explicit,
    is_instant,
    may_return_early,
    position,
    group,
});

impl Envelope {
    fn of(row: &Row) -> Self {
        Self {
            peer: row.peer,
            tag: row.tag,
            id: row.id,
        }
    }

    fn is_blank(self) -> bool {
        self.peer.rank().is_none() && self.tag.is_none() && self.id.is_none()
    }

    /// Whether they agree in all that both state.
    fn fits(self, other: Self) -> bool {
        fn agree<T: PartialEq>(a: Option<T>, b: Option<T>) -> bool {
            a.zip(b).is_none_or(|(a, b)| a == b)
        }
        agree(self.peer.rank(), other.peer.rank())
            && agree(self.tag, other.tag)
            && agree(self.id, other.id)
    }

    fn filled_from(self, other: Self) -> Self {
        let rank = self.peer.rank().or(other.peer.rank());
        Self {
            peer: rank.map_or(self.peer, Peer::Rank),
            tag: self.tag.or(other.tag),
            id: self.id.or(other.id),
        }
    }
}

impl Operation {
    pub fn rank(&self) -> u32 {
        self.end.post.rank
    }
}

/// Collects the operations, rank after rank in the order of their posting.
#[derive(Default)]
pub struct Operations {
    list: Writer<Operation>,
    guessed: Faults,
    unposted: Faults,
    unfinished: Faults,
}

fn is_operation(op: Op) -> bool {
    !matches!(op, Op::Local | Op::Unlinked | Op::Pause | Op::Wait)
}

impl Operations {
    pub fn add_rank(&mut self, draft: &Draft, rows: &Rows, mut steps: Vec<Step>) {
        // One thread may complete what another posted.
        if steps.iter().any(|step| step.lane > 0) {
            steps.sort_by_cached_key(|step| match rows.at(step.row) {
                row if row.op == Op::Wait => row.end,
                row => row.start,
            });
        }
        let requests = self.follow(draft, rows, &steps);
        for (index, step) in (0..).zip(&steps) {
            let row = rows.at(step.row);
            if !is_operation(row.op) {
                continue;
            }
            let last = steps.get(requests.completed_by[index as usize] as usize);
            let end = End {
                post: At {
                    rank: row.rank,
                    lane: step.lane,
                    call: step.call,
                },
                completion: last.map(|last| (last.lane, last.call)),
            };
            let envelope = requests.envelope(index, &row);
            let may_wait =
                !matches!(row.op, Op::Send(_) | Op::EdgeSend) && envelope.peer != Peer::Nobody;
            if may_wait && end.completion.is_none() {
                self.unfinished.add(row.line);
            }
            self.list.push(Operation {
                line: row.line,
                op: row.op,
                end,
                envelope,
                source: row.source,
                communicator: row.communicator,
                bytes: row.bytes,
                is_explicit: row.is_explicit,
                is_instant: row.start == row.end,
                may_return_early: may_return_early(draft, &row),
                position: row.position,
                group: row.group,
            });
        }
    }

    /// Goes through a rank's steps, and lets each wait complete what it stands for.
    fn follow<'a>(&mut self, draft: &Draft, rows: &'a Rows, steps: &'a [Step]) -> Requests<'a> {
        let mut requests = Requests {
            rows,
            steps,
            completed_by: vec![NO_STEP; steps.len()],
            reported: FxHashMap::default(),
            in_order: VecDeque::new(),
            by_name: BTreeSet::new(),
        };
        for (index, step) in (0..).zip(steps) {
            let row = rows.at(step.row);
            if is_operation(row.op) {
                requests.post(index, &row);
            }
            if row.op != Op::Wait {
                continue;
            }
            let traits = draft.traits(row.function);
            let is_bare = row.request_count == 0 && Envelope::of(&row).is_blank();
            if is_bare && traits.role == Role::Poll {
                continue;
            }
            let has_completed = requests.complete(index, &row, traits.completes_all);
            if !has_completed && !is_bare {
                self.unposted.add(row.line);
            }
            let next = steps.get(index as usize + 1);
            let waits_again = || next.is_some_and(|next| rows.at(next.row).op == Op::Wait);
            if is_bare && !requests.in_order.is_empty() && waits_again() {
                self.guessed.add(row.line);
            }
        }
        requests
    }

    pub fn finish(self, draft: &mut Draft) -> List<Operation> {
        let guessed = "a wait does not say which request it completes, and got the oldest; add a \
                       column request to say";
        let unposted = "a wait fits no pending request, so its time counts as time in MPI itself";
        let unfinished = "no wait or test completes this request, so nothing waits for it";
        draft.warn(self.guessed.warning(guessed));
        draft.warn(self.unposted.warning(unposted));
        draft.warn(self.unfinished.warning(unfinished));
        self.list.finish()
    }
}

fn may_return_early(draft: &Draft, row: &Row) -> bool {
    let Op::Collective(kind) = row.op else {
        return false;
    };
    let collective = draft.traits(row.function).collective;
    let is_uneven = collective.is_some_and(|(_, is_uneven)| is_uneven);
    let moves_nothing = row.bytes == Some(0) && kind != CollectiveKind::Barrier;
    row.may_return_early || !row.is_explicit && (is_uneven || moves_nothing)
}

struct Pending {
    step: u32,
    envelope: Envelope,
}

/// One rank's requests, each known by the index of the step that posted it.
struct Requests<'a> {
    rows: &'a Rows,
    steps: &'a [Step],
    completed_by: Vec<u32>,
    /// The receives about which a wait has said more than their own rows.
    reported: FxHashMap<u32, Envelope>,
    /// The oldest first. The first is not complete, and others that are will be skipped when met.
    in_order: VecDeque<Pending>,
    /// Each name with a step.
    by_name: BTreeSet<(u32, u32)>,
}

impl Requests<'_> {
    fn envelope(&self, step: u32, row: &Row) -> Envelope {
        let reported = self.reported.get(&step).copied();
        reported.unwrap_or(Envelope::of(row))
    }

    fn is_complete(&self, step: u32) -> bool {
        self.completed_by[step as usize] != NO_STEP
    }

    fn post(&mut self, step: u32, row: &Row) {
        if row.is_blocking {
            self.completed_by[step as usize] = step;
            return;
        }
        let envelope = Envelope::of(row);
        self.in_order.push_back(Pending { step, envelope });
        if let Some(&name) = self.rows.requests(row).first().or(row.id.as_ref()) {
            self.by_name.insert((name, step));
        }
    }

    /// The oldest request of that name.
    fn take_named(&mut self, name: u32) -> Option<u32> {
        let &(_, step) = self.by_name.range((name, 0)..=(name, NO_STEP)).next()?;
        self.by_name.remove(&(name, step));
        Some(step)
    }

    /// Completes what `wait` stands for. Returns whether there was anything.
    fn complete(&mut self, step: u32, wait: &Row, takes_all: bool) -> bool {
        let envelope = Envelope::of(wait);
        let names = match self.rows.requests(wait) {
            [] => wait.id.as_slice(),
            names => names,
        };
        let named = names.iter().filter_map(|&name| self.take_named(name));
        let mut found: Vec<_> = named.collect();
        if found.is_empty() && wait.request_count == 0 {
            found = self.fitting(envelope, takes_all);
        }
        for &posted in &found {
            if !self.is_complete(posted) {
                self.completed_by[posted as usize] = step;
            }
        }
        if let [posted] = found[..] {
            self.report(posted, envelope);
        }
        let is_complete = |pending: &&Pending| self.is_complete(pending.step);
        let complete = self.in_order.iter().take_while(is_complete).count();
        self.in_order.drain(..complete);
        !found.is_empty()
    }

    fn fitting(&self, envelope: Envelope, takes_all: bool) -> Vec<u32> {
        let most_searched = if envelope.is_blank() {
            usize::MAX
        } else {
            SEARCHED
        };
        let most_taken = if takes_all { usize::MAX } else { 1 };
        let searched = self.in_order.iter().take(most_searched);
        let fitting =
            searched.filter(|it| !self.is_complete(it.step) && it.envelope.fits(envelope));
        fitting.take(most_taken).map(|it| it.step).collect()
    }

    /// Lets a wait say what a receive left open.
    fn report(&mut self, posted: u32, of_wait: Envelope) {
        if of_wait.is_blank() {
            return;
        }
        let row = self.rows.at(self.steps[posted as usize].row);
        let known = self.envelope(posted, &row);
        let filled = known.filled_from(of_wait);
        if row.op == Op::Receive && filled != known {
            self.reported.insert(posted, filled);
        }
    }
}
