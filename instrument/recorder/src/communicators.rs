//! Gives each communicator, window and file a key on which all its members agree, without communication.
//!
//! A key is a hash of the parent's key, the members, and how many such children the parent had before. Every
//! member has taken part in exactly the same creations of that kind, so all count alike.

use std::rc::Rc;

use critpath_interface::Handle;
use critpath_trace::native::{Record, Run, hash};
use rustc_hash::FxHashMap;

use crate::arguments::Word;
use crate::process::Process;
use crate::query::{self, Neighbours, mpi};

const MOST_GROUPS_REMEMBERED: usize = 1 << 16;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Object {
    Communicator,
    Window,
    File,
}

impl Object {
    /// The key of the window or file that `pointer` points to.
    pub fn key_at(self, pointer: Word) -> Handle {
        if self == Self::File {
            pointer.at(0)
        } else {
            pointer.handle_at(0)
        }
    }
}

#[derive(Clone, Copy)]
pub enum Origin {
    /// A duplicate of a communicator.
    Copy(Word),
    /// Made by all members of a communicator.
    Parent(Word),
    /// Made by its own members alone, under a tag.
    Members(Word),
    /// A connection to another job.
    Outside,
}

/// What a call needs to know of its communicator.
#[derive(Clone, Copy)]
pub struct Communicator {
    pub number: u32,
    /// Of this rank's own group.
    pub size: u32,
    /// The size of the group that ranks in arguments refer to.
    pub peers: u32,
    /// `None` on an intercommunicator.
    pub position: Option<u32>,
}

#[derive(Clone, Copy)]
struct Members {
    /// The same in both groups of an intercommunicator.
    hash: u64,
    group: u32,
    remote_group: Option<u32>,
    position: u32,
    size: u32,
    peers: u32,
}

struct Entry {
    communicator: Communicator,
    key: u64,
    members: Members,
    /// How many children of each kind it has had.
    children: FxHashMap<u64, u64>,
    neighbours: Option<Rc<Neighbours>>,
}

type Entries = FxHashMap<(Object, Handle), Option<Box<Entry>>>;

#[derive(Default)]
pub struct Communicators {
    /// `None` for those that reach into another job. An entry outlives its object, until MPI reuses the
    /// handle: another thread may free a communicator while a call on it has yet to be written.
    entries: Entries,
    /// The last that was found, with its handle.
    latest: Option<(Handle, Communicator)>,
    defined: u32,
    groups: FxHashMap<u64, u32>,
    groups_defined: u32,
}

impl Communicators {
    #[inline]
    pub fn get(&self, object: Object, key: Handle) -> Option<Communicator> {
        Some(self.entries.get(&(object, key))?.as_ref()?.communicator)
    }

    #[inline(always)]
    pub fn find(&mut self, process: &Process, handle: Handle) -> Option<Communicator> {
        match self.latest {
            Some((key, communicator)) if key == handle => Some(communicator),
            _ => self.look_up(process, handle),
        }
    }

    fn look_up(&mut self, process: &Process, handle: Handle) -> Option<Communicator> {
        let known = self.get(Object::Communicator, handle);
        let communicator = known.or_else(|| Some(self.entry(process, handle)?.communicator))?;
        self.latest = Some((handle, communicator));
        Some(communicator)
    }

    /// The entries, for adding or removing one.
    fn changed_entries(&mut self) -> &mut Entries {
        self.latest = None;
        &mut self.entries
    }

    /// Drops what is known of a handle that MPI has just reused out of the recorder's sight.
    pub fn forget(&mut self, handle: Handle) {
        self.changed_entries()
            .remove(&(Object::Communicator, handle));
    }

    /// One whose making was not seen, such as the world, is known by its members alone.
    #[cold]
    fn entry(&mut self, process: &Process, handle: Handle) -> Option<&mut Entry> {
        let id = (Object::Communicator, handle);
        if !self.entries.contains_key(&id) {
            let origin = [query::world(), mpi().handles.own]
                .iter()
                .position(|known| *known == handle);
            let members = self.members(process, handle);
            let key = |members: Members| hash(members.hash, &origin.unwrap_or(2).to_le_bytes());
            self.insert(process, id, members.map(|members| (key(members), members)));
        }
        self.entries.get_mut(&id)?.as_deref_mut()
    }

