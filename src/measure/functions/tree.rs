//! The stacks of all ranks as one tree of functions.
//!
//! Deep stacks make millions of nodes, but nearly all of them lie on chains: they have one callee,
//! and no time of their own. So only branches are hashed, and only times that exist are stored.

use std::cmp::Reverse;

use critpath_trace::{Fields, NameId, Nanos, Origin, Packed, Packer, Rank};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::frames::FrameTimes;
use crate::partition::Partition;

/// Work on the critical path, and that of all ranks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Times {
    pub on_path: Nanos,
    pub everywhere: Nanos,
}

impl std::ops::AddAssign for Times {
    fn add_assign(&mut self, more: Self) {
        self.on_path = self.on_path.saturating_add(more.on_path);
        self.everywhere = self.everywhere.saturating_add(more.everywhere);
    }
}

/// A function as reached through one chain of callers.
#[derive(Clone, Copy, Debug)]
pub struct Node {
    function: u32,
    pub is_the_programs: bool,
    pub caller: usize,
    pub own: Times,
    /// With what it calls.
    pub total: Times,
}

impl Node {
    pub fn function(&self) -> NameId {
        NameId(self.function)
    }
}

/// The first node is the caller of the outermost functions. Each node is followed by all that it
/// calls, by name.
#[derive(Clone, Debug, Default)]
pub struct StackTree {
    nodes: Packed<Stored>,
    /// The running sum of the nodes' own times, before and after each node that has any.
    sums: Vec<Sum>,
    /// The time in stacks that were deeper than the recorder follows.
    pub too_deep: Times,
}

#[derive(Clone, Copy, Debug)]
struct Stored {
    function: u32,
    is_the_programs: bool,
    has_own_time: bool,
    /// How many nodes earlier its caller stands.
    distance: u32,
    /// How many nodes with time of their own stand before it.
    timed_before: u32,
    /// How many there are among itself and all that it calls.
    timed_within: u32,
}

impl Fields for Stored {
    fn to_fields(self) -> [u64; 4] {
        [
            u64::from(self.function) << 1 | u64::from(self.is_the_programs),
            self.distance.into(),
            self.timed_before.into(),
            u64::from(self.timed_within) << 1 | u64::from(self.has_own_time),
        ]
    }

    fn from_fields([function, distance, timed_before, within]: [u64; 4]) -> Self {
        Self {
            function: (function >> 1) as u32,
            is_the_programs: function & 1 == 1,
            has_own_time: within & 1 == 1,
            distance: distance as u32,
            timed_before: timed_before as u32,
            timed_within: (within >> 1) as u32,
        }
    }
}

/// Too wide to overflow, so that differences are exact.
#[derive(Clone, Copy, Debug, Default)]
struct Sum {
    on_path: u128,
    everywhere: u128,
}

impl Sum {
    fn plus(self, times: Times) -> Self {
        Self {
            on_path: self.on_path + u128::from(times.on_path),
            everywhere: self.everywhere + u128::from(times.everywhere),
        }
    }

    fn since(self, earlier: Self) -> Times {
        let saturated = |time: u128| time.try_into().unwrap_or(Nanos::MAX);
        Times {
            on_path: saturated(self.on_path - earlier.on_path),
            everywhere: saturated(self.everywhere - earlier.everywhere),
        }
    }
}

/// What tells a node from all others.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Link {
    caller: u32,
    function: u32,
}

/// A node of another tree, whose link has that tree's number for its caller.
struct Graft {
    link: Link,
    is_the_programs: bool,
    own: Times,
}

/// A tree in any order in which callers come first.
#[derive(Serialize, Deserialize)]
pub struct Growing {
    links: Vec<Link>,
    is_the_programs: Vec<bool>,
    /// The numbers of the nodes that do not stand right after their callers.
    branches: FxHashMap<Link, u32>,
    /// By the number of each node that has any.
    own: FxHashMap<u32, Times>,
    too_deep: Times,
}

impl Default for Growing {
    fn default() -> Self {
        Self {
            links: vec![Link::default()],
            is_the_programs: vec![false],
            branches: FxHashMap::default(),
            own: FxHashMap::default(),
            too_deep: Times::default(),
        }
    }
}

impl Growing {
    pub fn add_rank(&mut self, rank: &Rank, by_frame: &FrameTimes) {
        let frames = || rank.frames.iter().zip(by_frame.iter());
        for (_, own) in frames().filter(|(frame, _)| frame.is_too_deep) {
            self.too_deep += own;
        }
        self.add(frames().map(|(frame, own)| Graft {
            link: Link {
                caller: frame.caller.0,
                function: frame.function.0,
            },
            is_the_programs: frame.origin == Origin::Program,
            own,
        }));
    }

    pub fn add_regions(&mut self, rank: &Rank, times: impl Iterator<Item = Times>) {
        self.add(rank.regions.iter().zip(times).map(|(region, own)| Graft {
            link: Link {
                caller: region.parent.0,
                function: region.name.0,
            },
            is_the_programs: false,
            own,
        }));
    }

    /// Joins the trees of all partitions.
    pub fn of_all(self, partition: &Partition) -> StackTree {
        let whole = partition.gather(self).into_iter().reduce(Self::joined);
        whole.unwrap_or_default().finish()
    }

    fn joined(mut self, other: Self) -> Self {
        self.too_deep += other.too_deep;
        self.add((0..).zip(&other.links).map(|(number, &link)| Graft {
            link,
            is_the_programs: other.is_the_programs[number as usize],
            own: other.own.get(&number).copied().unwrap_or_default(),
        }));
        self
    }

