//! Puts stubs in the place of functions.
//!
//! Only a word that holds the address of a stub's own target is changed. So every call still reaches the
//! function that it would have reached.

use std::io;
use std::sync::atomic::{AtomicUsize, Ordering};

use rustc_hash::FxHashMap;

use super::dynamic::Image;

#[derive(Clone, Copy)]
pub struct Stub {
    /// The name of the function under which MPI lets tools reach it, such as `PMPI_Send`.
    pub symbol: &'static str,
    /// Stands before another tool's `MPI_Send`, so that the caller is the program and not that tool.
    pub is_for_tool: bool,
    pub address: usize,
    /// Where it passes calls on to.
    pub target: &'static AtomicUsize,
}

pub fn redirect_mpi(images: &[Image], library: &Image, stubs: Vec<Stub>) -> io::Result<()> {
    // One that never calls `PMPI_` is no tool. It stands in for MPI, or translates from another ABI.
    let is_tool = |image: &&Image| {
        ["MPI_Init", "MPI_Finalize", "MPI_Send", "MPI_Allreduce"]
            .iter()
            .any(|name| image.find(name).is_some())
            && image.references().any(|(_, name)| {
                name.starts_with(b"PMPI_")
                    && str::from_utf8(name).is_ok_and(|name| image.find(name).is_none())
            })
    };
    let tools: Vec<_> = images
        .iter()
        .take_while(|image| image.bias != library.bias)
        .filter(is_tool)
        .collect();

    let mut changes = Changes::default();
    for stub in stubs {
        let (names, Some(own)) = ([&stub.symbol[1..], stub.symbol], library.find(stub.symbol))
        else {
            continue;
        };
        let (image, target) = if stub.is_for_tool {
            let mut outermost = tools.iter().copied().chain([library]);
            match outermost.find_map(|image| Some((image, image.find(names[0])?))) {
                Some((image, target)) if target != own => (image, target),
                _ => continue,
            }
        } else {
            (library, own)
        };
        names
            .into_iter()
            .for_each(|name| changes.add(&stub, name, image, target));
    }
    changes.apply(images, &[b"MPI", b"PMPI"])
}

pub fn redirect_openmp(images: &[Image], library: &Image, stubs: Vec<Stub>) -> io::Result<()> {
    let mut changes = Changes::default();
    for stub in stubs {
        library
            .find(stub.symbol)
            .inspect(|&target| changes.add(&stub, stub.symbol, library, target));
    }
    changes.apply(images, &[b"GOMP_", b"omp_"])
}

#[derive(Default)]
struct Changes {
    /// By a name and the address that it stands for.
    replacements: FxHashMap<(&'static [u8], usize), usize>,
    /// By the bias of an image, the words of its symbol table.
    definitions: FxHashMap<usize, Vec<(usize, usize)>>,
}

impl Changes {
    fn add(&mut self, stub: &Stub, name: &'static str, image: &Image, target: usize) {
        stub.target.store(target, Ordering::Release);
        self.replacements
            .insert((name.as_bytes(), target), stub.address);
        let value = image
            .definition(name)
            .filter(|&(_, address)| address == target);
        let value = value.map(|(place, _)| (place, stub.address.wrapping_sub(image.bias)));
        self.definitions
            .entry(image.bias)
            .or_default()
            .extend(value);
    }

    /// Every name starts with one of the `prefixes`.
    fn apply(mut self, images: &[Image], prefixes: &[&[u8]]) -> io::Result<()> {
        images.iter().try_for_each(|image| {
            let bound = image
                .references()
                .filter(|(_, name)| prefixes.iter().any(|prefix| name.starts_with(prefix)));
            let bound = bound.filter_map(|(place, name)| {
                Some((
                    place,
                    *self.replacements.get(&(name, image.word_at(place)?))?,
                ))
            });
            image.store(
                bound
                    .chain(self.definitions.remove(&image.bias).unwrap_or_default())
                    .collect(),
            )
        })
    }
}
