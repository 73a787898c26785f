//! A tool for OMPT, the interface of LLVM's and Intel's OpenMP runtimes. The numbers are those of OpenMP 5.0, chapter 4.
//!
//! A runtime takes one tool. So this one starts any other that is in the global scope or in
//! `OMP_TOOL_LIBRARIES`, passes it every event, and leaves it the data that the runtime keeps for tools.

use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char, c_int, c_uint};
use std::mem::{ManuallyDrop, transmute};
use std::os::unix::ffi::OsStringExt;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize, Ordering};

use critpath_trace::{Member, Teamwork};

use super::events::{begin, follow, fork, resume, signal, wait};
use crate::fault::{self, Place};

type Lookup = unsafe extern "C" fn(*const c_char) -> usize;
type SetCallback = unsafe extern "C" fn(c_int, usize) -> c_int;
type Start = unsafe extern "C" fn(c_uint, *const c_char) -> *mut Tool;
/// No callback here has more arguments, and all are integers or pointers.
type Callback = extern "C" fn(usize, usize, usize, usize, usize, usize);

#[repr(C)]
pub struct Tool {
    initialize: unsafe extern "C" fn(Lookup, c_int, *mut u64) -> c_int,
    finalize: Option<unsafe extern "C" fn(*mut u64)>,
    data: AtomicU64,
}

const PARALLEL_BEGIN: usize = 3;
const PARALLEL_END: usize = 4;
const TASK_CREATE: usize = 5;
const TASK_SCHEDULE: usize = 6;
const IMPLICIT_TASK: usize = 7;
const SYNC_REGION_WAIT: usize = 16;
const MUTEX_RELEASED: usize = 17;
const MUTEX_ACQUIRE: usize = 26;
const MUTEX_ACQUIRED: usize = 27;
const NEST_LOCK: usize = 28;

macro_rules! callbacks {
    ($($event:ident)*) => { [$(($event, callback::<$event> as Callback)),*] };
}
const CALLBACKS: [(usize, Callback); 10] = callbacks!(
    PARALLEL_BEGIN PARALLEL_END TASK_CREATE TASK_SCHEDULE IMPLICIT_TASK SYNC_REGION_WAIT MUTEX_RELEASED MUTEX_ACQUIRE
    MUTEX_ACQUIRED NEST_LOCK
);

static OWN: Tool = Tool {
    initialize,
    finalize: Some(finalize),
    data: AtomicU64::new(0),
};
static HAS_STARTED: AtomicBool = AtomicBool::new(false);
static OTHER: AtomicPtr<Tool> = AtomicPtr::new(std::ptr::null_mut());
static OTHERS_CALLBACKS: [AtomicUsize; 64] = [const { AtomicUsize::new(0) }; 64];
static RUNTIMES_LOOKUP: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// The tasks that this thread left to run others.
    static SUSPENDED: ManuallyDrop<RefCell<Vec<usize>>> = const { ManuallyDrop::new(RefCell::new(Vec::new())) };
}

extern "C" fn callback<const EVENT: usize>(
    a: usize,
    b: usize,
    c: usize,
    d: usize,
    e: usize,
    f: usize,
) {
    observe(EVENT, [a, b, c, d, e, f]);
    // SAFETY: this is null, or what the other tool registered for the event. If that takes fewer
    // arguments, it ignores the registers of the rest, as this function does with the runtime's.
    let other = unsafe {
        transmute::<usize, Option<Callback>>(OTHERS_CALLBACKS[EVENT].load(Ordering::Relaxed))
    };
    other.inspect(|other| other(a, b, c, d, e, f));
}

#[inline(always)]
fn observe(event: usize, arguments: [usize; 6]) {
    const BEGINS: u32 = 1;
    const IS_INITIAL_TASK: usize = 1;
    const WAITS_FOR_TASKS: [u32; 2] = [5, 6];
    const ONLY_TRIES: [u32; 2] = [2, 4];
    match (event, arguments) {
        (PARALLEL_BEGIN, [.., caller]) => fork(caller),
        (PARALLEL_END, _) => follow(Member::join),
        (IMPLICIT_TASK, [end, team, .., flags])
            if end as u32 == BEGINS && flags & IS_INITIAL_TASK == 0 =>
        {
            begin(team)
        }
        (SYNC_REGION_WAIT, [kind, end, _, _, caller, _]) if end as u32 == BEGINS => {
            wait(
                if WAITS_FOR_TASKS.contains(&(kind as u32)) {
                    Teamwork::Tasks
                } else {
                    Teamwork::Barrier
                },
                caller,
                0,
            );
        }
        // The barrier that ends a region has no team left, and a worker reports its end only at the next region.
        (SYNC_REGION_WAIT, [_, _, 1..=usize::MAX, ..]) | (MUTEX_ACQUIRED | NEST_LOCK, _) => {
            resume()
        }
        (MUTEX_ACQUIRE, [kind, _, _, lock, caller, _]) if !ONLY_TRIES.contains(&(kind as u32)) => {
            wait(Teamwork::Lock, caller, lock);
        }
        (MUTEX_RELEASED, [_, lock, caller, ..]) => signal(Teamwork::Release, caller, lock),
        (TASK_CREATE, [.., caller]) => signal(Teamwork::Spawn, caller, 0),
        (TASK_SCHEDULE, [prior, _, next, ..]) if next != 0 => {
            fault::guard(Place::OpenMp, || switch_task(prior, next));
        }
        _ => {}
    }
}

