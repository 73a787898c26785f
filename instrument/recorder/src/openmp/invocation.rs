//! What the stubs for a runtime's entry points share.
//!
//! Every argument is an integer or a pointer, and is taken as a word. Of one that is shorter only
//! the low bits mean anything.

use critpath_trace::Teamwork;

use super::events::{resume, signal, wait};

/// A call of the runtime, which `forward` makes with the `arguments` that it is given.
pub struct Invocation<const N: usize, F> {
    pub arguments: [usize; N],
    pub caller: usize,
    pub forward: F,
}

impl<const N: usize, F: FnOnce([usize; N]) -> usize> Invocation<N, F> {
    #[inline(always)]
    pub fn run(self) -> usize {
        (self.forward)(self.arguments)
    }

    pub fn waits(self, kind: Teamwork, lock: usize) -> usize {
        let has_begun = wait(kind, self.caller, lock);
        let result = self.run();
        if has_begun {
            resume();
        }
        result
    }

    pub fn signals(self, kind: Teamwork, lock: usize) -> Self {
        signal(kind, self.caller, lock);
        self
    }
}

macro_rules! stub {
    ($call:ident, $name:ident, ($($argument:ident),*), $action:expr) => {{
        use std::sync::atomic::{AtomicUsize, Ordering};

        static TARGET: AtomicUsize = AtomicUsize::new(0);

        #[allow(clippy::too_many_arguments, unused_variables)]
        unsafe extern "C-unwind" fn stub($($argument: usize,)* at: f64, stack: f64) -> usize {
            let forward = |[$($argument),*]: [usize; _]| {
                // SAFETY: the stub is reached only once it is aimed at the function of its name,
                // and these are that function's arguments. If it returns nothing, or less than a
                // word, the rest of the register is passed back to a caller that ignores it.
                unsafe {
                    let target: unsafe extern "C-unwind" fn($($argument: usize),*) -> usize =
                        std::mem::transmute(TARGET.load(Ordering::Acquire));
                    target($($argument),*)
                }
            };
            let caller = $crate::system::return_place::ReturnPlace::new(at, stack).address;
            let arguments = [$($argument),*];
            let $call = $crate::openmp::invocation::Invocation { arguments, caller, forward };
            $action
        }

        let entrance = $crate::system::return_place::entrance_of!(stub);
        // SAFETY: the table gives the function's arguments, and every action runs the call once.
        unsafe { $crate::code::redirect::Stub::new(stringify!($name), entrance, &TARGET) }
    }};
}

macro_rules! stubs {
    ($call:ident; $([$($name:ident)*] $arguments:tt => $action:expr;)*) => {
        vec![$($($crate::openmp::invocation::stub!($call, $name, $arguments, $action),)*)*]
    };
}

pub(super) use {stub, stubs};
