//! Sees through language bindings, so that a call's site is the user's code and not the binding's.

use std::ffi::{c_int, c_void};
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use crate::loader::modules::{self, Module};

/// How the names of the Fortran and C++ libraries of Open MPI and MPICH start.
const BINDING_LIBRARIES: [&str; 6] = [
    "libmpi_",
    "libmpichf",
    "libmpichcxx",
    "libmpifort",
    "libmpicxx",
    "libfmpich",
];
const DEEPEST_BINDING: usize = 16;
/// Larger frames are likely to vary in size, and are unwound every time.
const LARGEST_REGULAR_FRAME: usize = 4096;

/// The code of bindings, for each module seen so far.
pub struct Bindings(Vec<((u64, usize), Code)>);

type Code = Vec<Range<usize>>;

impl Bindings {
    pub const fn new() -> Self {
        Self(Vec::new())
    }

    pub fn contain(&mut self, address: usize) -> bool {
        let Some(module) = modules::containing(address) else {
            return false;
        };
        let index = self
            .0
            .iter()
            .position(|(known, _)| *known == (module.key, module.bias))
            .unwrap_or_else(|| {
                let name = module.file_name();
                let is_binding = module.is_mpi
                    || BINDING_LIBRARIES
                        .iter()
                        .any(|prefix| name.starts_with(prefix));
                let code = if is_binding {
                    Some(vec![module.addresses.clone()])
                } else {
                    rsmpi_functions(&module)
                };
                self.0
                    .push(((module.key, module.bias), code.unwrap_or_default()));
                self.0.len() - 1
            });
        self.0[index]
            .1
            .iter()
            .any(|code| code.contains(&(address - 1)))
    }
}

/// rsmpi is compiled into its program, so its functions are found by name in the ELF symbol table.
fn rsmpi_functions(module: &Module) -> Option<Vec<Range<usize>>> {
    const SYMBOL_TABLE: usize = 2;
    let file = File::open(&module.path).ok()?;
    let length = file.metadata().ok()?.len();
    let read = |offset: usize, size: usize| {
        let mut bytes = vec![0; Some(size).filter(|&size| size as u64 <= length)?];
        file.read_exact_at(&mut bytes, offset as u64)
            .ok()
            .map(|()| bytes)
    };
    let field = |bytes: &[u8], at: usize, size: usize| {
        bytes[at..at + size]
            .iter()
            .rev()
            .fold(0, |value, &byte| value << 8 | usize::from(byte))
    };
    let header = read(0, 64)?;
    let table = read(field(&header, 40, 8), 64 * field(&header, 60, 2))?;
    let sections: Vec<&[u8]> = table.chunks_exact(64).collect();
    let contents = |section: &[u8]| read(field(section, 24, 8), field(section, 32, 8));

    // Other programs are spared the reading of their symbols.
    let section_names = contents(sections.get(field(&header, 62, 2))?)?;
    let is_comment = |section| {
        section_names
            .get(field(section, 0, 4)..)
            .is_some_and(|n| n.starts_with(b".comment\0"))
    };
    contents(sections.iter().find(|section| is_comment(section))?)
        .filter(|compilers| holds(compilers, b"rustc"))?;

    let symbols = sections
        .iter()
        .find(|section| field(section, 4, 4) == SYMBOL_TABLE)?;
    let names = contents(sections.get(field(symbols, 40, 4))?)?;
    let code = |symbol: &[u8]| {
        let name = names
            .get(field(symbol, 0, 4)..)?
            .split(|&byte| byte == 0)
            .next()?;
        let start = module.bias.wrapping_add(field(symbol, 8, 8));
        is_rsmpi_function(name).then(|| start..start.saturating_add(field(symbol, 16, 8)))
    };
    Some(
        contents(symbols)?
            .chunks_exact(24)
            .filter_map(code)
            .collect(),
    )
}

/// Takes a mangled name. `request::scope` and its like hold the user's closure, so they are the user's code.
fn is_rsmpi_function(name: &[u8]) -> bool {
    let is_in_crate =
        name.starts_with(b"_ZN3mpi") || holds(name, b"$LT$mpi..") || holds(name, b"$u20$mpi..");
    is_in_crate && !holds(name, b"scope")
}

fn holds(text: &[u8], part: &[u8]) -> bool {
    text.windows(part.len()).any(|window| window == part)
}

/// One frame outwards.
pub struct Caller {
    pub address: usize,
    /// The distance on the stack from the frame's callee's return address to its own, where that is known.
    pub frame_words: Option<usize>,
}

unsafe extern "C" {
    fn _Unwind_Backtrace(
        visit: unsafe extern "C" fn(*mut c_void, *mut c_void) -> c_int,
        data: *mut c_void,
    ) -> c_int;
    fn _Unwind_GetIP(frame: *mut c_void) -> usize;
    fn _Unwind_GetCFA(frame: *mut c_void) -> usize;
}

/// Unwinds this thread's stack, outwards from the frame that `address` returns to.
pub fn callers_of(address: usize) -> std::vec::IntoIter<Caller> {
    /// The address to start at, and each frame's return address and stack pointer.
    type Walk = (usize, Vec<(usize, usize)>);

    unsafe extern "C" fn visit(frame: *mut c_void, walk: *mut c_void) -> c_int {
        const END_OF_STACK: c_int = 5;
        // SAFETY: `frame` is the unwinder's, and `walk` is the one passed below.
        let ((start, frames), address, stack) = unsafe {
            (
                &mut *walk.cast::<Walk>(),
                _Unwind_GetIP(frame),
                _Unwind_GetCFA(frame),
            )
        };
        if address != 0 && (address == *start || !frames.is_empty()) {
            frames.push((address, stack));
        }
        if frames.len() > DEEPEST_BINDING {
            END_OF_STACK
        } else {
            0
        }
    }

    let mut walk: Walk = (address, Vec::new());
    // SAFETY: `visit` takes the pointer as the walk that it is.
    unsafe { _Unwind_Backtrace(visit, (&raw mut walk).cast()) };
    let step = |pair: &[(usize, usize)]| {
        let size = pair[1].1.wrapping_sub(pair[0].1);
        // Only on x86-64 is the return address always at the very top of a frame.
        let is_regular =
            cfg!(target_arch = "x86_64") && (8..=LARGEST_REGULAR_FRAME).contains(&size);
        Caller {
            address: pair[1].0,
            frame_words: is_regular.then_some(size / 8),
        }
    };
    walk.1.windows(2).map(step).collect::<Vec<_>>().into_iter()
}
