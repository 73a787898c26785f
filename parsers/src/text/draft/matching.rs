//! Pairs sends with receives by MPI's rules, where a format leaves that to its reader.

use critpath_trace::Nanos;
use rayon::prelude::*;
use rustc_hash::FxHashMap;

/// A send, or a receive or probe whose sender and tag may be left open.
#[derive(Clone, Copy, Debug)]
pub struct Posting {
    pub sender: Option<u32>,
    pub receiver: u32,
    pub communicator: u64,
    pub tag: Option<i32>,
    pub posted: Nanos,
    /// For a receive, when it was complete.
    pub done: Nanos,
    pub is_probe: bool,
}

/// How many of the sends that fit an open receive are looked at for a rival.
const RIVALS: usize = 64;

/// Ends a queue of sends.
const NO_SEND: u32 = u32::MAX;

/// What a receive asks for.
#[derive(PartialEq, Eq, Hash)]
struct Pattern {
    communicator: u64,
    receiver: u32,
    /// This and the tag are 0 where they are left open.
    sender: u32,
    tag: i32,
}

/// What a receive leaves open.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Shape {
    any_sender: bool,
    any_tag: bool,
}

impl Posting {
    fn shape(&self) -> Shape {
        Shape {
            any_sender: self.sender.is_none(),
            any_tag: self.tag.is_none(),
        }
    }

    fn pattern(&self, shape: Shape) -> Pattern {
        Pattern {
            communicator: self.communicator,
            receiver: self.receiver,
            sender: self.sender.filter(|_| !shape.any_sender).unwrap_or(0),
            tag: self.tag.filter(|_| !shape.any_tag).unwrap_or(0),
        }
    }
}

/// The sends as one shape of receive sees them: a queue for each pattern, the earliest first.
struct Queues {
    shape: Shape,
    first: FxHashMap<Pattern, u32>,
    /// For each send, the one behind it.
    next: Vec<u32>,
}

#[derive(Default)]
pub struct Matches {
    /// For each receive, the index of its send.
    pub sends: Vec<Option<usize>>,
    /// The open receives that could have got another sender's message too.
    pub guesses: usize,
}

/// There are so many `sends`, which `send` gives by their index. They and the receives are in the
/// order of posting on each rank. An open receive gets the earliest send that fits.
pub fn pair(
    sends: usize,
    send: impl Fn(usize) -> Posting,
    receives: impl Iterator<Item = Posting> + Clone,
) -> Matches {
    // A send stands in a queue for each shape, and leaves the others when it reaches their front.
    let mut by_shape = Vec::<Queues>::new();
    for shape in receives.clone().map(|receive| receive.shape()) {
        if by_shape.iter().all(|queues| queues.shape != shape) {
            by_shape.push(Queues {
                shape,
                first: FxHashMap::default(),
                next: vec![NO_SEND; sends],
            });
        }
    }
    let mut order: Vec<_> = (0..sends).map(|it| (send(it).posted, it)).collect();
    order.par_sort_unstable();
    for (_, index) in order.into_iter().rev() {
        let posting = send(index);
        for queues in &mut by_shape {
            let behind = queues
                .first
                .insert(posting.pattern(queues.shape), index as u32);
            queues.next[index] = behind.unwrap_or(NO_SEND);
        }
    }
    let mut is_taken = vec![false; sends];
    let mut guesses = 0;
    let take = |receive: Posting| {
        let shape = receive.shape();
        let Queues { first, next, .. } = by_shape.iter_mut().find(|it| it.shape == shape)?;
        let first = first.get_mut(&receive.pattern(shape))?;
        while *first != NO_SEND && is_taken[*first as usize] {
            *first = next[*first as usize];
        }
        let listed = |index: u32| (index != NO_SEND).then_some(index as usize);
        let found = listed(*first)?;
        if shape.any_sender {
            let queue = std::iter::successors(Some(found), |&index| listed(next[index]));
            let untaken = queue.take(RIVALS).filter(|&index| !is_taken[index]);
            let mut in_time = untaken
                .map(&send)
                .take_while(|it| it.posted <= receive.done);
            let sender = send(found).sender;
            guesses += usize::from(in_time.any(|other| other.sender != sender));
        }
        is_taken[found] = !receive.is_probe;
        Some(found)
    };
    let sends = receives.map(take).collect();
    Matches { sends, guesses }
}

impl Matches {
    pub fn warning(&self) -> Option<String> {
        (self.guesses > 0).then(|| {
            format!(
                "{} from any source could have got more than one message, and got the one sent first",
                crate::text::counted(self.guesses, "receive")
            )
        })
    }
}
