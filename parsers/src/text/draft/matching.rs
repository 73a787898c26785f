//! Pairs sends with receives by MPI's rules, where a format leaves that to its reader.

use std::collections::{BTreeSet, VecDeque};

use critpath_trace::Nanos;
use rustc_hash::FxHashMap;

/// A send, or a receive or probe whose sender and tag may be left open.
#[derive(Clone, Copy, Debug)]
pub struct Posting {
    pub sender: Option<u32>,
    pub receiver: u32,
    pub communicator: u32,
    pub tag: Option<i32>,
    pub posted: Nanos,
    /// For a receive, when it was complete.
    pub done: Nanos,
    pub is_probe: bool,
}

type Pattern = (u32, u32, Option<u32>, Option<i32>);

impl Posting {
    fn pattern(&self, any_sender: bool, any_tag: bool) -> Pattern {
        (
            self.receiver,
            self.communicator,
            self.sender.filter(|_| !any_sender),
            self.tag.filter(|_| !any_tag),
        )
    }
}

#[derive(Default)]
pub struct Matches {
    /// For each receive, the index of its send.
    pub sends: Vec<Option<usize>>,
    /// The open receives that could have got another sender's message too.
    pub guesses: usize,
}

/// Both lists are in the order of posting on each rank. An open receive gets the earliest send that fits.
pub fn pair(sends: &[Posting], receives: &[Posting]) -> Matches {
    let openness = |receive: &Posting| (receive.sender.is_none(), receive.tag.is_none());
    let shapes: BTreeSet<_> = receives.iter().map(openness).collect();
    let mut order: Vec<_> = (0..sends.len()).collect();
    order.sort_by_key(|&send| sends[send].posted);
    // A send stands in a queue for each shape of receive, and leaves the others when it reaches their front.
    let mut queues = FxHashMap::<Pattern, VecDeque<usize>>::default();
    for send in order {
        for &(any_sender, any_tag) in &shapes {
            queues
                .entry(sends[send].pattern(any_sender, any_tag))
                .or_default()
                .push_back(send);
        }
    }
    let (mut is_taken, mut matches) = (vec![false; sends.len()], Matches::default());
    for receive in receives {
        let found = queues
            .get_mut(&receive.pattern(false, false))
            .and_then(|queue| {
                while queue.front().is_some_and(|&send| is_taken[send]) {
                    queue.pop_front();
                }
                let send = *queue.front()?;
                let is_rival = |other: &usize| {
                    !is_taken[*other]
                        && sends[*other].sender != sends[send].sender
                        && sends[*other].posted <= receive.done
                };
                matches.guesses +=
                    usize::from(receive.sender.is_none() && queue.iter().take(64).any(is_rival));
                is_taken[send] = !receive.is_probe;
                Some(send)
            });
        matches.sends.push(found);
    }
    matches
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
