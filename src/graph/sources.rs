//! Gives a junction to each call whose entry a message or a hold needs.
//!
//! Every call has a *source* number: this partition's in order, and then those of other partitions
//! that were shipped here. The needed ones form a bit set, and counting its bits numbers them.

use std::ops::Range;

use super::messages::Matcher;
use super::{CallRef, Feed, Junctions, RankLinks};
use crate::partition::Partition;

pub(super) struct Sources {
    /// That of each rank's first call, and then that of the first shipped one.
    firsts: Vec<u32>,
    shipped: Vec<CallRef>,
    words: Vec<u64>,
    /// The junction of each word's first marked source.
    first_junctions: Vec<u32>,
}

impl Sources {
    pub fn new(matcher: Matcher) -> Self {
        let mut sources = Self {
            firsts: matcher.first_sources,
            shipped: matcher.shipped_calls,
            words: Vec::new(),
            first_junctions: Vec::new(),
        };
        sources.words = vec![0; sources.of_shipped().end as usize / 64 + 1];
        sources
    }

    fn of_shipped(&self) -> Range<u32> {
        let first = self.firsts[self.firsts.len() - 1];
        first..first + self.shipped.len() as u32
    }

    /// A need names a source by its number plus `offset`.
    pub fn mark_needed(&mut self, ranks: &[RankLinks], offset: u32) {
        for need in ranks.iter().flat_map(|links| &links.needs) {
            if let Some(source) = need.junction.checked_sub(offset) {
                self.mark(source);
            }
        }
    }

    #[inline]
    fn mark(&mut self, source: u32) {
        self.words[source as usize / 64] |= 1 << (source % 64);
    }

    /// The last first.
    fn marked(&self, range: Range<u32>) -> impl Iterator<Item = u32> {
        let words = (range.start / 64..=range.end / 64).rev();
        let all = words.flat_map(|index| {
            let mut word = self.words[index as usize];
            std::iter::from_fn(move || {
                let bit = word.checked_ilog2()?;
                word ^= 1 << bit;
                Some(64 * index + bit)
            })
        });
        all.filter(move |source| range.contains(source))
    }

    #[inline]
    pub fn junction(&self, source: u32) -> u32 {
        let word = source as usize / 64;
        let earlier = self.words[word] & ((1 << (source % 64)) - 1);
        self.first_junctions[word] + earlier.count_ones()
    }

    /// Those of the rank at this index: their count, and each, the last first.
    pub fn feeds_of(&self, rank: usize) -> (usize, impl Iterator<Item = Feed>) {
        let own = self.firsts[rank]..self.firsts[rank + 1];
        let junctions = self.junction(own.start)..self.junction(own.end);
        let feed = move |(source, junction)| Feed {
            call: source - own.start,
            junction,
        };
        let sources = self.marked(self.firsts[rank]..self.firsts[rank + 1]);
        (junctions.len(), sources.zip(junctions.rev()).map(feed))
    }

    /// Asks other partitions for their marked calls, marks those that they ask for, and fixes the
    /// junctions.
    pub fn give_junctions(&mut self, partition: &Partition, junctions: &mut Junctions) {
        let mut requests = partition.outboxes::<Vec<CallRef>>();
        let mut imported = partition.outboxes::<Vec<u32>>();
        let of_shipped = self.of_shipped();
        for source in self.marked(of_shipped.clone()) {
            let call = self.shipped[(source - of_shipped.start) as usize];
            let owner = partition
                .owner(call.rank)
                .expect("it was shipped from there");
            requests[owner].push(call);
            imported[owner].push(source);
        }
        let mut exported = partition.outboxes::<Vec<u32>>();
        for (asker, calls) in partition.exchange(requests).into_iter().enumerate() {
            for CallRef { rank, call } in calls {
                let index = partition.local(rank).expect("requests go to the owner");
                let source = self.firsts[index] + call;
                self.mark(source);
                exported[asker].push(source);
            }
        }
        let counts = self.words.iter().map(|word| word.count_ones() as usize);
        self.first_junctions = counts.map(|count| junctions.add(count)).collect();
        for (lists, sources) in [
            (&mut junctions.imports, imported),
            (&mut junctions.exports, exported),
        ] {
            for (list, sources) in lists.iter_mut().zip(sources) {
                list.extend(sources.into_iter().map(|source| self.junction(source)));
            }
        }
    }
}
