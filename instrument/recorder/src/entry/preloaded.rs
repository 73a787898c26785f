//! The recorder as the library that `critpath record` preloads.
//!
//! It exports no MPI function, and does nothing in a process that loads neither MPI nor OpenMP.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use critpath_interface::{Mpi, Session};

use super::loader::{self, is_mpi_of_known_abi};
use super::{exec, stubs};
use crate::code::{modules, redirect};
use crate::fault::{self, Place};
use crate::lifecycle::alone;
use crate::lifecycle::exchange::connect_by_abi;
use crate::lifecycle::world::Library;
use crate::openmp::runtime;
use crate::storage::session::{self, Origin};
use crate::system::image::{self, Image, Patch};
use crate::system::stack::aside;

static HAS_OPENMP: AtomicBool = AtomicBool::new(false);

/// Stands in for `__gmon_start__`.
pub extern "C" fn on_load() {
    static LEADS: OnceLock<bool> = OnceLock::new();
    loader::on_load(|images| {
        if *LEADS.get_or_init(|| set_up(images)) {
            attach_mpi(images);
            HAS_OPENMP.store(runtime::attach(images), Ordering::Relaxed);
        }
    });
}

/// The library's constructor.
pub extern "C" fn on_start() {
    on_load();
    exec::look_up_originals();
    if HAS_OPENMP.load(Ordering::Relaxed) {
        aside(|| fault::guard(Place::Start, alone::start));
        crate::lanes::threads::forget_time_aside();
    }
}

/// Returns whether this recorder is the one to record.
fn set_up(images: &[Image]) -> bool {
    fault::silence_panics();
    let Some(own) = images.iter().find(|image| image.holds_recorder()) else {
        return false;
    };
    exec::set_own_path(own.path());
    // One `critpath record` may run inside another. The inner one's library comes first.
    let first = images.iter().find(|it| modules::is_preloaded_recorder(it));
    if first.is_some_and(|it| it.bias != own.bias) || loader::linked_recorder_leads(images) {
        return false;
    }
    let Some(folder) = own.path().parent() else {
        return false;
    };
    session::begin(Origin::Command(Session::at(folder)));
    fault::arm_from_environment();
    loader::set_library_finder(find_library);
    take_over_load_hook(&images[0]);
    true
}

/// A program built with `-pg` defines `__gmon_start__` itself, and calls its own directly. The
/// libraries that it opens later are sent here.
fn take_over_load_hook(executable: &Image) {
    if let Some(definition) = executable.definition("__gmon_start__") {
        let patch = Patch {
            place: definition.place,
            value: (on_load as *const () as usize).wrapping_sub(executable.bias),
        };
        // SAFETY: both take nothing. The program's does its work only at its first call, which the
        // program makes by itself.
        let _ = unsafe { executable.patch(vec![patch]) };
    }
}

fn attach_mpi(images: &[Image]) {
    let Some(library) = images.iter().find(|image| is_mpi_of_known_abi(image)) else {
        let unknown = images.iter().rfind(|it| it.find("PMPI_Init").is_some());
        return unknown.into_iter().for_each(explain_unknown);
    };
    let is_redirected = |init| !library.holds(init);
    if library.find("PMPI_Init").is_some_and(is_redirected) {
        return;
    }
    alone::note_mpi();
    modules::watch();
    if let Err(error) = redirect::redirect_mpi(images, library, &stubs::all()) {
        let library = library.path().display();
        session::explain(&format!(
            "the system forbids redirecting the functions of {library}: {error}"
        ));
    }
}

fn explain_unknown(library: &Image) {
    if !library.is_executable() {
        session::explain(&format!(
            "the program uses {}, whose ABI is not Open MPI's, MPICH's or that of the MPI 5 \
             standard. Link the recorder into it instead: see `make static` in docs/recording.md",
            library.path().display()
        ));
    }
}

/// The MPI whose functions were redirected.
fn find_library() -> Option<Library> {
    image::with_images(|images| {
        let library = images.iter().find(|image| is_mpi_of_known_abi(image))?;
        let find = |name: &str| {
            let own = library.find(name)?;
            // An executable has its own copies of the library's objects that it names.
            let copy = images[0].find(name).filter(|_| name.starts_with("ompi_"));
            Some(copy.unwrap_or(own))
        };
        // SAFETY: the program is calling this library to start MPI, and so keeps it while MPI runs.
        let Some(mpi) = (unsafe { Mpi::new(find) }) else {
            explain_unknown(library);
            return None;
        };
        Some(Library {
            mpi,
            connect: connect_by_abi,
        })
    })
}
