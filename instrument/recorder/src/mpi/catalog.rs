//! Numbers communicators, and under `--after` keeps them out of the trace until they matter.
//!
//! Messages pair by their order. So what is posted before the recorded stretch is counted, and the
//! analysis lines up the two ends of each channel by those counts. A communicator or a count is
//! written only when a recorded call uses it. Else the time before could fill `--max-size`.

use critpath_trace::native::{ANY, Envelope, Operation, Record};
use rustc_hash::FxHashMap;

use super::identity::{Identity, IdentityWriter};
use crate::storage::process::Process;
use crate::storage::stretch;
use crate::system::stack::aside;

/// A program with a new tag for each message must not fill the memory.
const MOST_COUNTS: usize = 1 << 18;

/// Operations that pair by their order, on one communicator. The fields are those of
/// [`Record::Skipped`].
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Channel {
    kind: u32,
    peer: i32,
    tag: i32,
}

impl Channel {
    const COLLECTIVES: Self = Self {
        kind: 2,
        peer: 0,
        tag: 0,
    };

    fn of_sends(Envelope { peer, tag, .. }: Envelope) -> Self {
        Self { kind: 0, peer, tag }
    }

    /// `None` for a wildcard.
    fn of_receives(Envelope { peer, tag, .. }: Envelope) -> Option<Self> {
        (peer != ANY && tag != ANY).then_some(Self { kind: 1, peer, tag })
    }
}

/// The communicator that an operation names, and its channel there.
fn use_in(operation: &mut Operation) -> Option<(&mut u32, Option<Channel>)> {
    match operation {
        Operation::Send { to, .. } => {
            let channel = Channel::of_sends(*to);
            Some((&mut to.communicator, Some(channel)))
        }
        Operation::Receive { from } | Operation::Probe { from } => {
            let channel = Channel::of_receives(*from);
            Some((&mut from.communicator, channel))
        }
        Operation::Collective { communicator, .. } => {
            Some((communicator, Some(Channel::COLLECTIVES)))
        }
        _ => None,
    }
}

struct Held {
    identity: Identity,
    /// In the trace, once it is there.
    number: Option<u32>,
    unwritten_counts: FxHashMap<Channel, u64>,
}

pub struct Catalog {
    process: &'static Process,
    writer: IdentityWriter,
    /// By the ids that operations have until they are written. Without `--after` there are none,
    /// and an id is the number in the trace.
    held: Option<FxHashMap<u32, Held>>,
    next_id: u32,
    counts: usize,
    scratch: Vec<u64>,
}

impl Catalog {
    pub fn new(process: &'static Process) -> Self {
        Self {
            process,
            writer: IdentityWriter::default(),
            held: (process.settings.limits.after > 0).then(FxHashMap::default),
            next_id: 0,
            counts: 0,
            scratch: Vec::new(),
        }
    }

    /// Whether operations must pass through [`Self::count`] or [`Self::prepare`].
    #[inline]
    pub fn holds_back(&self) -> bool {
        self.held.is_some()
    }

    /// Returns its id.
    pub fn add(&mut self, identity: &Identity) -> u32 {
        let Some(held) = &mut self.held else {
            return self.writer.write(self.process, identity);
        };
        self.next_id = self.next_id.wrapping_add(1);
        let new = Held {
            identity: identity.clone(),
            number: None,
            unwritten_counts: FxHashMap::default(),
        };
        held.insert(self.next_id, new);
        self.next_id
    }

    /// For a communicator whose handle MPI has given to another.
    pub fn remove(&mut self, id: u32) {
        if let Some(old) = self.held.as_mut().and_then(|held| held.remove(&id)) {
            self.counts -= old.unwritten_counts.len();
        }
    }

    /// Takes the operations of a call that began before the stretch.
    pub fn count(&mut self, mut words: &[u64]) {
        while let Ok((mut operation, _)) = Operation::decode(&mut words) {
            let is_probe = matches!(operation, Operation::Probe { .. });
            if let Some((&mut id, Some(channel))) = use_in(&mut operation).filter(|_| !is_probe) {
                self.count_one(id, channel);
            }
        }
    }

    /// Takes what a wildcard receive that was not written has matched.
    pub fn count_wildcard(&mut self, matched: Envelope) {
        if let Some(channel) = Channel::of_receives(matched) {
            self.count_one(matched.communicator, channel);
        }
    }

    fn count_one(&mut self, id: u32, channel: Channel) {
        let Some(held) = self.held.as_mut().and_then(|held| held.get_mut(&id)) else {
            return;
        };
        if let Some(count) = held.unwritten_counts.get_mut(&channel) {
            *count += 1;
        } else if self.counts < MOST_COUNTS {
            held.unwritten_counts.insert(channel, 1);
            self.counts += 1;
        } else {
            self.lose_count();
        }
        // Recorded calls may have used the channel already.
        if !stretch::is_awaited() {
            self.write_for(id, Some(channel));
        }
    }

    /// For what makes a count wrong.
    #[cold]
    pub fn lose_count(&self) {
        if self.holds_back() {
            self.process.definitions().warn(
                "Before the recorded stretch the program cancelled a request or used very many \
                 tags, so some messages may be paired wrongly.",
            );
        }
    }

    /// Takes the operations of a call that is to be written, and gives them the trace's numbers.
    pub fn prepare(&mut self, words: &mut Vec<u64>) {
        let mut prepared = std::mem::take(&mut self.scratch);
        let mut rest = &words[..];
        prepared.clear();
        while let Ok((mut operation, is_pending)) = Operation::decode(&mut rest) {
            if let Some((communicator, channel)) = use_in(&mut operation) {
                match self.write_for(*communicator, channel) {
                    Some(number) => *communicator = number,
                    None => operation = Operation::Unlinked,
                }
            }
            operation.encode(is_pending, &mut prepared);
        }
        self.scratch = std::mem::replace(words, prepared);
    }

    /// Takes what a wildcard receive that was written has matched.
    pub fn prepare_wildcard(&mut self, matched: Envelope) {
        self.write_for(matched.communicator, Channel::of_receives(matched));
    }

    /// Writes what the trace still lacks for a use of a channel. Returns the communicator's number.
    fn write_for(&mut self, id: u32, channel: Option<Channel>) -> Option<u32> {
        let held = self.held.as_mut()?.get_mut(&id)?;
        let define = || aside(|| self.writer.write(self.process, &held.identity));
        let number = *held.number.get_or_insert_with(define);
        if let Some((channel, count)) =
            channel.and_then(|it| held.unwritten_counts.remove_entry(&it))
        {
            self.counts -= 1;
            self.process.define(&Record::Skipped {
                kind: channel.kind,
                communicator: number,
                peer: channel.peer as u32,
                tag: channel.tag as u32,
                count,
            });
        }
        Some(number)
    }
}
