//! One thread's stream of calls.
//!
//! A call's *shape* is its site and its operations. Loops repeat shapes, so both ends keep the latest in a
//! ring of slots, and a repeated call is a slot and two time differences: 3 to 6 bytes. A new shape is
//! written as its differences from the last new shape of the same site.

use super::varint::{Cursor, Damage, MAX_VARINT_BYTES, put, unzigzag, zigzag};
use super::{Mark, Polls, Record};

const NEW_SHAPE: u64 = 0;
const OTHER_RECORD: u8 = 1;
const FIRST_SLOT: u64 = 2;
const SLOTS: usize = 4096;
/// Longer shapes take no slot, which bounds the memory of the ring.
const MAX_SLOT_WORDS: usize = 256;
const INDEX_BITS: u32 = 14;

/// Where records go.
pub trait Sink {
    /// Lends `write` at least `most` bytes, and keeps as many as it returns.
    fn append(&mut self, most: usize, write: impl FnOnce(&mut [u8]) -> usize);

    fn append_bytes(&mut self, bytes: &[u8]) {
        self.append(bytes.len(), |room| {
            room[..bytes.len()].copy_from_slice(bytes);
            bytes.len()
        });
    }
}

/// A call's entry and exit in ticks, and the CPU nanoseconds of the burst before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ticks {
    pub entry: u64,
    pub exit: u64,
    pub cpu: u64,
}

/// What the two ends of a stream both track.
#[derive(Default)]
struct History {
    now: u64,
    has_cpu_times: bool,
    /// The words of each site's last new shape.
    latest: Vec<Vec<u64>>,
    slots_taken: usize,
}

impl History {
    fn latest(&mut self, site: u32, length: usize) -> &mut [u64] {
        if self.latest.len() <= site as usize {
            self.latest.resize_with(site as usize + 1, Vec::new);
        }
        let words = &mut self.latest[site as usize];
        words.resize(length, 0);
        words
    }

    fn take_slot(&mut self, words: usize) -> Option<usize> {
        (words <= MAX_SLOT_WORDS).then(|| {
            self.slots_taken += 1;
            (self.slots_taken - 1) % SLOTS
        })
    }

    /// Moves on to `tick`, never backwards, and returns by how much.
    #[inline]
    fn advance_to(&mut self, tick: u64) -> u64 {
        let difference = tick.saturating_sub(self.now);
        self.now += difference;
        difference
    }

    #[inline]
    fn advance_by(&mut self, ticks: u64) -> u64 {
        self.now = self.now.saturating_add(ticks);
        self.now
    }

    #[inline]
    fn put_timing(&mut self, room: &mut [u8], at: usize, timing: Ticks) -> usize {
        let at = put(room, at, self.advance_to(timing.entry));
        let at = put(room, at, self.advance_to(timing.exit));
        if self.has_cpu_times {
            put(room, at, timing.cpu)
        } else {
            at
        }
    }
}

#[derive(Default)]
struct Shape {
    site: u32,
    words: Vec<u64>,
    /// The slot of the call that followed this one last time. In a loop, that spares the hash.
    successor: usize,
}

pub struct LaneEncoder {
    history: History,
    slots: Vec<Shape>,
    last_slot: usize,
    /// Its successor.
    expected_slot: usize,
    /// The slot last taken by a shape with each hash.
    index: Box<[u16; 1 << INDEX_BITS]>,
    scratch: Vec<u8>,
}

impl LaneEncoder {
    pub fn new(has_cpu_times: bool) -> Self {
        let history = History {
            has_cpu_times,
            ..History::default()
        };
        Self {
            history,
            slots: Vec::new(),
            last_slot: 0,
            expected_slot: 0,
            index: Box::new([0; 1 << INDEX_BITS]),
            scratch: Vec::new(),
        }
    }

    /// Comes before every event.
    pub fn start(&mut self, sink: &mut impl Sink, tick: u64) {
        self.history.advance_to(tick);
        self.record(sink, &Record::Start { tick });
    }

    /// The tick of the last event.
    #[inline]
    pub fn now(&self) -> u64 {
        self.history.now
    }

