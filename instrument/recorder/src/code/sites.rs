//! Ties each call to the place in the program that made it.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::python::interpreter::{self, Interpreter};
use super::python::places::Places;
use super::{bindings, modules};
use crate::storage::process::Process;
use crate::system::memory;
use crate::system::return_place::ReturnPlace;
use crate::system::stack::{self, aside};

const RECENT: usize = 128;
/// How many frames of an interpreter are searched for one of the program's.
const DEEPEST_LIBRARY: usize = 32;

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct Key {
    /// The address of its name.
    function: usize,
    /// A return address, or what stands for a place in an interpreted program.
    place: usize,
}

impl Key {
    #[inline]
    fn new(function: &'static str, place: usize) -> Self {
        let function = function.as_ptr() as usize;
        Self { function, place }
    }
}

#[derive(Clone, Copy)]
enum Known {
    Site(u32),
    /// The address is in a language binding, whose frame has so many bytes.
    Binding(usize),
    /// Likewise, but its frames vary in size.
    IrregularBinding,
}

#[derive(Clone, Copy, Default)]
struct Recent {
    key: Key,
    site: u32,
}

/// One thread's view of the sites. Once warm, it finds a caller without unwinding the stack.
pub struct SiteCache {
    known: FxHashMap<Key, Known>,
    /// The latest direct callers, by their address. A loop finds its sites here, without a hash.
    recent: [Recent; RECENT],
    /// See [`modules::unloads`].
    unloads: u64,
    /// Whether each address lies in a binding, for calls that have no site.
    in_bindings: FxHashMap<usize, bool>,
    interpreted: FxHashMap<Key, u32>,
    places: Option<Places>,
    /// Known from the first call through a binding.
    thread_stack: Range<usize>,
}

impl Default for SiteCache {
    fn default() -> Self {
        Self {
            known: FxHashMap::default(),
            recent: [Recent::default(); RECENT],
            unloads: modules::unloads(),
            in_bindings: FxHashMap::default(),
            interpreted: FxHashMap::default(),
            places: None,
            thread_stack: 0..0,
        }
    }
}

impl SiteCache {
    /// # Safety
    /// `caller` is of a call that this thread is in, and no other thread has asked this before.
    #[inline]
    pub unsafe fn find(
        &mut self,
        process: &Process,
        function: &'static str,
        caller: ReturnPlace,
    ) -> u32 {
        self.forget_unloaded();
        let interpreted = interpreter::current()
            .and_then(|python| self.find_interpreted(process, python, function));
        if let Some(site) = interpreted {
            return site;
        }
        let key = Key::new(function, caller.address);
        // A call instruction with its arguments takes more than 8 bytes.
        let recent = &mut self.recent[caller.address / 8 % RECENT];
        if recent.key == key {
            return recent.site;
        }
        if let Some(&Known::Site(site)) = self.known.get(&key) {
            *recent = Recent { key, site };
            return site;
        }
        // SAFETY: the caller's promise.
        unsafe { self.find_beyond_bindings(process, function, caller) }
    }

    /// For a call that no language binding stands before.
    #[inline]
    pub fn find_at(&mut self, process: &Process, function: &'static str, address: usize) -> u32 {
        self.forget_unloaded();
        let key = Key::new(function, address);
        let slot = address / 4 % RECENT;
        if self.recent[slot].key != key {
            let site = match self.known.get(&key) {
                Some(&Known::Site(site)) => site,
                _ => aside(|| self.define(process, function, address)),
            };
            self.recent[slot] = Recent { key, site };
        }
        self.recent[slot].site
    }

    pub fn is_binding(&mut self, address: usize) -> bool {
        self.forget_unloaded();
        let look = || aside(|| bindings::contain(address));
        *self.in_bindings.entry(address).or_insert_with(look)
    }

    #[inline]
    fn forget_unloaded(&mut self) {
        if self.unloads != modules::unloads() {
            aside(|| *self = Self::default());
        }
    }

    #[inline(never)]
    fn find_interpreted(
        &mut self,
        process: &Process,
        python: &Interpreter,
        function: &'static str,
    ) -> Option<u32> {
        let places = self.places.get_or_insert_with(Places::new);
        python.frames().take(DEEPEST_LIBRARY).find_map(|frame| {
            let key = Key::new(function, places.identify(python, frame)? as usize);
            if let Some(&site) = self.interpreted.get(&key) {
                return Some(site);
            }
            aside(|| {
                let text = python.describe(frame)?.as_str().replace('\0', " (") + ")";
                let site = process.definitions().named_site(function, text);
                self.interpreted.insert(key, site);
                Some(site)
            })
        })
    }

    /// # Safety
    /// As for [`Self::find`].
    #[inline(never)]
    unsafe fn find_beyond_bindings(
        &mut self,
        process: &Process,
        function: &'static str,
        caller: ReturnPlace,
    ) -> u32 {
        let ReturnPlace {
            mut address,
            mut stack,
        } = caller;
        // A coroutine's stack may end anywhere.
        let is_on_own_stack = self.thread_stack.contains(&stack);
        loop {
            match self.known.get(&Key::new(function, address)) {
                Some(&Known::Site(site)) => return site,
                Some(&Known::Binding(frame_bytes)) => {
                    stack += frame_bytes;
                    let slot = stack - size_of::<usize>();
                    address = if is_on_own_stack && self.thread_stack.contains(&slot) {
                        // SAFETY: all of a thread's stack above a live frame can be read. Should
                        // the binding's frame have changed its size, the word is only a key that
                        // is not found.
                        unsafe { (slot as *const usize).read_volatile() }
                    } else {
                        memory::words(slot).map_or(0, |[word]| word)
                    };
                }
                _ => return aside(|| self.learn(process, function, caller.address)),
            }
        }
    }

    #[cold]
    fn learn(&mut self, process: &Process, function: &'static str, mut address: usize) -> u32 {
        let mut callers = None;
        loop {
            let key = Key::new(function, address);
            let known = self.known.get(&key).copied();
            let is_binding = match known {
                Some(Known::Site(site)) => return site,
                Some(_) => true,
                None => bindings::contain(address),
            };
            let unwind = || bindings::callers_of(address).into_iter();
            let step = is_binding.then(|| callers.get_or_insert_with(unwind).next());
            let Some(step) = step.flatten() else {
                return self.define(process, function, address);
            };
            let learned = match (known, step.frame_bytes) {
                (None, Some(bytes)) => Known::Binding(bytes),
                (Some(Known::Binding(before)), Some(bytes)) if before == bytes => {
                    Known::Binding(bytes)
                }
                _ => Known::IrregularBinding,
            };
            if self.thread_stack.is_empty() {
                self.thread_stack = stack::of_this_thread().unwrap_or_default();
            }
            self.known.insert(key, learned);
            address = step.address;
        }
    }

    #[cold]
    fn define(&mut self, process: &Process, function: &'static str, address: usize) -> u32 {
        // The loader is asked before the definitions are locked, as a constructor may call MPI.
        let module = modules::containing(address);
        let mut definitions = process.definitions();
        let site = match module {
            Some(module) => {
                let number = definitions.module(module.key, module.file_name());
                let offset = address.wrapping_sub(module.bias) as u64;
                definitions.site(function, Some(number), offset)
            }
            None => definitions.site(function, None, 0),
        };
        self.known
            .insert(Key::new(function, address), Known::Site(site));
        site
    }
}
