//! Bounds the rate at which a thread's stays in the OpenMP runtime are written.
//!
//! When one thread exceeds it, all add their stays up by kind and site for a while, and write the sums as calls. Every
//! total stays exact. Who waited for whom is known only for the stretches between.

use std::sync::atomic::{AtomicU64, Ordering};

use critpath_trace::Stint;

use crate::system::absence::Absence;
use crate::system::clock::Rate;

pub type Site = Option<u32>;

/// In nanoseconds: what a call costs of a thread's allowance, and how much of that it can save up.
const PRICE: u64 = 50_000;
const MOST_SAVED: u64 = 10_000_000_000;
/// How long all threads then fold, and the time that one set of sums covers.
const FOLDING: u64 = 100_000_000;
const SUMMED: u64 = 10_000_000;
const MOST_SUMS: usize = 32;

static FOLDS_UNTIL: AtomicU64 = AtomicU64::new(0);

/// A stint with what is known of the burst before it.
#[derive(Clone, Copy)]
pub struct Stay {
    pub stint: Stint<Site>,
    pub cpu: u64,
    pub absence: Absence,
}

pub struct Folder {
    /// In ticks, as all that follows.
    price: u64,
    most_saved: u64,
    folding: u64,
    summed: u64,
    paid_until: u64,
    /// Each with the work before it as its entry, and that plus its own time as its exit.
    sums: Vec<Stay>,
    covered: std::ops::Range<u64>,
}

impl Folder {
    pub fn new(rate: Rate) -> Self {
        Self {
            price: rate.ticks(PRICE),
            most_saved: rate.ticks(MOST_SAVED),
            folding: rate.ticks(FOLDING),
            summed: rate.ticks(SUMMED),
            paid_until: 0,
            sums: Vec::new(),
            covered: 0..0,
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.sums.is_empty()
    }

    /// Whether a stay that ends `now` may be written as it is.
    #[inline]
    pub fn admits(&mut self, now: u64) -> bool {
        if now < FOLDS_UNTIL.load(Ordering::Relaxed) {
            return false;
        }
        self.paid_until = self.paid_until.max(now.saturating_sub(self.most_saved)) + self.price;
        if self.paid_until > now {
            FOLDS_UNTIL.store(now + self.folding, Ordering::Relaxed);
        }
        true
    }

    /// `written` is the lane's last time. Returns whether the sums are due to be written.
    #[inline]
    pub fn add(&mut self, stay: Stay, written: u64) -> bool {
        let (stint, place) = (stay.stint, |it: &Stint<Site>| (it.kind, it.site, it.region));
        if self.sums.is_empty() {
            self.covered = written..written;
        }
        let index = self
            .sums
            .iter()
            .position(|sum| place(&sum.stint) == place(&stint))
            .unwrap_or_else(|| {
                self.sums.push(Stay {
                    stint: Stint {
                        entry: 0,
                        exit: 0,
                        ..stint
                    },
                    cpu: 0,
                    absence: Absence::default(),
                });
                self.sums.len() - 1
            });
        let (sum, last) = (&mut self.sums[index], self.covered.end);
        self.covered.end = stint.exit.max(last);
        sum.stint.entry += stint.entry.saturating_sub(last);
        sum.stint.exit += self.covered.end - last;
        sum.stint.folded += 1;
        sum.cpu += stay.cpu;
        sum.absence += stay.absence;
        self.sums.len() == MOST_SUMS || self.covered.end - self.covered.start > self.summed
    }

    /// The sums, laid end to end over the time that they cover.
    pub fn take(&mut self) -> Vec<Stay> {
        let (mut now, mut sums) = (self.covered.start, std::mem::take(&mut self.sums));
        for Stay { stint, .. } in &mut sums {
            (stint.entry, stint.exit) = (now + stint.entry, now + stint.exit);
            now = stint.exit;
        }
        sums
    }
}
