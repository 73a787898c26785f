//! The border with the dynamic loader.
//!
//! The library exports no MPI function. When an MPI is loaded, the functions that it has are redirected to
//! stubs, in its own symbol table and wherever they are bound already. So one that it lacks stays absent, and
//! every way to reach one that it has leads to the stub: a call, a weak symbol, `dlsym`, `RTLD_DEEPBIND`.

mod dynamic;
mod exec;
pub mod modules;
mod redirect;

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use critpath_interface::{Abi, Mpi, Session};

use self::dynamic::Image;
pub use self::redirect::Stub;
use crate::openmp::{gomp, ompt};
use crate::process::Mode;
use crate::{alone, stubs};

static HAS_MPI: AtomicBool = AtomicBool::new(false);
static RUNTIME_CODE: OnceLock<Vec<Range<usize>>> = OnceLock::new();
/// Whether this process may be recorded, and is not a child that was forked since.
static IS_WATCHING: AtomicBool = AtomicBool::new(false);

/// Every executable and library calls this, if it is defined, once it is linked and before its own constructors.
/// Wrapping `dlopen` would miss those constructors, and change where `dlopen` searches.
#[unsafe(no_mangle)]
extern "C" fn __gmon_start__() {
    static IS_BUSY: AtomicBool = AtomicBool::new(false);
    if IS_BUSY.swap(true, Ordering::Acquire) {
        return;
    }
    if dynamic::has_changed() {
        let images = dynamic::images();
        modules::set_permanent(images.len());
        attach(&images);
        attach_openmp(&images);
        if IS_WATCHING.load(Ordering::Relaxed) {
            modules::refresh();
        }
    }
    IS_BUSY.store(false, Ordering::Release);
}

/// For a program built with `-pg`, which defines the function above itself.
#[used]
#[unsafe(link_section = ".init_array")]
static AT_START: extern "C" fn() = {
    extern "C" fn start() {
        __gmon_start__();
        RUNTIME_CODE.get().is_some().then(alone::start);
    }
    start
};

/// AddressSanitizer would stop a program into which anything is preloaded ahead of it.
#[unsafe(no_mangle)]
extern "C" fn __asan_default_options() -> *const std::ffi::c_char {
    c"verify_asan_link_order=0".as_ptr()
}

/// The session that holds this library.
pub fn session() -> Option<Session> {
    Some(Session::at(dynamic::own_image()?.path().parent()?))
}

/// Tools define some `PMPI_` functions too, but not these.
fn is_mpi(image: &Image) -> bool {
    image.find("PMPI_Group_translate_ranks").is_some()
        && Abi::MARKS.iter().any(|mark| image.find(mark).is_some())
}

fn attach(images: &[Image]) {
    let Some(library) = images.iter().find(|image| is_mpi(image)) else {
        let unknown = images
            .iter()
            .rev()
            .find(|image| image.find("PMPI_Init").is_some());
        return unknown.into_iter().for_each(explain_unknown);
    };
    if library
        .find("PMPI_Init")
        .is_some_and(|init| dynamic::own_image().is_some_and(|own| own.holds(init)))
    {
        return;
    }
    HAS_MPI.store(true, Ordering::Relaxed);
    // No call of this MPI can be looked at before it has started.
    alone::own_process().map(|process| process.set_mode(Mode::Aside));
    watch();
    if let Err(error) = redirect::redirect_mpi(images, library, stubs::all()) {
        let library = library.path().display();
        explain(&format!(
            "the system forbids redirecting the functions of {library}: {error}"
        ));
    }
}

/// From now on, libraries are noted as they are loaded.
pub fn watch() {
    extern "C" fn stop_watching() {
        IS_WATCHING.store(false, Ordering::Relaxed);
    }
    if !IS_WATCHING.swap(true, Ordering::Relaxed) {
        // SAFETY: the handler only stores to an atomic.
        unsafe { libc::pthread_atfork(None, None, Some(stop_watching)) };
    }
}

pub fn has_mpi() -> bool {
    HAS_MPI.load(Ordering::Relaxed)
}

/// Whether an address is in this library or in the OpenMP runtime.
#[inline]
pub fn is_runtime_code(address: usize) -> bool {
    RUNTIME_CODE
        .get()
        .is_some_and(|code| code.iter().any(|code| code.contains(&address)))
}

/// Only the first runtime is followed. The threads of any other show as unrecorded ones.
fn attach_openmp(images: &[Image]) {
    let has_ompt = |image: &Image| image.find("__kmpc_fork_call").is_some();
    // A tool that wraps GCC's runtime has no need to define the second.
    let is_gnu = |image: &Image| {
        ["GOMP_parallel", "omp_get_place_num"]
            .iter()
            .all(|name| image.find(name).is_some())
    };
    let runtime = images.iter().find(|image| has_ompt(image) || is_gnu(image));
    let Some(runtime) = runtime.filter(|_| RUNTIME_CODE.get().is_none()) else {
        return;
    };
    let both = Vec::from_iter(
        dynamic::own_image()
            .into_iter()
            .chain([*runtime])
            .filter(|image| !image.is_executable()),
    );
    let segments = both.iter().flat_map(|image| image.segments(libc::PT_LOAD));
    RUNTIME_CODE.get_or_init(|| {
        segments
            .filter(|(_, flags)| flags & libc::PF_X != 0)
            .map(|(code, _)| code)
            .collect()
    });
    // Where this fails, the warning of unrecorded threads tells the user.
    let _ = if has_ompt(runtime) {
        // A tool in the executable would otherwise come before this library.
        let places = runtime
            .references()
            .filter(|(_, name)| *name == b"ompt_start_tool");
        runtime.store(
            places
                .map(|(place, _)| (place, ompt::start_tool as *const () as usize))
                .collect(),
        )
    } else {
        redirect::redirect_openmp(images, runtime, gomp::stubs())
    };
}

pub fn explain(reason: &str) {
    session().inspect(|session| session.explain(reason));
}

fn explain_unknown(library: &Image) {
    if !library.is_executable() {
        explain(&format!(
            "the program uses {}, whose ABI is not Open MPI's, MPICH's or that of the MPI 5 standard",
            library.path().display()
        ));
    }
}

/// The MPI whose functions were redirected. For the moment at which the program starts it.
pub fn find_mpi() -> Option<Mpi> {
    let images = dynamic::images();
    let library = images.iter().find(|image| is_mpi(image))?;
    // An executable has its own copies of the library's objects that it names.
    let copy = |name: &str| {
        images
            .first()
            .filter(|_| name.starts_with("ompi_"))?
            .find(name)
    };
    // SAFETY: the program is about to start this library.
    let mpi = unsafe { Mpi::new(|name| library.find(name).map(|own| copy(name).unwrap_or(own))) };
    if mpi.is_none() {
        explain_unknown(library);
    }
    mpi
}
