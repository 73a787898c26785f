//! One rank's side of messages and collectives. The analysis pairs the sides up.

use crate::{CallId, Fields};

/// Messages on one channel pair first in, first out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Channel {
    /// Any key on which all members of the communicator agree.
    pub communicator: u64,
    /// The other end, as a rank of the whole trace.
    pub peer: u32,
    pub tag: i32,
    /// 0 unless a format pairs messages itself: its reader gives those that overtake another stream.
    pub stream: u32,
}

impl Channel {
    /// The stream that carries the edges of neighbourhood collectives, which do not count as messages.
    pub const NEIGHBOURS: u32 = u32::MAX;

    pub fn new(communicator: u64, peer: u32, tag: i32) -> Self {
        Self {
            communicator,
            peer,
            tag,
            stream: 0,
        }
    }

    #[inline]
    pub fn carries_messages(&self) -> bool {
        self.stream != Self::NEIGHBOURS
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SendMode {
    /// Standard or ready: MPI may or may not hold it until the receive is posted.
    Standard,
    Synchronous,
    Buffered,
}

impl SendMode {
    /// The mode of a sending function, by its name.
    pub fn of(function: &str) -> Self {
        match function.to_ascii_lowercase() {
            name if name.contains("ssend") => Self::Synchronous,
            name if name.contains("bsend") => Self::Buffered,
            _ => Self::Standard,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Send {
    pub post: CallId,
    pub completion: CallId,
    /// An index into [`Rank::channels`](crate::Rank::channels).
    pub channel: u32,
    pub mode: SendMode,
    // 48 bits in two fields keep the record at 20 bytes.
    bytes_high: u16,
    bytes_low: u32,
}

impl Send {
    #[inline]
    pub(crate) fn new(post: CallId, channel: u32, bytes: u64, mode: SendMode) -> Self {
        let bytes = bytes.min((1 << 48) - 1);
        let (bytes_high, bytes_low) = ((bytes >> 32) as u16, bytes as u32);
        Self {
            post,
            completion: CallId::NEVER,
            channel,
            mode,
            bytes_high,
            bytes_low,
        }
    }

    #[inline]
    pub fn bytes(&self) -> u64 {
        u64::from(self.bytes_high) << 32 | u64::from(self.bytes_low)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Receive {
    pub post: CallId,
    pub completion: CallId,
    /// An index into [`Rank::channels`](crate::Rank::channels).
    pub channel: u32,
    /// A probe sees the channel's next message and leaves it for a receive.
    pub is_probe: bool,
}

/// Who needs whom in a collective.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum CollectiveKind {
    Barrier,
    AllToAll,
    OneToAll,
    AllToOne,
    Scan,
    Init,
    Finalize,
}

/// Which group of a communicator a rank is in. All members must agree on which group is the first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Side {
    /// An intracommunicator, or a call that joins both groups of an intercommunicator.
    Only,
    First,
    Second,
}

/// A rank's place in a communicator.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Membership {
    /// Any key on which all members agree and that no other communicator has.
    pub communicator: u64,
    /// The number of members, of both groups together for an intercommunicator.
    pub size: u32,
    /// This rank's number in the communicator, which orders a scan.
    pub position: u32,
    pub side: Side,
}

impl Membership {
    /// The communicator on which `MPI_Init` and `MPI_Finalize` meet, so that they pair with nothing else.
    pub const LIFECYCLE: u64 = u64::MAX;

    pub fn new(communicator: u64, size: u32, position: u32) -> Self {
        Self {
            communicator,
            size,
            position,
            side: Side::Only,
        }
    }
}

/// What the collectives of a loop have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct CollectiveForm {
    pub membership: Membership,
    pub kind: CollectiveKind,
    /// The root as a rank of the whole trace. Without one, a rooted collective needs nobody.
    pub root: Option<u32>,
    /// This member moves no data, or none with some member, so an early return is no clock error.
    pub may_return_early: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Collective {
    pub post: CallId,
    pub completion: CallId,
    /// An index into [`Rank::forms`](crate::Rank::forms).
    pub form: u32,
    /// This member's own buffer, saturating: one block in a gather or scatter, and all its blocks in an exchange.
    pub bytes: u32,
}

/// An operation's fields begin with its posting call, and how many calls later it completes.
#[inline(always)]
fn fields(post: CallId, completion: CallId, [third, fourth]: [u64; 2]) -> [u64; 4] {
    [
        post.0.into(),
        completion.0.wrapping_sub(post.0).into(),
        third,
        fourth,
    ]
}

#[inline(always)]
fn calls([post, later, ..]: [u64; 4]) -> (CallId, CallId) {
    (CallId(post as u32), CallId((post + later) as u32))
}

impl Fields for Send {
    #[inline(always)]
    fn to_fields(self) -> [u64; 4] {
        fields(
            self.post,
            self.completion,
            [
                u64::from(self.channel) << 2 | self.mode as u64,
                self.bytes(),
            ],
        )
    }

    #[inline(always)]
    fn from_fields(fields @ [.., channel, bytes]: [u64; 4]) -> Self {
        let mode = match channel % 4 {
            0 => SendMode::Standard,
            1 => SendMode::Synchronous,
            _ => SendMode::Buffered,
        };
        let (post, completion) = calls(fields);
        Self {
            completion,
            ..Self::new(post, (channel >> 2) as u32, bytes, mode)
        }
    }
}

impl Fields for Receive {
    #[inline(always)]
    fn to_fields(self) -> [u64; 4] {
        fields(
            self.post,
            self.completion,
            [self.channel.into(), self.is_probe.into()],
        )
    }

    #[inline(always)]
    fn from_fields(fields @ [.., channel, is_probe]: [u64; 4]) -> Self {
        let (post, completion) = calls(fields);
        Self {
            post,
            completion,
            channel: channel as u32,
            is_probe: is_probe != 0,
        }
    }
}

impl Fields for Collective {
    #[inline(always)]
    fn to_fields(self) -> [u64; 4] {
        fields(
            self.post,
            self.completion,
            [self.form.into(), self.bytes.into()],
        )
    }

    #[inline(always)]
    fn from_fields(fields @ [.., form, bytes]: [u64; 4]) -> Self {
        let (post, completion) = calls(fields);
        Self {
            post,
            completion,
            form: form as u32,
            bytes: bytes as u32,
        }
    }
}
