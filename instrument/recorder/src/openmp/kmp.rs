//! Stubs for the entry points of LLVM's and Intel's runtimes whose waits OMPT does not report.
//!
//! The arguments are those of `kmp.h`. The first two are a place in the source and the thread.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};

use critpath_trace::Teamwork::{Lock, Other, Release, Tasks};

use super::events::ORDERED;
use super::helpers;
use super::invocation::stubs;
use crate::code::redirect::redirect_openmp;
use crate::system::image::Image;

static IS_REDIRECTED: AtomicBool = AtomicBool::new(false);

pub fn is_redirected() -> bool {
    IS_REDIRECTED.load(Ordering::Relaxed)
}

pub fn redirect(images: &[Image], runtime: &Image) -> io::Result<()> {
    // A program calls a runtime that is linked into it directly.
    if runtime.is_executable() {
        return Ok(());
    }
    let mut stubs = stubs! { call;
        // OMPT tells of a doacross loop's wait only when it is over.
        [__kmpc_doacross_wait] (place, thread, iteration) => call.waits(Lock, ORDERED);
        [__kmpc_doacross_post] (place, thread, iteration) => call.signals(Release, ORDERED).run();
        // It tells of the end of a turn only when the next may have begun.
        [__kmpc_end_ordered] (place, thread) => call.waits(Release, ORDERED);
        // An iteration that skipped its ordered section waits for its turn here, and passes it on.
        [
            __kmpc_dispatch_fini_4 __kmpc_dispatch_fini_4u
            __kmpc_dispatch_fini_8 __kmpc_dispatch_fini_8u
        ] (place, thread) => call.signals(Release, ORDERED).waits(Lock, ORDERED);
        // The first of these waits until the helper threads have started.
        [__kmpc_omp_target_task_alloc] (place, thread, flags, size, shared, body, device)
            => helpers::may_start_during(|| call.waits(Other, 0));
    };
    // OMPT reports the waits for dependences from LLVM 13, which also brought this function.
    if runtime.find("__kmpc_error").is_none() {
        stubs.extend(stubs! { call;
            [__kmpc_omp_wait_deps] (place, thread, count, list, unaliased_count, unaliased)
                => call.waits(Tasks, 0);
        });
    }
    redirect_openmp(images, runtime, &stubs)?;
    IS_REDIRECTED.store(true, Ordering::Relaxed);
    Ok(())
}
