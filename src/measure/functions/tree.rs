//! The stacks of all ranks as one tree of functions.

use critpath_trace::{NameId, Nanos, Origin, Rank};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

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
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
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

/// The first node is the caller of the outermost functions. Each node is followed by all that it calls, by name.
#[derive(Clone, Debug, Default)]
pub struct StackTree(pub Vec<Node>);

/// A tree in any order in which callers come first.
pub struct Growing {
    nodes: Vec<Node>,
    numbers: FxHashMap<(usize, u32), usize>,
}

impl Default for Growing {
    fn default() -> Self {
        Self {
            nodes: vec![Node::default()],
            numbers: FxHashMap::default(),
        }
    }
}

impl Growing {
    pub fn add_rank(&mut self, rank: &Rank, by_frame: &[Times]) {
        self.add(rank.frames.iter().zip(by_frame).map(|(frame, &own)| Node {
            function: frame.function.0,
            is_the_programs: frame.origin == Origin::Program,
            caller: frame.caller.index(),
            own,
            total: Times::default(),
        }));
    }

    pub fn add_regions(&mut self, rank: &Rank, times: impl Iterator<Item = Times>) {
        let node = |(region, own): (&critpath_trace::Region, Times)| Node {
            function: region.name.0,
            caller: region.parent.index(),
            own,
            ..Node::default()
        };
        self.add(rank.regions.iter().zip(times).map(node));
    }

    /// Joins the trees of all partitions.
    pub fn of_all(self, partition: &Partition) -> StackTree {
        let mut whole = Self::default();
        partition
            .gather(self.nodes)
            .into_iter()
            .for_each(|nodes| whole.add(nodes.into_iter()));
        whole.finish()
    }

    /// Takes the nodes of another tree.
    fn add(&mut self, nodes: impl Iterator<Item = Node>) {
        let mut numbers = vec![0];
        for node in nodes.skip(1) {
            let (caller, next) = (numbers[node.caller], self.nodes.len());
            let number = *self.numbers.entry((caller, node.function)).or_insert(next);
            self.nodes.extend((number == next).then_some(Node {
                caller,
                own: Times::default(),
                ..node
            }));
            self.nodes[number].own += node.own;
            self.nodes[number].is_the_programs |= node.is_the_programs;
            numbers.push(number);
        }
    }

    /// Leaves out what has no time.
    fn finish(self) -> StackTree {
        let (mut nodes, mut callees) = (self.nodes, vec![Vec::new(); self.numbers.len() + 1]);
        for number in (1..nodes.len()).rev() {
            let Node { own, caller, .. } = nodes[number];
            nodes[number].total += own;
            let total = nodes[number].total;
            nodes[caller].total += total;
            callees[caller].extend((total != Times::default()).then_some(number));
        }
        let (mut ordered, mut waiting) = (Vec::new(), vec![(0, 0)]);
        while let Some((number, caller)) = waiting.pop() {
            callees[number]
                .sort_unstable_by_key(|&callee| std::cmp::Reverse(nodes[callee].function));
            waiting.extend(
                callees[number]
                    .iter()
                    .map(|&callee| (callee, ordered.len())),
            );
            ordered.push(Node {
                caller,
                ..nodes[number]
            });
        }
        StackTree(ordered)
    }
}

impl StackTree {
    /// A node and its callers, the innermost first.
    pub fn outwards(&self, number: usize) -> impl Iterator<Item = &Node> {
        let numbers = std::iter::successors(Some(number), |&number| Some(self.0[number].caller));
        numbers
            .take_while(|&number| number > 0)
            .map(|number| &self.0[number])
    }

    /// Each node with its depth from 1 and its total, without the C library's way into `main`, which is the same in every program.
    pub fn outline(
        &self,
        time: fn(Times) -> Nanos,
    ) -> impl Iterator<Item = (NameId, usize, Nanos)> {
        let mut depths = vec![0];
        self.0.iter().skip(1).filter_map(move |node| {
            let is_start = !node.is_the_programs && depths[node.caller] == 0 && time(node.own) == 0;
            let depth = depths[node.caller] + usize::from(!is_start);
            depths.push(depth);
            (!is_start).then(|| (node.function(), depth, time(node.total)))
        })
    }

    /// Each function's own time, and its total, in which a recursive call counts once.
    pub fn by_function(&self) -> Vec<(NameId, Times, Times)> {
        let (mut sums, mut open) = (FxHashMap::<u32, (Times, Times, u32)>::default(), vec![0]);
        for (number, node) in self.0.iter().enumerate().skip(1) {
            while let Some(left) = open.pop_if(|last| *last != node.caller) {
                sums.entry(self.0[left].function).or_default().2 -= 1;
            }
            open.push(number);
            let (own, total, depth) = sums.entry(node.function).or_default();
            *own += node.own;
            *total += if *depth == 0 {
                node.total
            } else {
                Times::default()
            };
            *depth += 1;
        }
        let mut sums: Vec<_> = sums
            .into_iter()
            .map(|(name, (own, total, _))| (NameId(name), own, total))
            .collect();
        sums.sort_unstable_by_key(|&(name, ..)| name);
        sums
    }
}
