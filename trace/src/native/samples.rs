//! One thread's stream of stack samples.
//!
//! Stacks form a tree, and each frame of it is written once. A sample then takes about four bytes. Encoding
//! allocates nothing, because it happens in a signal handler.

use super::Sink;
use super::varint::{Cursor, Damage, MAX_VARINT_BYTES, put, unzigzag, zigzag};

const MODULE: u64 = 0;
const FRAME: u64 = 1;
const FIRST_SAMPLE: u64 = 2;

/// Modules and frames count from 1. Module 0 is none, and frame 0 is the caller of the outermost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SampleEvent<'a> {
    Module {
        key: u64,
        name: &'a [u8],
    },
    /// `offset` lies within the instruction that ran, or that made the call.
    Frame {
        caller: u32,
        module: u32,
        offset: u64,
    },
    /// It stands for so many `periods` of CPU time. Inside an MPI call, `frame` is the caller of that.
    Sample {
        frame: u32,
        tick: u64,
        periods: u32,
        is_in_call: bool,
    },
}

impl SampleEvent<'_> {
    /// The offsets that module 0 has.
    pub const GENERATED_CODE: u64 = 0;
    pub const UNKNOWN_CALLERS: u64 = 1;
    /// The key of a module that stands for one line of an interpreted program. Its name is the function, a zero byte, and the place.
    pub const NAMED: u64 = 0;
}

/// What both ends of a stream track.
#[derive(Default)]
pub struct SampleCodec {
    pub modules: u32,
    pub frames: u32,
    tick: u64,
    gap: u64,
}

impl SampleCodec {
    /// Returns whether the sink took it.
    pub fn encode(&mut self, sink: &mut impl Sink, event: SampleEvent) -> bool {
        let (mut words, mut count, mut text) = ([0; 4], 3, &[][..]);
        match event {
            SampleEvent::Module { key, name } => {
                (words, text) = ([MODULE, key, name.len() as u64, 0], name)
            }
            SampleEvent::Frame {
                caller,
                module,
                offset,
            } => {
                (words, count) = (
                    [FRAME, (self.frames - caller).into(), module.into(), offset],
                    4,
                );
            }
            SampleEvent::Sample {
                frame,
                tick,
                periods,
                is_in_call,
            } => {
                let head =
                    u64::from(frame) << 2 | u64::from(is_in_call) << 1 | u64::from(periods != 1);
                let change = tick.wrapping_sub(self.tick).wrapping_sub(self.gap);
                words[..3].copy_from_slice(&[
                    FIRST_SAMPLE + head,
                    zigzag(change as i64),
                    periods.into(),
                ]);
                count -= usize::from(periods == 1);
            }
        }
        let mut is_written = false;
        sink.append(count * MAX_VARINT_BYTES + text.len(), |room| {
            let at = words[..count]
                .iter()
                .fold(0, |at, &word| put(room, at, word));
            room[at..at + text.len()].copy_from_slice(text);
            self.note(event);
            is_written = true;
            at + text.len()
        });
        is_written
    }

    fn note(&mut self, event: SampleEvent) {
        match event {
            SampleEvent::Module { .. } => self.modules += 1,
            SampleEvent::Frame { .. } => self.frames += 1,
            SampleEvent::Sample { tick, .. } => {
                (self.tick, self.gap) = (tick, tick.wrapping_sub(self.tick))
            }
        }
    }

    pub fn decode<'a>(&mut self, cursor: &mut Cursor<'a>) -> Result<SampleEvent<'a>, Damage> {
        let at_most = |value: u64, most: u32| {
            u32::try_from(value)
                .ok()
                .filter(|&value| value <= most)
                .ok_or("a sample refers to something undefined")
        };
        let event = match cursor.varint()? {
            MODULE => SampleEvent::Module {
                key: cursor.varint()?,
                name: cursor.counted_bytes()?,
            },
            FRAME => SampleEvent::Frame {
                caller: self.frames - at_most(cursor.varint()?, self.frames)?,
                module: at_most(cursor.varint()?, self.modules)?,
                offset: cursor.varint()?,
            },
            head => {
                let head = head - FIRST_SAMPLE;
                SampleEvent::Sample {
                    frame: at_most(head >> 2, self.frames)?,
                    is_in_call: head & 2 != 0,
                    tick: self
                        .tick
                        .wrapping_add(self.gap)
                        .wrapping_add_signed(unzigzag(cursor.varint()?)),
                    periods: if head & 1 == 0 {
                        1
                    } else {
                        at_most(cursor.varint()?, u32::MAX)?
                    },
                }
            }
        };
        self.note(event);
        Ok(event)
    }
}

#[cfg(test)]
mod tests {
    use super::SampleEvent::{Frame, Module, Sample};
    use super::*;

    #[test]
    fn events_come_back_and_a_steady_sample_takes_two_bytes() {
        let sample = |tick, periods| Sample {
            frame: 2,
            tick,
            periods,
            is_in_call: periods > 1,
        };
        let events = [
            Module {
                key: u64::MAX,
                name: b"app",
            },
            Frame {
                caller: 0,
                module: 1,
                offset: 77,
            },
            Frame {
                caller: 1,
                module: 0,
                offset: 0,
            },
            sample(9_000_000, 3),
            sample(12_000_000, 1),
        ];
        let (mut bytes, mut encoder) = (Vec::new(), SampleCodec::default());
        assert!(
            events
                .iter()
                .all(|&event| encoder.encode(&mut bytes, event))
        );
        let (mut decoder, cursor) = (SampleCodec::default(), &mut Cursor::new(&bytes));
        assert_eq!(events.map(|_| decoder.decode(cursor).unwrap()), events);
        let before = bytes.len();
        encoder.encode(&mut bytes, sample(15_000_010, 1));
        assert_eq!(bytes.len(), before + 2);
        assert!(
            SampleCodec::default()
                .decode(&mut Cursor::new(&bytes[before..]))
                .is_err()
        );
    }
}
