//! Finds the OpenMP runtime among the loaded files, and has it report to the recorder.
//!
//! One runtime is followed at a time. The threads of any other show as unrecorded ones.

use super::{events, gomp, kmp, ompt};
use crate::code::redirect::redirect_openmp;
use crate::system::image::{Image, Patch};

fn has_ompt(image: &Image) -> bool {
    image.find("__kmpc_fork_call").is_some()
}

/// A tool that wraps GCC's runtime has no need to define the second function.
fn is_gnu(image: &Image) -> bool {
    image.find("GOMP_parallel").is_some() && image.find("omp_get_place_num").is_some()
}

/// Returns whether there is a runtime. One that was unloaded and loaded again is followed anew.
pub fn attach(images: &[Image]) -> bool {
    // A file that is loaded later is also listed later.
    let Some(runtime) = images.iter().find(|image| has_ompt(image) || is_gnu(image)) else {
        return false;
    };
    let is_redirected = |parallel| !runtime.holds(parallel);
    if runtime.find("GOMP_parallel").is_some_and(is_redirected) {
        return true;
    }
    if !runtime.is_executable() {
        events::set_runtime(runtime.addresses());
    }
    // Where this fails, the warning of unrecorded threads tells the user.
    let _ = if has_ompt(runtime) {
        come_first_among_tools(runtime).and_then(|()| kmp::redirect(images, runtime))
    } else {
        redirect_openmp(images, runtime, &gomp::stubs(runtime))
    };
    true
}

/// A tool in the executable would otherwise come before this library.
fn come_first_among_tools(runtime: &Image) -> std::io::Result<()> {
    let value = ompt::start_tool as *const () as usize;
    let patches = runtime
        .references()
        .filter(|it| it.name == b"ompt_start_tool" && runtime.word_at(it.place) != Some(value))
        .map(|it| Patch {
            place: it.place,
            value,
        });
    // SAFETY: the places are references to a function of this type, and ours is one.
    unsafe { runtime.patch(patches.collect()) }
}
