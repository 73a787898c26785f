//! The names of regions and tasks.

use std::sync::Mutex;

use critpath_trace::native::{Mark, Record, hash};
use rustc_hash::FxHashMap;

use crate::process::{Process, lock};

/// A program that puts a counter in its names must not make the table grow for ever.
const MOST_NAMES_REMEMBERED: usize = 1 << 12;

/// The names that one thread has defined, by their hash.
#[derive(Default)]
pub struct Names(FxHashMap<u64, u64>);

impl Names {
    /// What stands for `name` in a mark.
    pub fn number(&mut self, process: &Process, mark: Mark, name: &[u8]) -> u64 {
        static DEFINED: Mutex<u64> = Mutex::new(0);
        let text = || String::from_utf8_lossy(name).into_owned();
        if self.0.len() >= MOST_NAMES_REMEMBERED {
            self.0.clear();
        }
        match mark {
            Mark::EndTask => 0,
            Mark::BeginControlRegion => hash(0, text().as_bytes()),
            Mark::EndControlRegion => *self.0.entry(hash(1, name)).or_insert_with(|| {
                process.define(&Record::ControlName { text: text() });
                hash(0, text().as_bytes())
            }),
            _ => *self.0.entry(hash(0, name)).or_insert_with(|| {
                let mut defined = lock(&DEFINED);
                process.define(&Record::Name { text: text() });
                *defined += 1;
                *defined - 1
            }),
        }
    }
}