    /// Registers `new`, and returns the communicator on which its makers met.
    pub fn create(
        &mut self,
        process: &Process,
        new: Handle,
        origin: Origin,
    ) -> Option<Communicator> {
        let (id, exists) = (
            (Object::Communicator, new),
            new != mpi().handles.no_communicator,
        );
        let (parent, tag) = match origin {
            // The result of `MPI_Comm_idup` may not be asked anything yet.
            Origin::Copy(parent) => return self.copy(process, parent.handle(), id),
            Origin::Parent(parent) => (parent.handle(), -1),
            Origin::Members(tag) => (query::world(), tag.int()),
            Origin::Outside => (query::world(), -2),
        };
        if exists {
            let child = self.members(process, new).map(|members| {
                let key = self
                    .entry(process, parent)
                    .map_or(members.hash, |parent| parent.child_key(members, tag));
                (key, members)
            });
            self.insert(process, id, child);
        }
        match origin {
            Origin::Members(_) if exists => self.find(process, new),
            Origin::Members(_) => self.find(process, mpi().handles.own),
            Origin::Outside => None,
            _ => self.find(process, parent),
        }
    }

    /// Registers an object with the members of `parent`, and returns the parent.
    pub fn copy(
        &mut self,
        process: &Process,
        parent: Handle,
        id: (Object, Handle),
    ) -> Option<Communicator> {
        let child = self
            .entry(process, parent)
            .map(|parent| (parent.child_key(parent.members, -1), parent.members));
        self.insert(process, id, child);
        self.find(process, parent)
    }

    pub fn neighbours(&mut self, handle: Handle) -> Option<Rc<Neighbours>> {
        let entry = self
            .entries
            .get_mut(&(Object::Communicator, handle))?
            .as_mut()?;
        Some(
            entry
                .neighbours
                .get_or_insert_with(|| query::neighbours(handle).into())
                .clone(),
        )
    }

    /// A copy of `parent` that no handle stands for.
    pub fn private_copy(&mut self, process: &Process, parent: Handle) -> Option<Communicator> {
        let parent = self.entry(process, parent)?;
        let (key, members) = (parent.child_key(parent.members, -3), parent.members);
        Some(self.define(process, key, members))
    }

    fn define(&mut self, process: &Process, key: u64, members: Members) -> Communicator {
        let Members {
            group,
            remote_group,
            position,
            size,
            peers,
            ..
        } = members;
        process.define(&Record::Communicator {
            key,
            group,
            position,
            remote_group,
        });
        self.defined += 1;
        Communicator {
            number: self.defined - 1,
            size,
            peers,
            position: remote_group.is_none().then_some(position),
        }
    }

    fn insert(
        &mut self,
        process: &Process,
        id: (Object, Handle),
        identity: Option<(u64, Members)>,
    ) {
        let entry = identity.map(|(key, members)| {
            let communicator = self.define(process, key, members);
            Box::new(Entry {
                communicator,
                key,
                members,
                children: FxHashMap::default(),
                neighbours: None,
            })
        });
        self.changed_entries().insert(id, entry);
    }

    fn members(&mut self, process: &Process, handle: Handle) -> Option<Members> {
        // Translating a group takes Open MPI quadratic time, which the world is spared.
        let (own, remote) = if handle == query::world() {
            ((0..process.ranks).collect(), None)
        } else {
            query::members(handle)?
        };
        let (own_hash, group) = self.group(process, &own);
        let remote_group = remote.as_ref().map(|remote| self.group(process, remote));
        Some(Members {
            hash: own_hash.wrapping_add(remote_group.map_or(0, |(hash, _)| hash)),
            group,
            remote_group: remote_group.map(|(_, number)| number),
            position: query::rank(handle) as u32,
            size: own.len() as u32,
            peers: remote.as_ref().unwrap_or(&own).len() as u32,
        })
    }

    /// The hash and the number of a group.
    fn group(&mut self, process: &Process, ranks: &[u32]) -> (u64, u32) {
        if self.groups.len() >= MOST_GROUPS_REMEMBERED {
            self.groups.clear();
        }
        let hash = hash(
            0,
            &ranks
                .iter()
                .flat_map(|rank| rank.to_le_bytes())
                .collect::<Vec<_>>(),
        );
        let number = *self.groups.entry(hash).or_insert_with(|| {
            process.define(&Record::Group {
                members: Run::cover(ranks.iter().copied()),
            });
            self.groups_defined += 1;
            self.groups_defined - 1
        });
        (hash, number)
    }
}

impl Entry {
    fn child_key(&mut self, members: Members, tag: i32) -> u64 {
        let kind = hash(members.hash, &tag.to_le_bytes());
        let count = self.children.entry(kind).or_default();
        *count += 1;
        hash(
            self.key,
            &[kind.to_le_bytes(), count.to_le_bytes()].concat(),
        )
    }
}
