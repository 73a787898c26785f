//! Works out once what a call's shape means, so that repeating it is cheap.

use critpath_trace::native::{
    ANY, Damage, Envelope, NEIGHBOUR_TAG, Operation, RequestNumber, Root,
};
use critpath_trace::{
    Channel, CollectiveForm, Membership, Payload, RegionId, SendMode, Side, SiteId, Teamwork,
};

use super::definitions::Definitions;

#[derive(Clone, Copy)]
pub enum Action {
    Send {
        channel: Channel,
        bytes: u64,
        mode: SendMode,
        pending: bool,
    },
    Receive {
        channel: Channel,
        pending: bool,
    },
    WildcardReceive {
        communicator: u32,
    },
    Probe {
        channel: Channel,
    },
    Collective {
        form: CollectiveForm,
        bytes: u64,
        pending: bool,
    },
    Request {
        first: RequestNumber,
        change: Change,
    },
    /// Only takes a request number.
    UnknownPending,
    /// Likewise, and the call that completes it may wait for something that the trace does not show.
    UnlinkedPending,
    Finalize,
}

/// What becomes of a request that is pending.
#[derive(Clone, Copy)]
pub enum Change {
    Complete { count: u64 },
    Resolve { peer: i32, tag: i32 },
    Cancel,
}

#[derive(Default)]
pub struct Shape {
    pub site: u32,
    pub is_unlinked: bool,
    /// Its kind, region, key and folded stays, for a stay in the OpenMP runtime.
    pub teamwork: Option<(Teamwork, Option<u32>, u32, u32)>,
    pub steps: Vec<Action>,
    /// The builder's site, in the region where the shape was last seen.
    pub last_seen: Option<(RegionId, SiteId)>,
}

pub fn channel(
    definitions: &Definitions,
    Envelope {
        communicator,
        peer,
        tag,
    }: Envelope,
) -> Result<Channel, Damage> {
    let communicator = definitions.communicator(communicator)?;
    let peer = definitions
        .world_rank(communicator, peer)
        .ok_or("a peer is not in its communicator")?;
    let channel = Channel::new(communicator.membership.communicator, peer, tag);
    Ok(if tag == NEIGHBOUR_TAG {
        Channel {
            tag: 0,
            stream: Channel::NEIGHBOURS,
            ..channel
        }
    } else {
        channel
    })
}

impl Shape {
    pub fn replace(
        &mut self,
        site: u32,
        mut words: &[u64],
        definitions: &Definitions,
        rank: u32,
    ) -> Result<(), Damage> {
        (self.site, self.is_unlinked, self.last_seen, self.teamwork) = (site, false, None, None);
        self.steps.clear();
        while !words.is_empty() {
            let (operation, pending) = Operation::decode(&mut words)?;
            self.is_unlinked |= operation == Operation::Unlinked;
            if let Operation::Teamwork {
                kind,
                region,
                key,
                folded,
            } = operation
            {
                let is_defined =
                    region.is_none_or(|site| (site as usize) < definitions.sites.len());
                self.teamwork = Some(
                    is_defined
                        .then_some((kind, region, key, folded))
                        .ok_or("a region has an undefined site")?,
                );
            }
            self.steps
                .extend(step(operation, pending, definitions, (rank, site))?);
        }
        Ok(())
    }
}

fn step(
    operation: Operation,
    pending: bool,
    definitions: &Definitions,
    (rank, site): (u32, u32),
) -> Result<Option<Action>, Damage> {
    Ok(Some(match operation {
        Operation::Send { to, bytes, mode } => Action::Send {
            channel: channel(definitions, to)?,
            bytes,
            mode,
            pending,
        },
        Operation::Receive { from } if pending && (from.peer == ANY || from.tag == ANY) => {
            Action::WildcardReceive {
                communicator: from.communicator,
            }
        }
        Operation::Receive { from } => Action::Receive {
            channel: channel(definitions, from)?,
            pending,
        },
        Operation::Probe { from } => Action::Probe {
            channel: channel(definitions, from)?,
        },
        Operation::Collective {
            communicator,
            kind,
            root,
            bytes,
            may_return_early,
        } => {
            let communicator = definitions.communicator(communicator)?;
            let membership = communicator.membership;
            let (membership, root) = match root {
                Root::Peer(peer) => {
                    let root = definitions.world_rank(communicator, peer as i32);
                    (
                        membership,
                        Some(root.ok_or("a root is not in its communicator")?),
                    )
                }
                Root::Own => (membership, Some(rank)),
                Root::None => (membership, None),
                Root::BothGroups => (
                    Membership {
                        side: Side::Only,
                        ..membership
                    },
                    None,
                ),
            };
            // The format has all that a root moves, and without a root twice what a member receives.
            let (payload, members) = (
                definitions.sites[site as usize].payload,
                u64::from(membership.size).max(1),
            );
            let has_all_blocks =
                payload == Payload::AllBlocks || (payload == Payload::Blocks && root == Some(rank));
            let bytes = bytes
                / if root.is_none() { 2 } else { 1 }
                / if has_all_blocks { members } else { 1 };
            Action::Collective {
                form: CollectiveForm {
                    membership,
                    kind,
                    root,
                    may_return_early,
                },
                bytes,
                pending,
            }
        }
        Operation::Complete { first, count } => Action::Request {
            first,
            change: Change::Complete { count },
        },
        Operation::Resolve { request, peer, tag } => Action::Request {
            first: request,
            change: Change::Resolve { peer, tag },
        },
        Operation::Cancel { request } => Action::Request {
            first: request,
            change: Change::Cancel,
        },
        Operation::Finalize => Action::Finalize,
        Operation::Unknown if pending => Action::UnknownPending,
        Operation::Unlinked if pending => Action::UnlinkedPending,
        Operation::Unlinked | Operation::Teamwork { .. } | Operation::Unknown => return Ok(None),
    }))
}