    #[inline]
    pub fn call(&mut self, sink: &mut impl Sink, site: u32, words: &[u64], timing: Ticks) {
        let holds_call = |slot: &usize| {
            self.slots
                .get(*slot)
                .is_some_and(|shape| shape.site == site && shape.words.iter().eq(words))
        };
        let expected = Some(self.expected_slot).filter(holds_call);
        let Some(slot) =
            expected.or_else(|| Some(self.index[bucket(site, words)].into()).filter(holds_call))
        else {
            return self.new_shape(sink, site, words, timing);
        };
        if expected.is_none() {
            self.slots[self.last_slot].successor = slot;
        }
        (self.last_slot, self.expected_slot) = (slot, self.slots[slot].successor);
        sink.append(4 * MAX_VARINT_BYTES, |room| {
            let at = put(room, 0, FIRST_SLOT + slot as u64);
            self.history.put_timing(room, at, timing)
        });
    }

    fn new_shape(&mut self, sink: &mut impl Sink, site: u32, words: &[u64], timing: Ticks) {
        sink.append((words.len() + 6) * (MAX_VARINT_BYTES + 1), |room| {
            let head = [NEW_SHAPE, site.into(), words.len() as u64];
            let mut at = head.into_iter().fold(0, |at, value| put(room, at, value));
            for (new, old) in words
                .chunks(8)
                .zip(self.history.latest(site, words.len()).chunks_mut(8))
            {
                let mask = at;
                (room[mask], at) = (0, at + 1);
                for (bit, (&new, old)) in new.iter().zip(old).enumerate() {
                    let difference = new.wrapping_sub(std::mem::replace(old, new));
                    if difference != 0 {
                        room[mask] |= 1 << bit;
                        at = put(room, at, zigzag(difference as i64));
                    }
                }
            }
            self.history.put_timing(room, at, timing)
        });
        let Some(slot) = self.history.take_slot(words.len()) else {
            return;
        };
        self.slots
            .resize_with(self.slots.len().max(slot + 1), Default::default);
        self.slots[slot].site = site;
        words.clone_into(&mut self.slots[slot].words);
        self.index[bucket(site, words)] = slot as u16;
        (self.last_slot, self.expected_slot) = (slot, self.slots[slot].successor);
    }

    pub fn failed_polls(&mut self, sink: &mut impl Sink, polls: Polls) {
        let (entry, exit) = (
            self.history.advance_to(polls.entry),
            self.history.advance_to(polls.exit),
        );
        self.record(
            sink,
            &Record::FailedPolls {
                polls: Polls {
                    entry,
                    exit,
                    ..polls
                },
            },
        );
    }

    pub fn mark(&mut self, sink: &mut impl Sink, mark: Mark, name: u64, tick: u64) {
        let gap = self.history.advance_to(tick);
        self.record(
            sink,
            &Record::Mark {
                gap,
                mark: mark as u32,
                name,
            },
        );
    }

    pub fn record(&mut self, sink: &mut impl Sink, record: &Record) {
        self.scratch.clear();
        self.scratch.push(OTHER_RECORD);
        record.encode(&mut self.scratch);
        sink.append_bytes(&self.scratch);
    }
}

fn bucket(site: u32, words: &[u64]) -> usize {
    let sum = words.iter().fold(u64::from(site), |sum, word| {
        sum.rotate_left(11).wrapping_add(*word)
    });
    (sum.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - INDEX_BITS)) as usize
}

#[derive(Debug, PartialEq)]
pub enum LaneEvent<'a> {
    /// A call with the shape in `slot`, which `new_shape` (a site and words) replaces if it is given.
    Call {
        slot: usize,
        new_shape: Option<(u32, &'a [u64])>,
        timing: Ticks,
    },
    Start {
        tick: u64,
    },
    FailedPolls(Polls),
    Mark {
        mark: Mark,
        name: u64,
        tick: u64,
    },
    Absence {
        asleep: u64,
        displaced: u64,
    },
    OwnTime {
        ticks: u64,
    },
    /// From a later release.
    Unknown,
}

pub struct LaneDecoder {
    history: History,
    sites: usize,
}

impl LaneDecoder {
    /// `sites` is how many the rank defines.
    pub fn new(sites: usize, has_cpu_times: bool) -> Self {
        Self {
            history: History {
                has_cpu_times,
                ..History::default()
            },
            sites,
        }
    }

    /// The tick of the last event.
    pub fn now(&self) -> u64 {
        self.history.now
    }

