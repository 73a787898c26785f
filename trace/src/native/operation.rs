//! What a call did, as a list of words.
//!
//! An operation is a head, `code << 4 | pending << 3 | operands`, and its operands. A pending operation
//! outlives its call and takes its lane's next request number, by which a later call completes it.

use super::Damage;
use crate::{CollectiveKind, SendMode, Teamwork};

/// A wildcard source or tag.
pub const ANY: i32 = -1;
/// The tag of an edge of a neighbourhood collective.
pub const NEIGHBOUR_TAG: i32 = -2;

/// `peer` is a rank of the communicator, or of its remote group.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Envelope {
    pub communicator: u32,
    pub peer: i32,
    pub tag: i32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RequestNumber {
    /// Counted back from this lane's next number, which is the same in every round of a loop.
    Ago(u64),
    OtherLane {
        lane: u32,
        number: u64,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Root {
    Peer(u32),
    None,
    /// This rank, on an intercommunicator.
    Own,
    /// No root, and the two groups of an intercommunicator act as one.
    BothGroups,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Send {
        to: Envelope,
        bytes: u64,
        mode: SendMode,
    },
    Receive {
        from: Envelope,
    },
    Probe {
        from: Envelope,
    },
    Collective {
        communicator: u32,
        kind: CollectiveKind,
        root: Root,
        bytes: u64,
        may_return_early: bool,
    },
    /// Completes `count` consecutive requests.
    Complete {
        first: RequestNumber,
        count: u64,
    },
    /// Tells what a wildcard receive matched.
    Resolve {
        request: RequestNumber,
        peer: i32,
        tag: i32,
    },
    Cancel {
        request: RequestNumber,
    },
    /// The call may have waited for something that the trace does not show.
    Unlinked,
    Finalize,
    /// The call is a stay in the OpenMP runtime, within the parallel region that starts at the site `region`.
    Teamwork {
        kind: Teamwork,
        region: Option<u32>,
        key: u32,
        folded: u32,
    },
    /// From a later release.
    Unknown,
}

const MODES: [SendMode; 3] = [
    SendMode::Standard,
    SendMode::Synchronous,
    SendMode::Buffered,
];
const KINDS: [CollectiveKind; 5] = {
    use CollectiveKind::*;
    [Barrier, AllToAll, OneToAll, AllToOne, Scan]
};

#[inline]
fn number_in<T: PartialEq>(list: &[T], item: T) -> u64 {
    list.iter().position(|other| *other == item).unwrap_or(0) as u64
}

impl RequestNumber {
    #[inline]
    fn words(self) -> (u64, u64) {
        match self {
            Self::Ago(ago) => (0, ago),
            Self::OtherLane { lane, number } => (u64::from(lane) + 1, number),
        }
    }

    fn from_words(lane: u64, number: u64) -> Self {
        lane.checked_sub(1)
            .map_or(Self::Ago(number), |lane| Self::OtherLane {
                lane: lane as u32,
                number,
            })
    }
}

impl Operation {
    #[inline(always)]
    pub fn encode(self, pending: bool, words: &mut Vec<u64>) {
        macro_rules! emit {
            ($code:literal $(, $operand:expr)*) => {{
                let mut all = [0 $(, $operand as u64)*];
                all[0] = $code << 4 | u64::from(pending) << 3 | (all.len() as u64 - 1);
                words.extend_from_slice(&all)
            }};
        }
        match self {
            Self::Send { to, bytes, mode } => {
                emit!(
                    0,
                    to.communicator,
                    to.peer,
                    to.tag,
                    bytes,
                    number_in(&MODES, mode)
                )
            }
            Self::Receive { from } => emit!(1, from.communicator, from.peer, from.tag),
            Self::Complete { first, count } => emit!(2, first.words().0, first.words().1, count),
            Self::Collective {
                communicator,
                kind,
                root,
                bytes,
                may_return_early,
            } => {
                let root = match root {
                    Root::Peer(peer) => i64::from(peer),
                    Root::None => -1,
                    Root::Own => -2,
                    Root::BothGroups => -3,
                };
                emit!(
                    3,
                    communicator,
                    number_in(&KINDS, kind),
                    root,
                    bytes,
                    may_return_early
                )
            }
            Self::Probe { from } => emit!(4, from.communicator, from.peer, from.tag),
            Self::Resolve { request, peer, tag } => {
                emit!(5, request.words().0, request.words().1, peer, tag)
            }
            Self::Cancel { request } => emit!(6, request.words().0, request.words().1),
            Self::Unlinked => emit!(7),
            Self::Finalize => emit!(8),
            Self::Teamwork {
                kind,
                region,
                key,
                folded,
            } => {
                emit!(9, kind, region.map_or(0, |site| site + 1), key, folded)
            }
            Self::Unknown => {}
        }
    }

    /// Takes the first operation off `words`, and says whether it is pending.
    pub fn decode(words: &mut &[u64]) -> Result<(Self, bool), Damage> {
        const WRONG: Damage = "a call's operands are wrong";
        let (&head, rest) = words.split_first().ok_or(WRONG)?;
        let (operands, rest) = rest.split_at_checked(head as usize & 7).ok_or(WRONG)?;
        *words = rest;
        let envelope = |communicator, peer, tag| Envelope {
            communicator: communicator as u32,
            peer: peer as i32,
            tag: tag as i32,
        };
        let request = RequestNumber::from_words;
        let operation = match (head >> 4, operands) {
            (0, &[communicator, peer, tag, bytes, mode, ..]) => {
                let mode = *MODES.get(mode as usize).ok_or(WRONG)?;
                Self::Send {
                    to: envelope(communicator, peer, tag),
                    bytes,
                    mode,
                }
            }
            (1, &[communicator, peer, tag, ..]) => Self::Receive {
                from: envelope(communicator, peer, tag),
            },
            (2, &[lane, number, count, ..]) => Self::Complete {
                first: request(lane, number),
                count,
            },
            (3, &[communicator, kind, root, bytes, early, ..]) => Self::Collective {
                communicator: communicator as u32,
                kind: *KINDS.get(kind as usize).ok_or(WRONG)?,
                root: match root as i64 {
                    -1 => Root::None,
                    -2 => Root::Own,
                    -3 => Root::BothGroups,
                    peer => Root::Peer(peer as u32),
                },
                bytes,
                may_return_early: early != 0,
            },
            (4, &[communicator, peer, tag, ..]) => Self::Probe {
                from: envelope(communicator, peer, tag),
            },
            (5, &[lane, number, peer, tag, ..]) => Self::Resolve {
                request: request(lane, number),
                peer: peer as i32,
                tag: tag as i32,
            },
            (6, &[lane, number, ..]) => Self::Cancel {
                request: request(lane, number),
            },
            (7, _) => Self::Unlinked,
            (8, _) => Self::Finalize,
            (9, &[kind, region, key, folded, ..]) => Self::Teamwork {
                kind: Teamwork::ALL
                    .get(kind as usize)
                    .copied()
                    .unwrap_or(Teamwork::Other),
                region: (region as u32).checked_sub(1),
                key: key as u32,
                folded: folded as u32,
            },
            (10.., _) => Self::Unknown,
            _ => return Err(WRONG),
        };
        Ok((operation, head & 8 != 0))
    }
}
