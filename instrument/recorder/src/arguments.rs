//! The arguments of MPI calls, as they travel in registers.

use std::ffi::c_int;

use critpath_interface::Handle;

use crate::query::mpi;
use crate::table::Row;

/// How a function of a [`Row`] runs its operation. The later two return a request in their last argument.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Blocking,
    Posted,
    Persistent,
}

pub struct Function {
    pub name: &'static str,
    pub row: Row,
    pub form: Form,
    /// Its counts are `MPI_Count`s: its symbol ends in `_c`.
    pub has_wide_counts: bool,
    pub arity: usize,
    /// Calls the MPI library's function with `arity` arguments.
    pub forward: unsafe extern "C-unwind" fn(*const usize) -> c_int,
}

/// One call of an MPI function.
pub struct Arguments {
    pub function: &'static Function,
    /// Every argument of a wrapped function is an integer or a pointer, and so travels as one word.
    words: *mut usize,
    /// Where the return address lies on the stack.
    pub return_slot: *const usize,
}

impl Arguments {
    /// # Safety
    /// `words` is a copy of what a program passed to `function`, and outlives the result.
    #[inline]
    pub unsafe fn new(
        function: &'static Function,
        words: *mut usize,
        return_slot: *const usize,
    ) -> Self {
        Self {
            function,
            words,
            return_slot,
        }
    }

    /// Makes the call that the program asked for.
    #[inline]
    pub fn forward(&self) -> c_int {
        // SAFETY: see `new`.
        unsafe { (self.function.forward)(self.words) }
    }

    #[inline]
    pub fn leading<const N: usize>(&self) -> [Word; N] {
        Word(self.words as usize).at(0)
    }

    /// Where MPI puts a new request, or a status.
    #[inline]
    pub fn last(&self) -> Word {
        Word(self.words as usize).at(self.function.arity - 1)
    }

    #[inline]
    pub fn set_last(&self, word: Word) {
        // SAFETY: see `new`.
        unsafe { self.words.add(self.function.arity - 1).write(word.0) };
    }
}

/// An argument of the call in progress.
///
/// Pointers are followed here and nowhere else. That is sound because the table of functions uses each
/// argument only as the type that the MPI standard gives it, and only where the standard makes it significant.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Word(pub usize);

impl Word {
    pub const ONE: Self = Self(1);

    /// The upper half of a register that holds an `int` is arbitrary.
    #[inline]
    pub fn int(self) -> c_int {
        self.0 as c_int
    }

    #[inline]
    pub fn handle(self) -> Handle {
        Word((&raw const self) as usize).handle_at(0)
    }

    /// An element of the array that this points to.
    #[inline]
    pub fn at<T: Copy>(self, index: usize) -> T {
        // SAFETY: see the type.
        unsafe { (self.0 as *const T).add(index).read_unaligned() }
    }

    #[inline]
    pub fn handle_at(self, index: usize) -> Handle {
        Handle(if mpi().constants.handle_bytes == 4 {
            self.at::<u32>(index) as usize
        } else {
            self.at(index)
        })
    }

    #[inline]
    pub fn status_at(self, index: usize) -> Status {
        let constants = &mpi().constants;
        let address = self.0 + index * constants.status_bytes;
        let [source, tag, error] = Word(address + constants.source_offset).at(0);
        Status {
            address,
            source,
            tag,
            error,
        }
    }

    #[inline]
    pub fn is_set(self) -> bool {
        self.at::<c_int>(0) != 0
    }
}

/// A status that the call in progress has filled in.
#[derive(Clone, Copy)]
pub struct Status {
    pub address: usize,
    pub source: c_int,
    pub tag: c_int,
    pub error: c_int,
}
