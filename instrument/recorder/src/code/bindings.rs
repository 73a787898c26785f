//! Sees through language bindings, so that a call's site is the user's code and not the binding's.

use std::ffi::{c_int, c_void};
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Mutex;

use super::modules::{self, Module};
use crate::system::lock;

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

/// The code of bindings in one module.
struct Bindings {
    key: u64,
    bias: usize,
    code: Vec<Range<usize>>,
}

/// For each module seen so far.
static KNOWN: Mutex<Vec<Bindings>> = Mutex::new(Vec::new());

/// Whether a return address lies in a language binding.
pub fn contain(address: usize) -> bool {
    let Some(module) = modules::containing(address) else {
        return false;
    };
    let mut known = lock(&KNOWN);
    let is_of_module = |it: &Bindings| it.key == module.key && it.bias == module.bias;
    let index = known.iter().position(is_of_module).unwrap_or_else(|| {
        known.push(Bindings {
            key: module.key,
            bias: module.bias,
            code: code_of_bindings(&module),
        });
        known.len() - 1
    });
    let call = address - 1;
    known[index].code.iter().any(|code| code.contains(&call))
}

/// Reading a program's symbols can take many milliseconds, which are better spent before the run.
pub fn prepare(caller_of_init: usize) {
    contain(caller_of_init);
    contain(prepare as *const () as usize);
}

fn code_of_bindings(module: &Module) -> Vec<Range<usize>> {
    let name = module.file_name();
    if module.is_mpi || BINDING_LIBRARIES.iter().any(|it| name.starts_with(it)) {
        return vec![module.addresses.clone()];
    }
    built_in_bindings(module).unwrap_or_default()
}

/// rsmpi, and the bindings of a static MPI, are part of their program. So their functions are found
/// by name in the ELF symbol table.
fn built_in_bindings(module: &Module) -> Option<Vec<Range<usize>>> {
    const SYMBOL_TABLE: usize = 2;
    let file = File::open(&module.path).ok()?;
    let length = file.metadata().ok()?.len();
    let read = |offset: usize, size: usize| {
        let size = Some(size).filter(|&size| size as u64 <= length)?;
        // They may be larger than the reserve of memory.
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(size).ok()?;
        bytes.resize(size, 0);
        file.read_exact_at(&mut bytes, offset as u64).ok()?;
        Some(bytes)
    };
    let field = |bytes: &[u8], at: usize, size: usize| {
        let highest_first = bytes[at..at + size].iter().rev();
        highest_first.fold(0, |value, &byte| value << 8 | usize::from(byte))
    };
    let header = read(0, 64)?;
    let table = read(field(&header, 40, 8), 64 * field(&header, 60, 2))?;
    let sections: Vec<&[u8]> = table.chunks_exact(64).collect();
    let contents = |section: &[u8]| read(field(section, 24, 8), field(section, 32, 8));

    // A program with neither rsmpi nor a linked recorder is spared the reading of its symbols.
    let section_names = contents(sections.get(field(&header, 62, 2))?)?;
    let is_comment = |section: &&&[u8]| {
        let name = section_names.get(field(section, 0, 4)..);
        name.is_some_and(|name| name.starts_with(b".comment\0"))
    };
    let compilers = contents(sections.iter().find(is_comment)?)?;
    if !holds(&compilers, b"rustc") {
        return None;
    }

    let is_symbol_table = |section: &&&[u8]| field(section, 4, 4) == SYMBOL_TABLE;
    let symbols = sections.iter().find(is_symbol_table)?;
    let names = contents(sections.get(field(symbols, 40, 4))?)?;
    let code = |symbol: &[u8]| {
        let name = names.get(field(symbol, 0, 4)..)?;
        let name = name.split(|&byte| byte == 0).next()?;
        let start = module.bias.wrapping_add(field(symbol, 8, 8));
        is_binding_function(name).then(|| start..start.saturating_add(field(symbol, 16, 8)))
    };
    let entries = contents(symbols)?;
    Some(entries.chunks_exact(24).filter_map(code).collect())
}

/// Takes a mangled name.
fn is_binding_function(name: &[u8]) -> bool {
    // Programs have routines called `mpi_...` too, but a binding also has a profiling name.
    if name.starts_with(b"pmpi_") {
        return true;
    }
    let is_of_rsmpi =
        name.starts_with(b"_ZN3mpi") || holds(name, b"$LT$mpi..") || holds(name, b"$u20$mpi..");
    // `request::scope` and its like hold the user's closure, so they are the user's code.
    is_of_rsmpi && !holds(name, b"scope")
}

fn holds(text: &[u8], part: &[u8]) -> bool {
    text.windows(part.len()).any(|window| window == part)
}

/// One frame outwards.
pub struct Caller {
    pub address: usize,
    /// The size of the frame that was left, if its return address always lies at its very top.
    pub frame_bytes: Option<usize>,
}

struct Frame {
    address: usize,
    stack: usize,
}

struct Walk {
    start: usize,
    frames: Vec<Frame>,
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
pub fn callers_of(address: usize) -> Vec<Caller> {
    unsafe extern "C" fn visit(frame: *mut c_void, walk: *mut c_void) -> c_int {
        const END_OF_STACK: c_int = 5;
        // SAFETY: `walk` is the one passed below.
        let walk = unsafe { &mut *walk.cast::<Walk>() };
        // SAFETY: `frame` is the unwinder's.
        let (address, stack) = unsafe { (_Unwind_GetIP(frame), _Unwind_GetCFA(frame)) };
        if address != 0 && (address == walk.start || !walk.frames.is_empty()) {
            walk.frames.push(Frame { address, stack });
        }
        if walk.frames.len() > DEEPEST_BINDING {
            END_OF_STACK
        } else {
            0
        }
    }

    let mut walk = Walk {
        start: address,
        frames: Vec::new(),
    };
    // SAFETY: `visit` takes the pointer as the walk that it is.
    unsafe { _Unwind_Backtrace(visit, (&raw mut walk).cast()) };
    let step = |pair: &[Frame]| {
        let bytes = pair[1].stack.wrapping_sub(pair[0].stack);
        let is_regular =
            cfg!(target_arch = "x86_64") && (8..=LARGEST_REGULAR_FRAME).contains(&bytes);
        Caller {
            address: pair[1].address,
            frame_bytes: is_regular.then_some(bytes),
        }
    };
    walk.frames.windows(2).map(step).collect()
}
