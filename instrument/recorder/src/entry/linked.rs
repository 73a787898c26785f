//! The recorder as a part of the program, which `critpath-instrument` links.
//!
//! The program then defines MPI's functions itself, each as a jump through a slot. A shared MPI is
//! redirected just as the preloaded recorder does it, and the slots lead where the calls would have
//! gone without them. With a static MPI they lead to the stubs.

use std::ffi::CString;
use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicPtr, Ordering};

use critpath_interface::{OUTPUT_VARIABLE, Session};

use super::{loader, stubs};
use crate::code::{modules, redirect};
use crate::fault::{self, Place};
use crate::lifecycle::alone;
use crate::lifecycle::world::{self, Library};
use crate::openmp::runtime;
use crate::storage::session::{self, Origin};
use crate::storage::status;
use crate::system::image::{self, Image};

/// A function that the program defines as a jump through `slot`.
pub struct Wrapper {
    pub name: &'static str,
    pub slot: &'static AtomicPtr<()>,
}

/// What the linking crate knows.
pub struct Program {
    /// Such as `MPI_Send`. The slot holds `PMPI_Send` at first.
    pub mpi_functions: &'static [Wrapper],
    /// Those that the preloaded recorder exports too. The slot holds this recorder's at first.
    pub own_functions: &'static [Wrapper],
    pub find_library: fn() -> Option<Library>,
    /// Whether the program has started MPI, in whatever way.
    pub has_started_mpi: fn() -> bool,
}

static PROGRAM: OnceLock<&Program> = OnceLock::new();

/// For `__gmon_start__` and for a constructor.
///
/// # Safety
/// Each wrapper's slot holds what [`Program`] says, and the program's function of its name only
/// jumps there.
pub unsafe fn on_load(program: &'static Program) {
    static RECORDS: OnceLock<bool> = OnceLock::new();
    if RECORDS.get() == Some(&false) {
        return;
    }
    loader::on_load(|images| {
        // SAFETY: the caller's promise.
        if *RECORDS.get_or_init(|| unsafe { set_up(program, images) }) {
            runtime::attach(images);
        }
    });
    if RECORDS.get() == Some(&true) {
        stay_loaded();
    }
}

/// The recorder may be part of a plug-in, and other libraries now lead into it.
fn stay_loaded() {
    static IS_DONE: AtomicBool = AtomicBool::new(false);
    if IS_DONE.swap(true, Ordering::Relaxed) {
        return;
    }
    let own_library = || {
        image::with_images(|images| {
            let own = images.iter().skip(1).find(|image| image.holds_recorder())?;
            CString::new(own.path().as_os_str().as_encoded_bytes()).ok()
        })
    };
    if let Some(path) = fault::guard(Place::Load, own_library).flatten() {
        let flags = libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE;
        // SAFETY: the path ends in a zero, and these flags load nothing.
        unsafe { libc::dlopen(path.as_ptr(), flags) };
    }
}

/// Returns whether this recorder is to record.
///
/// # Safety
/// As for [`on_load`].
unsafe fn set_up(program: &'static Program, images: &[Image]) -> bool {
    let origin = origin(program, images);
    let records = origin.is_some();
    let shared_mpi = images.iter().find(|image| modules::is_mpi(image));
    if let Some(origin) = origin {
        begin(program, origin);
        match shared_mpi {
            Some(library) => redirect_shared(images, library),
            // SAFETY: the caller's promise.
            None => unsafe { lead_to_stubs(program.mpi_functions) },
        }
    }
    if shared_mpi.is_some() {
        let after_own = images.iter().skip_while(|it| !it.holds_recorder()).skip(1);
        let later: Vec<_> = after_own
            .filter(|image| redirect::defines_mpi_functions(image))
            .collect();
        lead_to_first_of(&later, program.mpi_functions);
    }
    records
}

/// `None` if this recorder has nothing to do.
fn origin(program: &Program, images: &[Image]) -> Option<Origin> {
    let Some(preloaded) = images.iter().find(|it| modules::is_preloaded_recorder(it)) else {
        let folder = std::env::var_os(OUTPUT_VARIABLE).filter(|folder| !folder.is_empty())?;
        let folder = Path::new(&folder);
        return Some(Origin::Output(
            std::path::absolute(folder).unwrap_or(folder.into()),
        ));
    };
    if loader::linked_recorder_leads(images) {
        return Some(Origin::Command(Session::at(preloaded.path().parent()?)));
    }
    lead_to_first_of(&[preloaded], program.own_functions);
    None
}

fn begin(program: &'static Program, origin: Origin) {
    session::begin(origin);
    fault::arm_from_environment();
    loader::set_library_finder(program.find_library);
    alone::note_mpi();
    modules::watch();
    PROGRAM.get_or_init(|| program);
    // SAFETY: the handler takes nothing, and guards all that it does.
    unsafe { libc::atexit(explain_if_bypassed) };
}

fn redirect_shared(images: &[Image], library: &Image) {
    if let Err(error) = redirect::redirect_mpi(images, library, &stubs::all()) {
        let library = library.path().display();
        session::explain(&format!(
            "the system forbids redirecting the functions of {library}: {error}"
        ));
    }
}

/// # Safety
/// Each slot holds the function whose name is the wrapper's with a P before it.
unsafe fn lead_to_stubs(wrappers: &[Wrapper]) {
    let all = stubs::all();
    for wrapper in wrappers {
        let mut stubs = all.iter().map(|stubs| &stubs.of_library);
        if let Some(stub) = stubs.find(|stub| stub.symbol()[1..] == *wrapper.name) {
            // SAFETY: the caller's promise.
            unsafe { stub.aim_at(wrapper.slot.load(Ordering::Relaxed) as usize) };
            wrapper
                .slot
                .store(stub.address() as *mut (), Ordering::Release);
        }
    }
}

/// Has each wrapper jump to the first function of its own name in `images`.
fn lead_to_first_of(images: &[&Image], wrappers: &[Wrapper]) {
    for wrapper in wrappers {
        if let Some(address) = images.iter().find_map(|image| image.find(wrapper.name)) {
            wrapper.slot.store(address as *mut (), Ordering::Release);
        }
    }
}

extern "C" fn explain_if_bypassed() {
    fault::report();
    let Some(program) = PROGRAM.get().filter(|_| status::can_write()) else {
        return;
    };
    fault::guard(Place::Finish, || {
        if !world::has_entered_init() && (program.has_started_mpi)() {
            session::explain(
                "the program started a static MPI through PMPI_Init, as some Fortran bindings do, \
                 and so passed the recorder by. Link it with a shared MPI library",
            );
        }
    });
}
