//! Puts stubs in the place of a library's functions, in its own symbol table and wherever they are
//! bound already. So a function that the library lacks stays absent, and every way to reach one
//! that it has leads to the stub: a call, a weak symbol, `dlsym`, `RTLD_DEEPBIND`.
//!
//! Only a word that holds the address of a stub's own target is changed. So every call still
//! reaches the function that it would have reached.

use std::io;
use std::sync::atomic::{AtomicUsize, Ordering};

use rustc_hash::FxHashMap;

use crate::system::image::{Image, Patch};

/// A function that takes the arguments of the one called `symbol`, and passes them on.
#[derive(Clone, Copy)]
pub struct Stub {
    symbol: &'static str,
    address: usize,
    /// Where it passes calls on to.
    target: &'static AtomicUsize,
}

impl Stub {
    /// # Safety
    /// The code at `address` can be called in place of any function called `symbol` (for MPI, with
    /// or without its leading P) once `target` holds that function's address.
    pub unsafe fn new(symbol: &'static str, address: usize, target: &'static AtomicUsize) -> Self {
        Self {
            symbol,
            address,
            target,
        }
    }

    pub fn symbol(&self) -> &'static str {
        self.symbol
    }

    pub fn address(&self) -> usize {
        self.address
    }

    /// # Safety
    /// `function` is the address of a function called `symbol` (for MPI, with or without its P).
    pub unsafe fn aim_at(&self, function: usize) {
        self.target.store(function, Ordering::Release);
    }
}

/// The stubs of one MPI function, whose symbols are such as `PMPI_Send`.
pub struct MpiStubs {
    pub of_library: Stub,
    /// Stands before another tool's `MPI_Send`, so that the caller is the program and not that tool.
    pub of_tool: Option<Stub>,
}

/// Whether a file wraps MPI's functions. One that never calls `PMPI_` is no tool: it stands in for
/// MPI, or translates from another ABI.
fn is_tool(image: &Image) -> bool {
    let calls_profiling_interface = || {
        let mut names = image.references().map(|reference| reference.name);
        names.any(|name| {
            let is_undefined = |name: &str| image.find(name).is_none();
            name.starts_with(b"PMPI_") && str::from_utf8(name).is_ok_and(is_undefined)
        })
    };
    defines_mpi_functions(image) && !image.holds_recorder() && calls_profiling_interface()
}

pub fn defines_mpi_functions(image: &Image) -> bool {
    ["MPI_Init", "MPI_Finalize", "MPI_Send", "MPI_Allreduce"]
        .iter()
        .any(|name| image.find(name).is_some())
}

pub fn redirect_mpi(images: &[Image], library: &Image, all: &[MpiStubs]) -> io::Result<()> {
    let before_library = images.iter().take_while(|image| image.bias != library.bias);
    let mut outermost_first: Vec<_> = before_library.filter(|image| is_tool(image)).collect();
    outermost_first.push(library);

    let mut plan = Plan::default();
    for stubs in all {
        let profiling_name = stubs.of_library.symbol;
        let names = [&profiling_name[1..], profiling_name];
        let Some(own) = library.find(profiling_name) else {
            continue;
        };
        // SAFETY: it was looked up by the stub's name.
        unsafe { plan.add(&stubs.of_library, &names, library, own) };
        let outermost = (outermost_first.iter())
            .find_map(|&image| Some((image, image.find(names[0])?)))
            .filter(|&(_, address)| address != own);
        if let (Some(stub), Some((tool, address))) = (&stubs.of_tool, outermost) {
            // SAFETY: it was looked up by the stub's name without its P.
            unsafe { plan.add(stub, &names, tool, address) };
        }
    }
    plan.apply(images, &[b"MPI", b"PMPI"])
}

pub fn redirect_openmp(images: &[Image], library: &Image, stubs: &[Stub]) -> io::Result<()> {
    let mut plan = Plan::default();
    for stub in stubs {
        if let Some(address) = library.find(stub.symbol) {
            // SAFETY: it was looked up by the stub's name.
            unsafe { plan.add(stub, &[stub.symbol], library, address) };
        }
    }
    plan.apply(images, &[b"GOMP_", b"omp_", b"__kmpc_"])
}

#[derive(Default)]
struct Plan {
    /// The stub for each name and the address that it stands for.
    replacements: FxHashMap<(&'static [u8], usize), usize>,
    /// Those of symbol tables, by the bias of their image.
    definitions: FxHashMap<usize, Vec<Patch>>,
}

impl Plan {
    /// # Safety
    /// The `names` are the stub's, and `image` defines one of them at `target`.
    unsafe fn add(&mut self, stub: &Stub, names: &[&'static str], image: &Image, target: usize) {
        // It has been redirected before, by this recorder or by another.
        if !image.holds(target) {
            return;
        }
        // SAFETY: the caller's promise.
        unsafe { stub.aim_at(target) };
        for name in names {
            self.replacements
                .insert((name.as_bytes(), target), stub.address);
            if let Some(definition) = image.definition(name).filter(|it| it.address == target) {
                self.definitions.entry(image.bias).or_default().push(Patch {
                    place: definition.place,
                    value: stub.address.wrapping_sub(image.bias),
                });
            }
        }
    }

    /// Every name starts with one of the `prefixes`.
    fn apply(mut self, images: &[Image], prefixes: &[&[u8]]) -> io::Result<()> {
        for image in images {
            let mut patches = self.definitions.remove(&image.bias).unwrap_or_default();
            for reference in image.references() {
                if !prefixes.iter().any(|it| reference.name.starts_with(it)) {
                    continue;
                }
                let bound = image.word_at(reference.place).unwrap_or(0);
                if let Some(&value) = self.replacements.get(&(reference.name, bound)) {
                    let place = reference.place;
                    patches.push(Patch { place, value });
                }
            }
            // SAFETY: each place held a function of the stub's name, at which the stub is aimed.
            unsafe { image.patch(patches) }?;
        }
        Ok(())
    }
}