    #[inline]
    pub fn next(&mut self, cursor: &mut Cursor) -> Result<LaneEvent<'_>, Damage> {
        match cursor.varint()? {
            head @ FIRST_SLOT..
                if head - FIRST_SLOT < self.history.slots_taken.min(SLOTS) as u64 =>
            {
                let slot = (head - FIRST_SLOT) as usize;
                Ok(LaneEvent::Call {
                    slot,
                    new_shape: None,
                    timing: self.timing(cursor)?,
                })
            }
            FIRST_SLOT.. => Err("a call repeats one that was never made"),
            NEW_SHAPE => self.new_shape(cursor),
            _ => self.record(cursor),
        }
    }

    #[inline]
    fn timing(&mut self, cursor: &mut Cursor) -> Result<Ticks, Damage> {
        let entry = self.history.advance_by(cursor.varint()?);
        let exit = self.history.advance_by(cursor.varint()?);
        Ok(Ticks {
            entry,
            exit,
            cpu: if self.history.has_cpu_times {
                cursor.varint()?
            } else {
                0
            },
        })
    }

    fn new_shape(&mut self, cursor: &mut Cursor) -> Result<LaneEvent<'_>, Damage> {
        let (site, length) = (cursor.varint()?, cursor.varint()?);
        if site >= self.sites as u64 || length / 8 > cursor.remaining() as u64 {
            return Err("a call has an undefined site or too many operands");
        }
        let (site, length) = (site as u32, length as usize);
        for words in self.history.latest(site, length).chunks_mut(8) {
            let mask = cursor.byte()?;
            for (_, word) in words
                .iter_mut()
                .enumerate()
                .filter(|(bit, _)| mask >> bit & 1 == 1)
            {
                *word = word.wrapping_add_signed(unzigzag(cursor.varint()?));
            }
        }
        let timing = self.timing(cursor)?;
        let slot = self.history.take_slot(length).unwrap_or(SLOTS);
        Ok(LaneEvent::Call {
            slot,
            new_shape: Some((site, self.history.latest(site, length))),
            timing,
        })
    }

    fn record(&mut self, cursor: &mut Cursor) -> Result<LaneEvent<'static>, Damage> {
        let history = &mut self.history;
        Ok(match Record::decode(cursor)? {
            Some(Record::Start { tick }) => {
                history.advance_to(tick);
                LaneEvent::Start { tick }
            }
            Some(Record::FailedPolls { polls }) => {
                let (entry, exit) = (
                    history.advance_by(polls.entry),
                    history.advance_by(polls.exit),
                );
                LaneEvent::FailedPolls(Polls {
                    entry,
                    exit,
                    ..polls
                })
            }
            Some(Record::Mark { gap, mark, name }) => {
                let tick = history.advance_by(gap);
                Mark::from_number(mark).map_or(LaneEvent::Unknown, |mark| LaneEvent::Mark {
                    mark,
                    name,
                    tick,
                })
            }
            Some(Record::Absence { asleep, displaced }) => LaneEvent::Absence { asleep, displaced },
            Some(Record::OwnTime { ticks }) => LaneEvent::OwnTime { ticks },
            _ => LaneEvent::Unknown,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    impl Sink for Vec<u8> {
        fn append(&mut self, most: usize, write: impl FnOnce(&mut [u8]) -> usize) {
            let start = self.len();
            self.resize(start + most, 0);
            let written = write(&mut self[start..]);
            self.truncate(start + written);
        }
    }

    #[test]
    fn calls_come_back_after_the_ring_has_turned_and_when_too_long_for_it() {
        let shape = |call: u64| {
            let length = if call.is_multiple_of(997) {
                300
            } else {
                call % 11
            };
            let variety = if call.is_multiple_of(2) {
                call
            } else {
                call % 5
            };
            (
                (call % 3) as u32,
                (0..length)
                    .map(|word| (word * variety).wrapping_neg())
                    .collect::<Vec<_>>(),
            )
        };
        let timing = |call: u64| Ticks {
            entry: 50 + 1000 * call,
            exit: 50 + 1000 * call + call % 900,
            cpu: call,
        };
        let mut bytes = Vec::new();
        let mut encoder = LaneEncoder::new(true);
        encoder.start(&mut bytes, 50);
        (0..30_000)
            .for_each(|call| encoder.call(&mut bytes, shape(call).0, &shape(call).1, timing(call)));

        let (mut decoder, cursor) = (LaneDecoder::new(3, true), &mut Cursor::new(&bytes));
        assert_eq!(decoder.next(cursor), Ok(LaneEvent::Start { tick: 50 }));
        let mut slots = vec![(0, Vec::new()); SLOTS + 1];
        for call in 0..30_000 {
            let Ok(LaneEvent::Call {
                slot,
                new_shape,
                timing: read,
            }) = decoder.next(cursor)
            else {
                panic!()
            };
            if let Some((site, words)) = new_shape {
                slots[slot] = (site, words.to_vec());
            }
            assert_eq!((&slots[slot], read), (&shape(call), timing(call)));
        }
        assert_eq!(cursor.remaining(), 0);
    }
}
