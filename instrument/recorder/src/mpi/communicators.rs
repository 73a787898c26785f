//! Gives each communicator, window and file a key on which all its members agree, without
//! communication.
//!
//! A key is a hash of the parent's key, the members, and how many such children the parent had
//! before. Every member has taken part in exactly the same creations of that kind, so all count alike.

use std::sync::Arc;

use critpath_interface::Handle;
use critpath_trace::native::hash;
use rustc_hash::FxHashMap;

use super::arguments::Word;
use super::catalog::Catalog;
use super::identity::{Identity, Members};
use super::query::{self, Neighbours, mpi};
use crate::storage::process::Process;
use crate::system::stack::aside;

/// These stand for the tag of a creation that has none.
const OF_ALL_MEMBERS: i32 = -1;
const OF_ANOTHER_JOB: i32 = -2;
const PRIVATE: i32 = -3;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Object {
    Communicator,
    Window,
    File,
}

impl Object {
    /// A file's handle is a pointer in every ABI.
    pub fn handle(self, argument: Word) -> Handle {
        if self == Self::File {
            Handle(argument.0)
        } else {
            argument.handle()
        }
    }

    pub fn handle_at(self, pointer: Word) -> Handle {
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
    /// See [`Catalog`].
    pub id: u32,
    /// Of this rank's own group.
    pub size: u32,
    /// The size of the group that ranks in arguments refer to.
    pub peers: u32,
    /// `None` on an intercommunicator.
    pub position: Option<u32>,
}

struct Entry {
    communicator: Communicator,
    identity: Identity,
    /// How many children of each kind it has had.
    children: FxHashMap<u64, u64>,
    neighbours: Option<Arc<Neighbours>>,
    /// The tick from which the handle no longer means this.
    freed: u64,
}

pub struct Communicators {
    pub catalog: Catalog,
    /// When the call that is being looked at was entered.
    pub entry_of_call: u64,
    process: &'static Process,
    /// `None` for those that reach into another job. An entry outlives its object, until MPI
    /// reuses the handle: another thread may free a communicator while a call on it has yet to be
    /// written.
    entries: FxHashMap<(Object, Handle), Option<Box<Entry>>>,
    /// The last that was found, with its handle.
    latest: Option<(Handle, Communicator)>,
}

impl Communicators {
    pub fn new(process: &'static Process) -> Self {
        Self {
            catalog: Catalog::new(process),
            entry_of_call: 0,
            process,
            entries: FxHashMap::default(),
            latest: None,
        }
    }

    #[inline]
    pub fn get(&self, object: Object, handle: Handle) -> Option<Communicator> {
        Some(self.entries.get(&(object, handle))?.as_ref()?.communicator)
    }

    #[inline(always)]
    pub fn find(&mut self, handle: Handle) -> Option<Communicator> {
        match self.latest {
            Some((latest, communicator)) if latest == handle => Some(communicator),
            _ => self.look_up(handle),
        }
    }

    fn look_up(&mut self, handle: Handle) -> Option<Communicator> {
        let entry = self.entry(handle)?;
        let communicator = entry.communicator;
        self.latest = (entry.freed == u64::MAX).then_some((handle, communicator));
        Some(communicator)
    }

    /// For a communicator that the program frees at `now`. MPI may give its handle to one that is
    /// made out of the recorder's sight, as inside a callback.
    pub fn retire(&mut self, handle: Handle, now: u64) {
        self.latest = None;
        match self.entries.get_mut(&(Object::Communicator, handle)) {
            Some(Some(entry)) => entry.freed = now,
            _ => self.remove(Object::Communicator, handle),
        }
    }

    fn remove(&mut self, object: Object, handle: Handle) {
        self.latest = None;
        if let Some(old) = self.entries.remove(&(object, handle)).flatten() {
            self.catalog.remove(old.communicator.id);
        }
    }

