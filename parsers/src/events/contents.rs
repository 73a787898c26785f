//! The long lists of an event table's draft, packed.

use std::ops::Range;

use critpath_trace::{CollectiveForm, CollectiveKind, Membership, Nanos, Role, SendMode, Side};

use super::list::{List, pack_enum, pack_struct};
use crate::text::draft::contents::{CallTimes, Contents};
use crate::text::draft::{At, Collective, DraftCall, End, Extra, Message, Name, Region};

pack_enum!(SendMode {
    Standard,
    Synchronous,
    Buffered
});
pack_enum!(Side {
    Only,
    First,
    Second
});
pack_enum!(CollectiveKind {
    Barrier,
    AllToAll,
    OneToAll,
    AllToOne,
    Scan,
    Init,
    Finalize
});
pack_struct!(Name { 0 });
pack_struct!(Region { 0 });
pack_struct!(At { rank, lane, call });
pack_struct!(End { post, completion });
pack_struct!(Extra { count, cpu });
pack_struct!(Message {
    send,
    receive,
    peer,
    communicator,
    tag,
    bytes,
    mode,
    is_edge
});
pack_struct!(Membership {
    size,
    communicator,
    position,
    side
});
pack_struct!(CollectiveForm {
    membership,
    kind,
    root,
    may_return_early
});
pack_struct!(Collective { end, form, bytes });
pack_struct!(Call {
    entry,
    exit,
    function,
    caller,
    region,
    role,
    extra
});

#[derive(Clone, Copy)]
pub struct Call {
    pub entry: Nanos,
    pub exit: Nanos,
    pub function: Name,
    pub caller: Name,
    pub region: Region,
    /// An index into [`Calls::roles`].
    pub role: u32,
    pub extra: Extra,
}

/// Where a lane lies in the lists of [`Calls`].
#[derive(Clone)]
pub struct Extent {
    pub calls: Range<usize>,
    pub region_changes: Range<usize>,
}

pub struct Calls {
    pub list: List<Call>,
    pub region_changes: List<(Nanos, Region)>,
    pub roles: Vec<Role>,
    /// By rank and lane.
    pub extents: Vec<Vec<Extent>>,
}

impl Calls {
    fn at(&self, at: At) -> Call {
        let extent = &self.extents[at.rank as usize][at.lane as usize];
        self.list.at(extent.calls.start + at.call as usize)
    }

    pub fn role(&self, at: At) -> Role {
        self.roles[self.at(at).role as usize]
    }
}

impl CallTimes for Calls {
    fn times(&self, at: At) -> Range<Nanos> {
        let call = self.at(at);
        call.entry..call.exit
    }
}

pub struct Linked {
    pub calls: Calls,
    pub messages: List<Message>,
    pub collectives: List<Collective>,
}

impl Contents for Linked {
    fn calls(
        &self,
        rank: usize,
        lane: usize,
    ) -> impl ExactSizeIterator<Item = (DraftCall, Option<Extra>)> {
        let indices = self.calls.extents[rank][lane].calls.clone();
        self.calls.list.within(indices).map(|call| {
            let unpacked = DraftCall {
                entry: call.entry,
                exit: call.exit,
                function: call.function,
                caller: call.caller,
                region: call.region,
                role: self.calls.roles[call.role as usize],
            };
            (unpacked, Some(call.extra))
        })
    }

    fn region_changes(&self, rank: usize, lane: usize) -> impl Iterator<Item = (Nanos, Region)> {
        let indices = self.calls.extents[rank][lane].region_changes.clone();
        self.calls.region_changes.within(indices)
    }

    fn messages(&self) -> impl ExactSizeIterator<Item = Message> {
        self.messages.iter()
    }

    fn message(&self, index: usize) -> Message {
        self.messages.at(index)
    }

    fn collectives(&self) -> impl Iterator<Item = Collective> {
        self.collectives.iter()
    }

    fn collective(&self, index: usize) -> Collective {
        self.collectives.at(index)
    }
}
