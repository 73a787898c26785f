//! What both ways in do when the dynamic loader has loaded something.
//!
//! Every executable and library calls `__gmon_start__`, if that is defined, once it is linked and
//! before its own constructors. So the recorder defines it. Wrapping `dlopen` would miss those
//! constructors, and change where `dlopen` searches.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use critpath_interface::Abi;

use crate::code::modules;
use crate::fault::{self, Place};
use crate::lifecycle::world::Library;
use crate::system::image::{self, Image};
use crate::system::stack::aside;

static FIND_LIBRARY: OnceLock<fn() -> Option<Library>> = OnceLock::new();

/// Has `attach` look at the loaded files, if any is new since the last call.
pub fn on_load(attach: impl FnOnce(&[Image])) {
    static IS_BUSY: AtomicBool = AtomicBool::new(false);
    static LOADS_SEEN: AtomicU64 = AtomicU64::new(0);
    if IS_BUSY.swap(true, Ordering::Acquire) {
        return;
    }
    let loads = fault::guard(Place::Load, image::changes).map_or(0, |it| it.loads);
    if LOADS_SEEN.swap(loads, Ordering::Relaxed) != loads {
        let look = || {
            image::with_images(attach);
            modules::refresh_if_watching();
        };
        aside(|| fault::guard(Place::Load, look));
    }
    IS_BUSY.store(false, Ordering::Release);
}

/// Says how to find the MPI, at the moment at which the program starts it.
pub fn set_library_finder(find: fn() -> Option<Library>) {
    FIND_LIBRARY.get_or_init(|| find);
}

pub fn find_library() -> Option<Library> {
    FIND_LIBRARY.get()?()
}

/// Whether a file is an MPI that the preloaded recorder can serve.
pub fn is_mpi_of_known_abi(image: &Image) -> bool {
    modules::is_mpi(image) && Abi::MARKS.iter().any(|mark| image.find(mark).is_some())
}

/// The owner and the type of the note by which a file shows that the recorder is linked into it.
const LINKED_NOTE: (&[u8], u32) = (b"critpath\0", 1);

/// Under `critpath record`, a program that links the recorder has two. Both decide by this, so
/// that one records. The preloaded one may be newer, and leads where it can.
pub fn linked_recorder_leads(images: &[Image]) -> bool {
    let (owner, kind) = LINKED_NOTE;
    let has_recorder = |image: &Image| image.note(owner, kind).is_some();
    let can_be_preloaded = |image: &Image| !has_recorder(image) && is_mpi_of_known_abi(image);
    images.iter().any(has_recorder) && !images.iter().any(can_be_preloaded)
}
