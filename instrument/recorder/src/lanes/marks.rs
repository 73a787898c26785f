//! The names of regions and tasks, and the marks that a thread makes before the recorded stretch.

use critpath_trace::native::{Mark, Record, hash};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::storage::process::Process;
use crate::system::stack::aside;

/// A program that puts a counter in its names must not make a table grow for ever.
const MOST_NAMES_REMEMBERED: usize = 1 << 12;
/// Nor one whose marks never end, as `MPI_Pcontrol(1)` without a name does not.
const MOST_OPEN_MARKS: usize = 64;

/// The names that one thread has defined, by their hash.
#[derive(Default)]
pub struct Names(FxHashMap<u64, u64>);

impl Names {
    /// What stands for `name` in a mark.
    pub fn number(&mut self, process: &Process, mark: Mark, name: &[u8]) -> u64 {
        let text = || String::from_utf8_lossy(name);
        if self.0.len() >= MOST_NAMES_REMEMBERED {
            self.0.clear();
        }
        match mark {
            Mark::EndTask => 0,
            Mark::BeginControlRegion => hash(0, text().as_bytes()),
            Mark::EndControlRegion => *self.0.entry(hash(1, name)).or_insert_with(|| {
                let text = text();
                let number = hash(0, text.as_bytes());
                aside(|| process.define(&Record::ControlName { text: text.into() }));
                number
            }),
            _ => *(self.0.entry(hash(0, name)))
                .or_insert_with(|| aside(|| process.definitions().name(text().into()))),
        }
    }
}

/// Before the recorded stretch nothing is written, and only what is still open matters.
#[derive(Default)]
pub struct EarlyMarks {
    /// The outermost first.
    pub open: Vec<OpenMark>,
    /// The hashes of the names that `MPI_Pcontrol(-1)` was given, which proves them to be names.
    ended: FxHashSet<u64>,
}

pub struct OpenMark {
    pub mark: Mark,
    pub name: Vec<u8>,
    pub tick: u64,
}

impl EarlyMarks {
    pub fn add(&mut self, mark: Mark, name: &[u8], tick: u64) {
        let begin = match mark {
            Mark::EndRegion => Mark::BeginRegion,
            Mark::EndTask => Mark::BeginTask,
            Mark::EndControlRegion => Mark::BeginControlRegion,
            _ => return self.begin(mark, name, tick),
        };
        if mark == Mark::EndControlRegion && self.ended.len() < MOST_NAMES_REMEMBERED {
            self.ended.insert(hash(0, name));
        }
        let ends = |it: &OpenMark| it.mark == begin && (mark == Mark::EndTask || it.name == name);
        if let Some(index) = self.open.iter().rposition(ends) {
            self.open.remove(index);
        }
    }

    fn begin(&mut self, mark: Mark, name: &[u8], tick: u64) {
        if self.open.len() == MOST_OPEN_MARKS {
            let unproven = |it: &OpenMark| {
                it.mark == Mark::BeginControlRegion && !self.has_ended_before(&it.name)
            };
            let least_missed = self.open.iter().rposition(unproven);
            self.open
                .remove(least_missed.unwrap_or(MOST_OPEN_MARKS - 1));
        }
        let name = name.to_owned();
        self.open.push(OpenMark { mark, name, tick });
    }

    pub fn has_ended_before(&self, name: &[u8]) -> bool {
        self.ended.contains(&hash(0, name))
    }
}
