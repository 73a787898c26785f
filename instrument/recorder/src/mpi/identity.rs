//! What the trace says of a communicator.

use std::sync::Arc;

use critpath_interface::Handle;
use critpath_trace::native::{Record, Run, hash};
use rustc_hash::FxHashMap;

use super::query;
use crate::storage::process::Process;

const MOST_GROUPS_REMEMBERED: usize = 1 << 16;

struct Group {
    hash: u64,
    size: u32,
    /// As ranks of the world.
    members: Vec<Run>,
}

impl Group {
    fn new(ranks: &[u32]) -> Arc<Self> {
        let bytes: Vec<u8> = ranks.iter().flat_map(|rank| rank.to_le_bytes()).collect();
        Arc::new(Self {
            hash: hash(0, &bytes),
            size: ranks.len() as u32,
            members: Run::cover(ranks.iter().copied()),
        })
    }
}

#[derive(Clone)]
pub struct Members {
    own: Arc<Group>,
    remote: Option<Arc<Group>>,
    /// This rank's, in its own group.
    position: u32,
}

impl Members {
    /// `None` if some member is of another job.
    pub fn of(process: &Process, communicator: Handle) -> Option<Self> {
        // Translating a group takes Open MPI quadratic time, which the world is spared.
        let (own, remote) = if communicator == query::world() {
            ((0..process.ranks).collect(), None)
        } else {
            query::members(communicator)?
        };
        Some(Self {
            own: Group::new(&own),
            remote: remote.as_deref().map(Group::new),
            position: query::rank(communicator) as u32,
        })
    }

    /// The same in both groups of an intercommunicator.
    pub fn hash(&self) -> u64 {
        let remote = self.remote.as_ref().map_or(0, |group| group.hash);
        self.own.hash.wrapping_add(remote)
    }

    /// Of this rank's own group.
    pub fn size(&self) -> u32 {
        self.own.size
    }

    /// The size of the group that ranks in arguments refer to.
    pub fn peers(&self) -> u32 {
        self.remote.as_ref().unwrap_or(&self.own).size
    }

    /// `None` on an intercommunicator.
    pub fn position(&self) -> Option<u32> {
        self.remote.is_none().then_some(self.position)
    }
}

#[derive(Clone)]
pub struct Identity {
    /// The same on all members.
    pub key: u64,
    pub members: Members,
}

/// Writes identities, and each group once.
#[derive(Default)]
pub struct IdentityWriter {
    communicators: u32,
    groups: u32,
    /// By their hashes.
    group_numbers: FxHashMap<u64, u32>,
}

impl IdentityWriter {
    /// Returns the communicator's number in the trace.
    pub fn write(&mut self, process: &Process, identity: &Identity) -> u32 {
        let members = &identity.members;
        let record = Record::Communicator {
            key: identity.key,
            group: self.group(process, &members.own),
            position: members.position,
            remote_group: members.remote.as_ref().map(|it| self.group(process, it)),
        };
        process.define(&record);
        self.communicators += 1;
        self.communicators - 1
    }

    fn group(&mut self, process: &Process, group: &Group) -> u32 {
        if self.group_numbers.len() >= MOST_GROUPS_REMEMBERED {
            self.group_numbers.clear();
        }
        *self.group_numbers.entry(group.hash).or_insert_with(|| {
            let members = group.members.clone();
            process.define(&Record::Group { members });
            self.groups += 1;
            self.groups - 1
        })
    }
}
