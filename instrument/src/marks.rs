//! Regions, tasks and simulation events.

use std::marker::PhantomData;
use std::time::Duration;

struct Recorder {
    mark: unsafe extern "C" fn(u32, *const u8, usize),
    event: unsafe extern "C" fn(u64, u32, f64, u64, *const u64),
    rollback: unsafe extern "C" fn(u64),
}

/// The linked one, which passes marks on if a preloaded one does the recording.
#[cfg(records)]
fn recorder() -> Option<&'static Recorder> {
    unsafe extern "C" {
        fn critpath_mark_v1(kind: u32, name: *const u8, length: usize);
        fn critpath_event_v1(id: u64, process: u32, time: f64, service: u64, cause: *const u64);
        fn critpath_rollback_v1(id: u64);
    }
    Some(&Recorder {
        mark: critpath_mark_v1,
        event: critpath_event_v1,
        rollback: critpath_rollback_v1,
    })
}

/// The preloaded one.
#[cfg(not(records))]
fn recorder() -> Option<&'static Recorder> {
    use std::ffi::{CStr, c_char, c_void};
    use std::sync::OnceLock;

    /// # Safety
    /// `F` is the type of the function called `name`.
    unsafe fn find<F>(name: &CStr) -> Option<F> {
        unsafe extern "C" {
            fn dlsym(library: *mut c_void, name: *const c_char) -> *mut c_void;
        }
        // SAFETY: on Linux, a null library means the whole process.
        unsafe {
            let address =
                cfg!(target_os = "linux").then(|| dlsym(std::ptr::null_mut(), name.as_ptr()));
            address
                .filter(|address| !address.is_null())
                .map(|address| std::mem::transmute_copy(&address))
        }
    }
    static RECORDER: OnceLock<Option<Recorder>> = OnceLock::new();
    // SAFETY: the types of these symbols never change.
    let look_up = || unsafe {
        let (mark, event) = (find(c"critpath_mark_v1")?, find(c"critpath_event_v1")?);
        Some(Recorder {
            mark,
            event,
            rollback: find(c"critpath_rollback_v1")?,
        })
    };
    RECORDER.get_or_init(look_up).as_ref()
}

const BEGIN_REGION: u32 = 0;
const BEGIN_TASK: u32 = 2;

fn mark(kind: u32, name: &str) {
    // SAFETY: the pointer and the length are those of a string.
    recorder().inspect(|recorder| unsafe { (recorder.mark)(kind, name.as_ptr(), name.len()) });
}

/// An open region or task. It ends when this is dropped, on the thread that began it.
#[derive(Debug)]
#[must_use = "the region or task ends when this is dropped"]
pub struct Marked<'a> {
    name: &'a str,
    begin: u32,
    not_send: PhantomData<*const ()>,
}

impl<'a> Marked<'a> {
    fn begin(begin: u32, name: &'a str) -> Self {
        mark(begin, name);
        Self {
            name,
            begin,
            not_send: PhantomData,
        }
    }
}

impl Drop for Marked<'_> {
    fn drop(&mut self) {
        mark(self.begin + 1, self.name);
    }
}

/// Begins a named part of the program, by which reports divide its work. Regions nest.
pub fn region(name: &str) -> Marked<'_> {
    Marked::begin(BEGIN_REGION, name)
}

/// Begins a piece of work that could run on any rank. Predictions use the times of tasks.
pub fn task(name: &str) -> Marked<'_> {
    Marked::begin(BEGIN_TASK, name)
}

/// An event that a discrete-event simulation has executed.
///
/// ```
/// use std::time::Duration;
/// use critpath_instrument::{Event, roll_back};
///
/// Event::new(8, 2, 0.75, Duration::from_micros(3)).caused_by(5).record();
/// roll_back(8);
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use = "an event counts only once it is recorded"]
pub struct Event {
    id: u64,
    process: u32,
    virtual_time: f64,
    service: Duration,
    cause: Option<u64>,
}

impl Event {
    /// An event of the logical process `process` that took `service` to execute. No other event of the run that
    /// stays may have the same `id`.
    pub fn new(id: u64, process: u32, virtual_time: f64, service: Duration) -> Self {
        Self {
            id,
            process,
            virtual_time,
            service,
            cause: None,
        }
    }

    /// Names the event, of any rank, that scheduled this one.
    pub fn caused_by(self, id: u64) -> Self {
        Self {
            cause: Some(id),
            ..self
        }
    }

    /// Adds the event to the trace.
    pub fn record(self) {
        let Some(recorder) = recorder() else { return };
        let service = self.service.as_nanos().try_into().unwrap_or(u64::MAX);
        let cause = self
            .cause
            .as_ref()
            .map_or(std::ptr::null(), std::ptr::from_ref);
        // SAFETY: the pointer is null or to an id.
        unsafe { (recorder.event)(self.id, self.process, self.virtual_time, service, cause) };
    }
}

/// Withdraws the event that this rank last recorded with `id`. The id may then be used again.
pub fn roll_back(id: u64) {
    // SAFETY: the function takes a number.
    recorder().inspect(|recorder| unsafe { (recorder.rollback)(id) });
}
