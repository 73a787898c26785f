//! Ties each call to the place in the program that made it.

use std::collections::BTreeMap;
use std::sync::Mutex;

use critpath_trace::native::{Record, hash};
use rustc_hash::FxHashMap;

use crate::arguments::Arguments;
use crate::bindings::{self, Bindings};
use crate::loader::modules::{self, Module};
use crate::process::{Process, lock};
use crate::python::{self, Interpreter};

const RECENT: usize = 128;

/// A function's name, by its address, and a return address.
type Key = (usize, usize);

#[derive(Clone, Copy)]
enum Known {
    Site(u32),
    /// The address is in a language binding, whose own return address lies this many words up the stack.
    Binding(usize),
    /// Likewise, but its frames vary in size.
    IrregularBinding,
}

/// One thread's view of the sites. Once warm, it finds a caller without unwinding the stack.
pub struct SiteCache {
    known: FxHashMap<Key, Known>,
    /// The latest direct callers, by their address. A loop finds its sites here, without a hash.
    recent: [(Key, u32); RECENT],
    /// See [`modules::unloads`].
    unloads: u64,
    /// By a function's name and an interpreter's frame. None where that frame is not the program's.
    interpreted: FxHashMap<(usize, python::Frame), Option<u32>>,
}

impl Default for SiteCache {
    fn default() -> Self {
        Self {
            known: FxHashMap::default(),
            recent: [((0, 0), 0); RECENT],
            unloads: modules::unloads(),
            interpreted: FxHashMap::default(),
        }
    }
}

struct Registry {
    sites: BTreeMap<(&'static str, Option<u32>, u64), u32>,
    modules: BTreeMap<u64, u32>,
    bindings: Bindings,
}

static REGISTRY: Mutex<Registry> = Mutex::new(Registry {
    sites: BTreeMap::new(),
    modules: BTreeMap::new(),
    bindings: Bindings::new(),
});

#[inline]
fn return_address(slot: *const usize) -> usize {
    // SAFETY: the slot is on this thread's stack, within the frames of the callers.
    unsafe { slot.read_volatile() }
}

/// Whether the call came through a language binding.
pub fn is_from_binding(arguments: &Arguments) -> bool {
    lock(&REGISTRY)
        .bindings
        .contain(return_address(arguments.return_slot))
}

impl SiteCache {
    #[inline]
    pub fn find(&mut self, process: &Process, arguments: &Arguments) -> u32 {
        if self.unloads != modules::unloads() {
            self.forget();
        }
        if let Some(site) = python::interpreter()
            .and_then(|python| self.find_interpreted(process, python, arguments.function.name))
        {
            return site;
        }
        let key = (
            arguments.function.name.as_ptr() as usize,
            return_address(arguments.return_slot),
        );
        // A call instruction with its arguments takes more than 8 bytes.
        let place = key.1 / 8 % RECENT;
        if self.recent[place].0 == key {
            return self.recent[place].1;
        }
        if let Some(&Known::Site(site)) = self.known.get(&key) {
            self.recent[place] = (key, site);
            return site;
        }
        self.find_beyond_bindings(process, arguments)
    }

    /// For a call that no language binding stands before.
    #[inline]
    pub fn find_at(&mut self, process: &Process, function: &'static str, address: usize) -> u32 {
        if self.unloads != modules::unloads() {
            self.forget();
        }
        // No function's name lies at address 1.
        let (key, place) = ((1, address), address / 4 % RECENT);
        if self.recent[place].0 != key {
            let known = self
                .known
                .entry(key)
                .or_insert_with(|| Known::Site(lock(&REGISTRY).site(process, function, address)));
            self.recent[place] = (
                key,
                if let Known::Site(site) = *known {
                    site
                } else {
                    0
                },
            );
        }
        self.recent[place].1
    }

    #[inline(never)]
    fn find_interpreted(
        &mut self,
        process: &Process,
        python: &Interpreter,
        function: &'static str,
    ) -> Option<u32> {
        const DEEPEST_LIBRARY: usize = 32;
        python.frames().take(DEEPEST_LIBRARY).find_map(|frame| {
            let define = || {
                Some(lock(&REGISTRY).named_site(
                    process,
                    function,
                    python.describe(frame)?.as_str(),
                ))
            };
            *self
                .interpreted
                .entry((function.as_ptr() as usize, frame))
                .or_insert_with(define)
        })
    }

    #[cold]
    fn forget(&mut self) {
        *self = Self::default();
    }

    #[inline(never)]
    fn find_beyond_bindings(&mut self, process: &Process, arguments: &Arguments) -> u32 {
        let (function, mut slot) = (arguments.function.name, arguments.return_slot);
        loop {
            match self
                .known
                .get(&(function.as_ptr() as usize, return_address(slot)))
            {
                Some(&Known::Site(site)) => return site,
                Some(&Known::Binding(words)) => slot = slot.wrapping_add(words),
                _ => return self.learn(process, function, return_address(arguments.return_slot)),
            }
        }
    }

    #[cold]
    fn learn(&mut self, process: &Process, function: &'static str, mut address: usize) -> u32 {
        let key = |address| (function.as_ptr() as usize, address);
        let mut callers = None;
        loop {
            let known = self.known.get(&key(address)).copied();
            let is_binding = match known {
                Some(Known::Site(site)) => return site,
                Some(_) => true,
                None => lock(&REGISTRY).bindings.contain(address),
            };
            let step = is_binding.then(|| {
                callers
                    .get_or_insert_with(|| bindings::callers_of(address))
                    .next()
            });
            let Some(step) = step.flatten() else {
                let site = lock(&REGISTRY).site(process, function, address);
                self.known.insert(key(address), Known::Site(site));
                return site;
            };
            let learned = match (known, step.frame_words) {
                (None, Some(words)) => Known::Binding(words),
                (Some(Known::Binding(before)), Some(words)) if before == words => {
                    Known::Binding(words)
                }
                _ => Known::IrregularBinding,
            };
            self.known.insert(key(address), learned);
            address = step.address;
        }
    }
}

impl Registry {
    fn site(&mut self, process: &Process, function: &'static str, address: usize) -> u32 {
        let module = modules::containing(address);
        let offset = module
            .as_ref()
            .map_or(0, |module| address.wrapping_sub(module.bias) as u64);
        let (module, next) = (
            module.map(|module| self.module(process, &module)),
            self.sites.len() as u32,
        );
        *self
            .sites
            .entry((function, module, offset))
            .or_insert_with(|| {
                process.define(&Record::Site {
                    function: function.to_owned(),
                    module,
                    offset,
                });
                next
            })
    }

    /// `text` is as [`Interpreter::describe`] gives it.
    fn named_site(&mut self, process: &Process, function: &'static str, text: &str) -> u32 {
        let site = self.sites.len() as u32;
        *self
            .sites
            .entry((function, None, hash(0, text.as_bytes()) | 1))
            .or_insert_with(|| {
                process.define(&Record::Site {
                    function: function.to_owned(),
                    module: None,
                    offset: 0,
                });
                process.define(&Record::SitePlace {
                    site,
                    text: text.replace('\0', " (") + ")",
                });
                site
            })
    }

    fn module(&mut self, process: &Process, module: &Module) -> u32 {
        let next = self.modules.len() as u32;
        *self.modules.entry(module.key).or_insert_with(|| {
            process.define(&Record::Module {
                key: module.key,
                name: module.file_name(),
            });
            next
        })
    }
}