    /// Takes the nodes of another tree.
    fn add(&mut self, grafts: impl Iterator<Item = Graft>) {
        let mut numbers = vec![0];
        for graft in grafts.skip(1) {
            let number = self.number(Link {
                caller: numbers[graft.link.caller as usize],
                ..graft.link
            });
            self.is_the_programs[number as usize] |= graft.is_the_programs;
            if graft.own != Times::default() {
                *self.own.entry(number).or_default() += graft.own;
            }
            numbers.push(number);
        }
    }

    /// Adds the node if it is new.
    fn number(&mut self, link: Link) -> u32 {
        let fresh = self.links.len() as u32;
        let after_caller = link.caller + 1;
        let number = match self.links.get(after_caller as usize) {
            Some(&other) if other != link => *self.branches.entry(link).or_insert(fresh),
            _ => after_caller,
        };
        if number == fresh {
            self.links.push(link);
            self.is_the_programs.push(false);
        }
        number
    }

    /// For each node, how many have time of their own among itself and all that it calls.
    fn timed_within(&self) -> Vec<u32> {
        let mut counts = vec![0; self.links.len()];
        for &number in self.own.keys() {
            counts[number as usize] = 1;
        }
        for (number, link) in self.links.iter().enumerate().skip(1).rev() {
            counts[link.caller as usize] += counts[number];
        }
        counts
    }

    /// Leaves out what has no time.
    fn finish(mut self) -> StackTree {
        struct Waiting {
            number: u32,
            /// In the finished tree.
            caller: u32,
        }
        let timed_within = self.timed_within();
        let mut branches = FxHashMap::<u32, Vec<u32>>::default();
        for (link, number) in std::mem::take(&mut self.branches) {
            branches.entry(link.caller).or_default().push(number);
        }
        let mut nodes = Packer::default();
        let mut sums = vec![Sum::default()];
        let mut waiting = vec![Waiting {
            number: 0,
            caller: 0,
        }];
        let mut place = 0;
        while let Some(Waiting { number, caller }) = waiting.pop() {
            let own = self.own.get(&number);
            let timed_before = sums.len() - 1;
            nodes.push(Stored {
                function: self.links[number as usize].function,
                is_the_programs: self.is_the_programs[number as usize],
                has_own_time: own.is_some(),
                distance: place - caller,
                timed_before: timed_before as u32,
                timed_within: timed_within[number as usize],
            });
            sums.extend(own.map(|&own| sums[timed_before].plus(own)));

            let next = self.links.get(number as usize + 1);
            let on_chain = next.filter(|it| it.caller == number).map(|_| number + 1);
            let callees = branches.remove(&number).into_iter().flatten();
            let first = waiting.len();
            for number in callees.chain(on_chain) {
                let caller = place;
                let has_time = timed_within[number as usize] > 0;
                waiting.extend(has_time.then_some(Waiting { number, caller }));
            }
            waiting[first..]
                .sort_unstable_by_key(|it| Reverse(self.links[it.number as usize].function));
            place += 1;
        }
        StackTree {
            nodes: nodes.finish(),
            sums,
            too_deep: self.too_deep,
        }
    }
}

impl StackTree {
    pub fn node(&self, number: usize) -> Node {
        let stored = self.nodes.at(number);
        let sums = &self.sums[stored.timed_before as usize..];
        Node {
            function: stored.function,
            is_the_programs: stored.is_the_programs,
            caller: number - stored.distance as usize,
            own: sums[usize::from(stored.has_own_time)].since(sums[0]),
            total: sums[stored.timed_within as usize].since(sums[0]),
        }
    }

    pub fn nodes(&self) -> impl Iterator<Item = Node> {
        (0..self.nodes.len()).map(|number| self.node(number))
    }

    /// A node and its callers, the innermost first.
    pub fn outwards(&self, mut number: usize) -> impl Iterator<Item = Node> {
        std::iter::from_fn(move || {
            let node = (number > 0).then(|| self.node(number))?;
            number = node.caller;
            Some(node)
        })
    }

    /// Each node with its depth from 1 and its total, without the C library's way into `main`,
    /// which is the same in every program.
    pub fn outline(
        &self,
        time: fn(Times) -> Nanos,
    ) -> impl Iterator<Item = (NameId, usize, Nanos)> {
        let mut depths = vec![0_u32];
        self.nodes().skip(1).filter_map(move |node| {
            let is_start = !node.is_the_programs && depths[node.caller] == 0 && time(node.own) == 0;
            let depth = depths[node.caller] + u32::from(!is_start);
            depths.push(depth);
            (!is_start).then(|| (node.function(), depth as usize, time(node.total)))
        })
    }

    /// Each function's own time, and its total, in which a recursive call counts once.
    pub fn by_function(&self) -> Vec<(NameId, Times, Times)> {
        #[derive(Default)]
        struct Tally {
            own: Times,
            total: Times,
            /// The `timed_before` at which the last call that was counted ends.
            counted_until: u32,
        }
        let mut tallies = FxHashMap::<u32, Tally>::default();
        for (stored, node) in self.nodes.iter().zip(self.nodes()).skip(1) {
            let tally = tallies.entry(node.function).or_default();
            tally.own += node.own;
            if stored.timed_before >= tally.counted_until {
                tally.total += node.total;
                tally.counted_until = stored.timed_before + stored.timed_within;
            }
        }
        let row = |(name, tally): (u32, Tally)| (NameId(name), tally.own, tally.total);
        let mut rows: Vec<_> = tallies.into_iter().map(row).collect();
        rows.sort_unstable_by_key(|&(name, ..)| name);
        rows
    }
}
