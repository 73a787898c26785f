//! Collectives, and the making of communicators, windows and files.

use critpath_interface::Handle;
use critpath_trace::native::{Envelope, NEIGHBOUR_TAG, Operation, Root};
use critpath_trace::{CollectiveKind, SendMode};

use super::arguments::{Form, Word};
use super::communicators::{Communicator, Object, Origin};
use super::effects::Effects;
use super::query::{self, mpi};

/// How much data a call's arguments describe: a count or counts, and a datatype or datatypes.
#[derive(Clone, Copy)]
pub enum Amount {
    /// One buffer, whatever the number of peers.
    Same(Word, Word),
    /// As much for each peer.
    Each(Word, Word),
    /// A count for each peer.
    Varied(Word, Word),
    /// A count for each member of this rank's own group.
    VariedInOwnGroup(Word, Word),
    /// A count and a datatype for each peer.
    Typed(Word, Word),
}

impl Effects<'_, '_> {
    /// The communicator in whose order a collective pairs. Persistent ones pair by the order of their `_init` calls
    /// and may start in any order, so each has a communicator to itself.
    #[inline]
    fn sequence(&mut self, handle: Word) -> Option<Communicator> {
        let on = self.communicator(handle)?;
        if self.call.arguments.function.form != Form::Persistent {
            return Some(on);
        }
        self.objects.communicators.private_copy(handle.handle())
    }

    #[inline]
    fn bytes_with(&self, amount: Amount, peer: usize) -> u64 {
        let is_wide = self.call.arguments.function.has_wide_counts;
        let element = |counts: Word| {
            if is_wide {
                counts.at(peer)
            } else {
                counts.at::<i32>(peer).into()
            }
        };
        match amount {
            Amount::Same(count, datatype) | Amount::Each(count, datatype) => {
                query::bytes(self.count(count), datatype.handle())
            }
            Amount::Varied(counts, datatype) | Amount::VariedInOwnGroup(counts, datatype) => {
                query::bytes(element(counts), datatype.handle())
            }
            Amount::Typed(counts, datatypes) => {
                query::bytes(element(counts), datatypes.handle_at(peer))
            }
        }
    }

    /// The bytes in all, and whether there is some peer with which none move.
    #[inline]
    fn total(&self, amount: Amount, on: Communicator) -> (u64, bool) {
        let (counts, repeats) = match amount {
            Amount::Same(..) => (1, 1),
            Amount::Each(..) => (1, on.peers),
            Amount::VariedInOwnGroup(..) => (on.size, 1),
            Amount::Varied(..) | Amount::Typed(..) => (on.peers, 1),
        };
        (0..counts as usize)
            .map(|peer| self.bytes_with(amount, peer))
            .fold((0, false), |(sum, gap), bytes| {
                (
                    sum.saturating_add(bytes.saturating_mul(repeats.into())),
                    gap || bytes == 0,
                )
            })
    }

    #[inline]
    fn collective(
        &mut self,
        on: Communicator,
        kind: CollectiveKind,
        root: Root,
        data: (u64, bool),
    ) -> &mut Self {
        let (bytes, may_return_early) = data;
        self.post(Operation::Collective {
            communicator: on.id,
            kind,
            root,
            bytes,
            may_return_early,
        })
    }

    pub fn barrier(&mut self, on: Word) -> &mut Self {
        let Some(on) = self.sequence(on) else {
            return self;
        };
        self.collective(on, CollectiveKind::Barrier, Root::None, (0, false))
    }

    /// Only the receiving side is looked at: with `MPI_IN_PLACE` the sending side is arbitrary.
    pub fn unrooted(&mut self, kind: CollectiveKind, received: Amount, on: Word) -> &mut Self {
        let Some(on) = self.sequence(on) else {
            return self;
        };
        let (bytes, has_gap) = self.total(received, on);
        self.collective(on, kind, Root::None, (bytes.saturating_mul(2), has_gap))
    }

    /// Each of the amounts is arbitrary on the other side.
    pub fn rooted(
        &mut self,
        kind: CollectiveKind,
        at_root: Amount,
        elsewhere: Amount,
        root: Word,
        on: Word,
    ) -> &mut Self {
        let Some(on) = self.sequence(on) else {
            return self;
        };
        let (root, data) = match root.int() {
            root if root == mpi().constants.root => (Root::Own, self.total(at_root, on)),
            root if root == mpi().constants.proc_null => (Root::None, (0, true)),
            root if on.position == Some(root as u32) => {
                (Root::Peer(root as u32), self.total(at_root, on))
            }
            root => (Root::Peer(root as u32), self.total(elsewhere, on)),
        };
        self.collective(on, kind, root, data)
    }

    /// An edge that carries no data forces nobody to wait, and both of its ends leave it out.
    pub fn neighbours(&mut self, sent: Amount, received: Amount, handle: Word) -> &mut Self {
        let Some(on) = self.sequence(handle) else {
            return self;
        };
        let Some(neighbours) = self.objects.communicators.neighbours(handle.handle()) else {
            return self;
        };
        let sides = [
            (true, &neighbours.destinations, sent),
            (false, &neighbours.sources, received),
        ];
        for (is_outward, peers, amount) in sides {
            for (index, &peer) in peers.iter().enumerate().filter(|&(_, &peer)| peer >= 0) {
                let edge = Envelope {
                    communicator: on.id,
                    peer,
                    tag: NEIGHBOUR_TAG,
                };
                match self.bytes_with(amount, index) {
                    0 => continue,
                    bytes if is_outward => self.post(Operation::Send {
                        to: edge,
                        bytes,
                        mode: SendMode::Buffered,
                    }),
                    _ => self.post(Operation::Receive { from: edge }),
                };
            }
        }
        self
    }

    /// A call that all members make, and that MPI does not oblige to wait for the others.
    fn meet(&mut self, on: Option<Communicator>, kind: CollectiveKind) -> &mut Self {
        match on {
            Some(on) => self.collective(on, kind, Root::BothGroups, (0, true)),
            None => self.unlinked(),
        }
    }

    pub fn create(&mut self, new: Handle, origin: Origin) -> &mut Self {
        let meeting = self.objects.communicators.create(new, origin);
        self.meet(meeting, CollectiveKind::AllToAll)
    }

    pub fn open(&mut self, object: Object, new: Word, parent: Word) -> &mut Self {
        let new = object.handle_at(new);
        let communicators = &mut self.objects.communicators;
        let parent = communicators.copy(parent.handle(), object, new);
        self.meet(parent, CollectiveKind::AllToAll)
    }

    pub fn synchronise(&mut self, kind: CollectiveKind, object: Object, handle: Word) -> &mut Self {
        let on = self
            .objects
            .communicators
            .get(object, object.handle(handle));
        self.meet(on, kind)
    }

    pub fn close(&mut self, object: Object, handle: Handle) -> &mut Self {
        self.synchronise(CollectiveKind::AllToAll, object, Word(handle.0))
    }
}