fn switch_task(prior: usize, next: usize) {
    let returns = SUSPENDED.with(|suspended| {
        let mut suspended = suspended.try_borrow_mut().ok()?;
        let returns = suspended.pop_if(|last| *last == next).is_some();
        suspended.extend((!returns).then_some(prior));
        Some(returns)
    });
    returns.inspect(|&returns| {
        follow(if returns {
            Member::end_task
        } else {
            Member::begin_task
        })
    });
}

/// # Safety
/// For an OpenMP runtime to call. The address of the exported name may be another tool's.
pub unsafe extern "C" fn start_tool(version: c_uint, runtime: *const c_char) -> *mut Tool {
    // SAFETY: the library is a handle of the loader's, and the standard gives this symbol its type.
    let start = |library| unsafe {
        let start = transmute::<*mut libc::c_void, Option<Start>>(libc::dlsym(
            library,
            c"ompt_start_tool".as_ptr(),
        ))?;
        Some(start(version, runtime)).filter(|tool| !tool.is_null())
    };
    // The search below, or a tool that passes the call on, comes back here.
    if HAS_STARTED.swap(true, Ordering::Relaxed) {
        return start(libc::RTLD_NEXT).unwrap_or_default();
    }
    let listed = std::env::var_os("OMP_TOOL_LIBRARIES")
        .unwrap_or_default()
        .into_vec();
    let paths = listed
        .split(|&byte| byte == b':')
        .filter(|path| !path.is_empty())
        .flat_map(CString::new);
    // SAFETY: the user named these libraries for the runtime to load.
    let libraries = paths
        .map(|path| unsafe { libc::dlopen(path.as_ptr(), libc::RTLD_LAZY) })
        .filter(|it| !it.is_null());
    OTHER.store(
        [libc::RTLD_DEFAULT]
            .into_iter()
            .chain(libraries)
            .find_map(start)
            .unwrap_or_default(),
        Ordering::Relaxed,
    );
    (&raw const OWN).cast_mut()
}

/// # Safety
/// The runtime has called `initialize`.
unsafe fn register(event: usize, callback: usize) -> c_int {
    // SAFETY: the caller's promise, and the standard's types.
    unsafe {
        let lookup = transmute::<usize, Lookup>(RUNTIMES_LOOKUP.load(Ordering::Relaxed));
        transmute::<usize, Option<SetCallback>>(lookup(c"ompt_set_callback".as_ptr()))
            .map_or(0, |set| set(event as c_int, callback))
    }
}

unsafe extern "C" fn set_others_callback(event: c_int, callback: usize) -> c_int {
    OTHERS_CALLBACKS
        .get(event as usize)
        .inspect(|slot| slot.store(callback, Ordering::Relaxed));
    let own = CALLBACKS.iter().find(|own| own.0 == event as usize);
    // SAFETY: the other tool has this function from within `initialize`.
    unsafe { register(event as usize, own.map_or(callback, |own| own.1 as usize)) }
}

unsafe extern "C" fn lookup_for_other(name: *const c_char) -> usize {
    // SAFETY: the name is a string, and the runtime's function is stored before this one is handed out.
    unsafe {
        if CStr::from_ptr(name) == c"ompt_set_callback" {
            return set_others_callback as SetCallback as usize;
        }
        transmute::<usize, Lookup>(RUNTIMES_LOOKUP.load(Ordering::Relaxed))(name)
    }
}

unsafe extern "C" fn initialize(lookup: Lookup, device: c_int, _data: *mut u64) -> c_int {
    RUNTIMES_LOOKUP.store(lookup as usize, Ordering::Relaxed);
    // SAFETY: the other tool is null, or stays valid until it is finalised, as the standard asks.
    // The runtime's function for `register` was stored just above.
    unsafe {
        let other = OTHER.load(Ordering::Relaxed).as_ref();
        if other.is_some_and(|other| {
            (other.initialize)(lookup_for_other, device, other.data.as_ptr()) == 0
        }) {
            OTHER.store(std::ptr::null_mut(), Ordering::Relaxed);
            let registered = (0..)
                .zip(&OTHERS_CALLBACKS)
                .filter(|(_, slot)| slot.load(Ordering::Relaxed) != 0);
            registered.for_each(|(event, _)| _ = set_others_callback(event, 0));
        }
        CALLBACKS
            .into_iter()
            .for_each(|(event, callback)| _ = register(event, callback as usize));
    }
    1
}

unsafe extern "C" fn finalize(_data: *mut u64) {
    // SAFETY: the other tool is null, or stays valid until it is finalised, which happens here.
    unsafe {
        if let Some(Tool {
            finalize: Some(finalize),
            data,
            ..
        }) = OTHER.swap(std::ptr::null_mut(), Ordering::Relaxed).as_ref()
        {
            finalize(data.as_ptr());
        }
    }
    // The runtime may be loaded again.
    for callback in &OTHERS_CALLBACKS {
        callback.store(0, Ordering::Relaxed);
    }
    HAS_STARTED.store(false, Ordering::Relaxed);
}
