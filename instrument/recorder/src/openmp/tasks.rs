//! Sees when GCC's runtime runs a task. The runtime writes into a task's data, so only the task's
//! function can be replaced: each gets a runner of its own.

use std::sync::atomic::{AtomicUsize, Ordering};

use critpath_trace::Member;

use super::events::{follow, warn};

/// A function that GCC has made of a region or a task. It takes a pointer to their data. One that
/// copies a task's data takes a second pointer, whose register the others ignore.
pub type Body = unsafe extern "C-unwind" fn(usize, usize);

const SIDE: usize = 32;
const SLOTS: usize = SIDE * SIDE;

/// 0, or the address of a `Body`. A slot is set only once.
static BODIES: [AtomicUsize; SLOTS] = [const { AtomicUsize::new(0) }; SLOTS];

/// # Safety
/// The slot is set, and the pointers are those that the runtime has for that function.
#[inline(never)]
#[unsafe(link_section = "critpath_runners")]
unsafe fn run_task(slot: usize, data: usize, source: usize) {
    follow(Member::begin_task);
    let body = BODIES[slot].load(Ordering::Acquire);
    // SAFETY: the caller's promise.
    unsafe { std::mem::transmute::<usize, Body>(body)(data, source) };
    follow(Member::end_task);
}

unsafe extern "C-unwind" fn runner<const ROW: usize, const COLUMN: usize>(
    data: usize,
    source: usize,
) {
    // SAFETY: the runtime got this in place of the slot's function, and calls it as it would that.
    unsafe { run_task(SIDE * ROW + COLUMN, data, source) }
}

macro_rules! square {
    ($($index:literal)*) => { square!([$($index)*] $($index)*) };
    ($columns:tt $($row:literal)*) => { [$(square!(@ $row $columns)),*] };
    (@ $row:literal [$($column:literal)*]) => { [$(runner::<$row, $column>),*] };
}

static RUNNERS: [[Body; SIDE]; SIDE] = square!(
    0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31
);

/// A function that runs `body` as a task. With no slot left it is `body` itself.
pub fn watched(body: usize) -> usize {
    let holds_body = |&slot: &usize| {
        let own = &BODIES[slot];
        if own.load(Ordering::Acquire) == 0 {
            // If this fails, another thread has just set it.
            let _ = own.compare_exchange(0, body, Ordering::AcqRel, Ordering::Acquire);
        }
        own.load(Ordering::Acquire) == body
    };
    let mut slots = (0..SLOTS).map(|step| (body / 16 + step) % SLOTS);
    match slots.find(holds_body) {
        Some(slot) => RUNNERS[slot / SIDE][slot % SIDE] as usize,
        None => {
            warn("The program has over 1024 kinds of task. The later ones may count as waiting.");
            body
        }
    }
}