    fn entry(&mut self, handle: Handle) -> Option<&mut Entry> {
        let key = (Object::Communicator, handle);
        let is_current = |entry: &Option<Box<Entry>>| {
            entry
                .as_ref()
                .is_none_or(|it| self.entry_of_call < it.freed)
        };
        if !self.entries.get(&key).is_some_and(is_current) {
            aside(|| self.adopt(handle));
        }
        self.entries.get_mut(&key)?.as_deref_mut()
    }

    /// One whose making was not seen, such as the world, is known by its members alone.
    #[cold]
    fn adopt(&mut self, handle: Handle) {
        let predefined = [query::world(), mpi().handles.own];
        let origin = predefined.iter().position(|known| *known == handle);
        let identity = Members::of(self.process, handle).map(|members| Identity {
            key: hash(members.hash(), &origin.unwrap_or(2).to_le_bytes()),
            members,
        });
        self.insert(Object::Communicator, handle, identity);
    }

    /// Registers `new`, and returns the communicator on which its makers met.
    pub fn create(&mut self, new: Handle, origin: Origin) -> Option<Communicator> {
        let (parent, tag) = match origin {
            // The result of `MPI_Comm_idup` may not be asked anything yet.
            Origin::Copy(parent) => return self.copy(parent.handle(), Object::Communicator, new),
            Origin::Parent(parent) => (parent.handle(), OF_ALL_MEMBERS),
            Origin::Members(tag) => (query::world(), tag.int()),
            Origin::Outside => (query::world(), OF_ANOTHER_JOB),
        };
        let exists = new != mpi().handles.no_communicator;
        if exists {
            let members = aside(|| Members::of(self.process, new));
            let identity = members.map(|members| match self.entry(parent) {
                Some(parent) => parent.child(members, tag),
                None => Identity {
                    key: members.hash(),
                    members,
                },
            });
            self.insert(Object::Communicator, new, identity);
        }
        match origin {
            Origin::Members(_) if exists => self.find(new),
            Origin::Members(_) => self.find(mpi().handles.own),
            Origin::Outside => None,
            _ => self.find(parent),
        }
    }

    /// Registers an object with the members of `parent`, and returns the parent.
    pub fn copy(&mut self, parent: Handle, object: Object, new: Handle) -> Option<Communicator> {
        let identity = self.entry(parent).map(|it| it.duplicate(OF_ALL_MEMBERS));
        self.insert(object, new, identity);
        self.find(parent)
    }

    /// A copy of `parent` that no handle stands for.
    pub fn private_copy(&mut self, parent: Handle) -> Option<Communicator> {
        let identity = self.entry(parent)?.duplicate(PRIVATE);
        Some(self.define(&identity))
    }

    pub fn neighbours(&mut self, handle: Handle) -> Option<Arc<Neighbours>> {
        let ask = || aside(|| query::neighbours(handle)).into();
        Some(Arc::clone(
            self.entry(handle)?.neighbours.get_or_insert_with(ask),
        ))
    }

    fn define(&mut self, identity: &Identity) -> Communicator {
        Communicator {
            id: self.catalog.add(identity),
            size: identity.members.size(),
            peers: identity.members.peers(),
            position: identity.members.position(),
        }
    }

    fn insert(&mut self, object: Object, handle: Handle, identity: Option<Identity>) {
        self.remove(object, handle);
        let entry = identity.map(|identity| {
            Box::new(Entry {
                communicator: self.define(&identity),
                identity,
                children: FxHashMap::default(),
                neighbours: None,
                freed: u64::MAX,
            })
        });
        self.entries.insert((object, handle), entry);
    }
}

impl Entry {
    fn duplicate(&mut self, tag: i32) -> Identity {
        self.child(self.identity.members.clone(), tag)
    }

    fn child(&mut self, members: Members, tag: i32) -> Identity {
        let kind = hash(members.hash(), &tag.to_le_bytes());
        let count = self.children.entry(kind).or_default();
        *count += 1;
        let birth = [kind, *count].map(u64::to_le_bytes);
        Identity {
            key: hash(self.identity.key, birth.as_flattened()),
            members,
        }
    }
}
