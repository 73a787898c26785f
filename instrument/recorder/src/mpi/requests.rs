//! Finds the operations behind a request's handle.
//!
//! One handle can stand for several requests at once. Both MPIs give one shared handle to sends that
//! are complete at once, and another thread can be given a handle before its last owner has let it go here.

use critpath_interface::Handle;
use rustc_hash::FxHashMap;

/// A program that never waits for its small sends must not make the table grow for ever.
const MOST_REQUESTS_A_HANDLE: usize = 1 << 16;
/// Beyond this, ended requests are swept out before the table grows.
const MOST_VACANT_HANDLES: usize = 1 << 10;

/// Consecutive pending operations of one lane.
#[derive(Clone, Copy, Default)]
pub struct Posted {
    pub lane: u32,
    pub first: u64,
    pub count: u32,
    /// The last is a receive whose source or tag only the status will tell.
    pub is_wildcard: bool,
    /// That receive's.
    pub communicator: u32,
    pub is_cancelling: bool,
    pub is_unlinked: bool,
}

/// What starting a persistent request posts.
pub struct Template {
    pub words: Vec<u64>,
    pub posted: Posted,
}

pub struct Request {
    pub posted: Posted,
    /// When the call that made it returned.
    pub made: u64,
    pub template: Option<Box<Template>>,
}

#[derive(Default)]
pub struct Requests {
    /// MPI reuses its handles, so an entry stays when its request ends.
    newest: FxHashMap<Handle, Option<Request>>,
    /// Oldest first, and never empty.
    older: FxHashMap<Handle, Vec<Request>>,
}

impl Requests {
    #[inline(always)]
    pub fn insert(&mut self, handle: Handle, request: Request) {
        match self.newest.get_mut(&handle) {
            Some(vacant @ None) => *vacant = Some(request),
            _ => self.insert_unusual(handle, request),
        }
    }

    #[inline(never)]
    fn insert_unusual(&mut self, handle: Handle, request: Request) {
        if self.newest.len() == self.newest.capacity() && self.newest.len() > MOST_VACANT_HANDLES {
            let handles = self.newest.len();
            self.newest.retain(|_, request| request.is_some());
            self.newest.reserve(handles / 2);
        }
        let Some(before) = self.newest.insert(handle, Some(request)).flatten() else {
            return;
        };
        let older = self.older.entry(handle).or_default();
        if older.len() >= MOST_REQUESTS_A_HANDLE {
            older.drain(..MOST_REQUESTS_A_HANDLE / 2);
        }
        older.push(before);
    }

    #[inline]
    pub fn get(&mut self, handle: Handle) -> Option<&mut Request> {
        self.newest.get_mut(&handle)?.as_mut()
    }

    /// Ends the request that a call entered at `entry` was given. A persistent one stays, unless `frees`.
    #[inline(always)]
    pub fn finish(&mut self, handle: Handle, entry: u64, frees: bool) -> Option<Posted> {
        let slot = self.newest.get_mut(&handle)?;
        let newest = slot.as_mut()?;
        let older = if self.older.is_empty() {
            None
        } else {
            self.older.get_mut(&handle)
        };
        let is_newest = newest.made <= entry || older.is_none();
        if is_newest && !frees && newest.template.is_some() {
            return Some(std::mem::take(&mut newest.posted));
        }
        let Some(older) = older else {
            return slot.take().map(|request| request.posted);
        };
        let request = if is_newest {
            std::mem::replace(newest, older.pop()?)
        } else {
            older.remove(
                older
                    .iter()
                    .rposition(|request| request.made <= entry)
                    .unwrap_or(0),
            )
        };
        if older.is_empty() {
            self.older.remove(&handle);
        }
        Some(request.posted)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ended_requests_do_not_pile_up_and_open_ones_stay() {
        let request = |first| Request {
            posted: Posted {
                first,
                ..Posted::default()
            },
            made: 0,
            template: None,
        };
        let mut requests = Requests::default();
        requests.insert(Handle(0), request(7));
        for handle in (1..100_000).map(Handle) {
            requests.insert(handle, request(handle.0 as u64));
            assert_eq!(
                requests.finish(handle, 0, false).unwrap().first,
                handle.0 as u64
            );
            assert!(requests.finish(handle, 0, false).is_none());
        }
        assert!(requests.newest.capacity() < 8 * MOST_VACANT_HANDLES);
        assert_eq!(requests.get(Handle(0)).unwrap().posted.first, 7);
    }
}
