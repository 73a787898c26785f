//! Records only a stretch of the run: `--after`, `--for` and `--max-size`.
//!
//! Each rank goes by its own clock, and none waits for another. Messages pair by their order, so what is posted
//! before the stretch is counted, and the analysis lines up the two ends of each channel by those counts.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, Once};

use critpath_interface::Limits;
use critpath_trace::native::{ANY, Envelope, Operation, Record};
use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::process::{Mode, Process, lock};

/// A program with a new tag for each message must not fill the memory.
const MOST_CHANNELS: usize = 1 << 18;

/// The tick of the next edge, and that of the end.
static NEXT_EDGE: AtomicU64 = AtomicU64::new(u64::MAX);
static END: AtomicU64 = AtomicU64::new(u64::MAX);
static IS_AWAITED: AtomicBool = AtomicBool::new(false);
static IS_OVER: AtomicBool = AtomicBool::new(false);

/// By the fields of [`Record::Skipped`].
static SKIPPED: Mutex<FxHashMap<[u32; 4], u64>> = Mutex::new(FxHashMap::with_hasher(FxBuildHasher));

/// Returns the mode to start in.
pub fn plan(process: &Process) -> Mode {
    let Limits { after, length, .. } = process.settings.limits;
    if after + length > 0 {
        let (now, rate) = (process.clock.now(), process.clock.ticks_a_nanosecond());
        let tick = |nanos: u64| now.saturating_add((nanos as f64 * rate) as u64);
        END.store(
            if length > 0 {
                tick(after + length)
            } else {
                u64::MAX
            },
            Relaxed,
        );
        NEXT_EDGE.fetch_min(
            if after > 0 {
                tick(after)
            } else {
                END.load(Relaxed)
            },
            Relaxed,
        );
    }
    IS_AWAITED.store(after > 0, Relaxed);
    if after == 0 {
        return Mode::Recording;
    }
    process.define(&Record::Awaited {});
    Mode::SwitchedOff
}

pub fn is_over() -> bool {
    IS_OVER.load(Relaxed)
}

/// Whether `MPI_Pcontrol` has no say.
pub fn is_outside() -> bool {
    is_over() || IS_AWAITED.load(Relaxed)
}

/// Ends the stretch at the next call. This takes no lock.
pub fn end_soon() {
    if !is_over() {
        END.store(0, Relaxed);
        NEXT_EDGE.store(0, Relaxed);
    }
}

/// `last_exit` is when this thread's last call returned.
#[inline]
pub fn follow(process: &Process, now: u64, last_exit: u64) {
    if now >= NEXT_EDGE.load(Relaxed) {
        cross(process, now, last_exit);
    }
}

#[cold]
fn cross(process: &Process, now: u64, last_exit: u64) {
    let mut skipped = lock(&SKIPPED);
    let edge = NEXT_EDGE.load(Relaxed);
    if now < edge || is_over() {
        return;
    }
    if IS_AWAITED.swap(false, Relaxed) {
        std::mem::take(&mut *skipped)
            .into_iter()
            .for_each(|(key, count)| write(process, key, count));
        process.define(&Record::Edge {
            tick: edge.max(last_exit),
            is_end: false,
        });
        NEXT_EDGE.store(END.load(Relaxed), Relaxed);
        process.set_mode(Mode::Recording);
    }
    if now >= END.load(Relaxed) {
        IS_OVER.store(true, Relaxed);
        NEXT_EDGE.store(u64::MAX, Relaxed);
        process.set_mode(Mode::SwitchedOff);
        process.define(&Record::Edge {
            tick: now,
            is_end: true,
        });
    }
}

fn write(process: &Process, [kind, communicator, peer, tag]: [u32; 4], count: u64) {
    process.define(&Record::Skipped {
        kind,
        communicator,
        peer,
        tag,
        count,
    });
}

fn count(
    process: &Process,
    kind: u32,
    Envelope {
        communicator,
        peer,
        tag,
    }: Envelope,
) {
    let (key, mut skipped) = (
        [kind, communicator, peer as u32, tag as u32],
        lock(&SKIPPED),
    );
    if !IS_AWAITED.load(Relaxed) {
        write(process, key, 1);
    } else if skipped.len() < MOST_CHANNELS || skipped.contains_key(&key) {
        *skipped.entry(key).or_default() += 1;
    } else {
        lose_count(process);
    }
}

/// Takes the operations of a call that is not written.
#[cold]
pub fn skip(process: &Process, mut words: &[u64]) {
    while let Some((operation, _)) = Operation::decode(&mut words)
        .ok()
        .filter(|_| IS_AWAITED.load(Relaxed))
    {
        match operation {
            Operation::Send { to, .. } => count(process, 0, to),
            Operation::Receive { from } if from.peer != ANY && from.tag != ANY => {
                count(process, 1, from)
            }
            Operation::Collective { communicator, .. } => count(
                process,
                2,
                Envelope {
                    communicator,
                    peer: 0,
                    tag: 0,
                },
            ),
            _ => {}
        }
    }
}

/// Takes what a wildcard receive that was not written has matched.
#[cold]
pub fn skip_wildcard(process: &Process, from: Envelope) {
    if process.settings.limits.after > 0 && !is_over() {
        count(process, 1, from);
    }
}

/// For what makes a count wrong.
#[cold]
pub fn lose_count(process: &Process) {
    static SAID: Once = Once::new();
    let text = "Before the recorded stretch the program cancelled a request or used very many tags, so some messages may be paired wrongly.";
    if process.settings.limits.after > 0 && !is_over() {
        SAID.call_once(|| {
            process.define(&Record::Warning {
                text: text.to_owned(),
            })
        });
    }
}
