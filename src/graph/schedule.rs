//! A topological order of the graph, found once and followed by every sweep.

use super::Slab;

#[derive(Clone, Copy, Debug)]
pub enum Step {
    /// A lane, which stands after an entry, passes this many exits and the entry after each.
    Run { lane: u32, calls: u32 },
    /// A complete junction feeds another.
    Relay { from: u32, to: u32 },
    /// The partitions exchange the junctions that they have completed since the last round.
    Exchange { round: u32 },
}

/// A junction that crosses to or from another partition.
#[derive(Clone, Copy, Debug)]
pub struct Crossing {
    pub other: u32,
    /// Into that partition's list in `Junctions::exports` or `Junctions::imports`.
    pub index: u32,
}

/// How much of the schedule lies before the start or the end of a slab.
#[derive(Clone, Copy, Debug, Default)]
pub struct Mark {
    pub step: usize,
    /// Junctions are numbered in the order in which they are completed.
    pub junction: u32,
}

/// Crossings, round after round.
#[derive(Default)]
pub(super) struct Rounds {
    pub crossings: Vec<Crossing>,
    ends: Vec<u32>,
}

impl Rounds {
    fn start_of(&self, round: usize) -> usize {
        round.checked_sub(1).map_or(0, |last| self.ends[last]) as usize
    }

    fn get(&self, round: u32) -> &[Crossing] {
        &self.crossings[self.start_of(round as usize)..self.ends[round as usize] as usize]
    }

    /// Those of the round that is not yet closed.
    pub fn open(&self) -> &[Crossing] {
        &self.crossings[self.start_of(self.ends.len())..]
    }

    /// Returns the round's number.
    pub fn close(&mut self) -> u32 {
        self.ends.push(self.crossings.len() as u32);
        self.ends.len() as u32 - 1
    }
}

/// Every lane's first entry comes before the first step.
#[derive(Default)]
pub struct Schedule {
    /// A short run's lane and calls, or `IS_OTHER` and an index into `other_steps`.
    steps: Vec<u32>,
    other_steps: Vec<Step>,
    pub(super) exported: Rounds,
    pub(super) imported: Rounds,
    /// The start of the run, each cut, and the end.
    pub(super) marks: Vec<Mark>,
}

const CALL_BITS: u32 = 8;
const IS_OTHER: u32 = 1 << 31;

impl Schedule {
    #[inline(always)]
    pub(super) fn add(&mut self, step: Step) {
        match step {
            Step::Run { lane, calls } if lane < IS_OTHER >> CALL_BITS && calls < 1 << CALL_BITS => {
                self.steps.push(lane << CALL_BITS | calls)
            }
            _ => {
                self.steps.push(self.other_steps.len() as u32 | IS_OTHER);
                self.other_steps.push(step);
            }
        }
    }

    /// Marks the place after the steps so far, at which so many junctions are complete.
    pub(super) fn mark(&mut self, junction: u32) {
        let step = self.steps.len();
        self.marks.push(Mark { step, junction });
    }

    pub(super) fn renumber_junctions(&mut self, new: impl Fn(u32) -> u32) {
        for step in &mut self.other_steps {
            if let Step::Relay { from, to } = step {
                *from = new(*from);
                *to = new(*to);
            }
        }
    }

    #[inline(always)]
    pub fn steps(&self, slab: &Slab) -> impl DoubleEndedIterator<Item = Step> {
        let words = self.steps[slab.from.step..slab.to.step].iter();
        words.map(|&word| match word.checked_sub(IS_OTHER) {
            None => Step::Run {
                lane: word >> CALL_BITS,
                calls: word % (1 << CALL_BITS),
            },
            Some(index) => self.other_steps[index as usize],
        })
    }

    pub(super) fn exported(&self, round: u32) -> &[Crossing] {
        self.exported.get(round)
    }

    pub(super) fn imported(&self, round: u32) -> &[Crossing] {
        self.imported.get(round)
    }
}
