//! The arguments of MPI calls, as they travel in registers.

use std::cell::Cell;
use std::ffi::c_int;

use critpath_interface::Handle;

use super::query::mpi;
use super::table::Row;
use crate::system::return_place::ReturnPlace;

/// How a function of a [`Row`] runs its operation. The later two return a request in their last
/// argument.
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
    /// Calls the MPI library's function with an array of its arguments.
    pub forward: unsafe extern "C-unwind" fn(*const usize) -> c_int,
}

/// One call of an MPI function.
pub struct Arguments<'a> {
    pub function: &'static Function,
    /// Every argument of a wrapped function is an integer or a pointer, and so travels as one word.
    words: &'a [Cell<usize>],
    caller: ReturnPlace,
}

impl<'a> Arguments<'a> {
    /// # Safety
    /// `words` is a copy of all that a program has passed to `function`, in the call that returns
    /// to `caller`. The result is dropped before that call returns.
    #[inline]
    pub unsafe fn new(
        function: &'static Function,
        words: &'a mut [usize],
        caller: ReturnPlace,
    ) -> Self {
        let words = Cell::from_mut(words).as_slice_of_cells();
        Self {
            function,
            words,
            caller,
        }
    }

    #[inline]
    pub fn caller(&self) -> ReturnPlace {
        self.caller
    }

    /// Makes the call that the program asked for.
    #[inline]
    pub fn forward(&self) -> c_int {
        // SAFETY: the words are the program's arguments, apart from what `set_statuses` allows.
        unsafe { (self.function.forward)(self.words.as_ptr().cast()) }
    }

    #[inline]
    pub fn leading<const N: usize>(&self) -> [Word; N] {
        std::array::from_fn(|index| Word(self.words.get(index).map_or(0, Cell::get)))
    }

    /// Where MPI puts a new request, or a status.
    #[inline]
    pub fn last(&self) -> Word {
        Word(self.words.last().map_or(0, Cell::get))
    }

    /// # Safety
    /// The last argument is for statuses, and `address` has room for them until the call returns.
    #[inline]
    pub unsafe fn set_statuses(&self, address: usize) {
        if let Some(last) = self.words.last() {
            last.set(address);
        }
    }
}

/// An argument of the call in progress.
///
/// The program's pointers are followed in this type alone, and it cannot check them. Its methods
/// are not marked `unsafe` so that the table of functions stays a table. Whoever uses them in this
/// folder keeps one rule instead: follow an argument only as the type that the MPI standard gives
/// it, where the standard makes it significant, and within the count that goes with it.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Word(pub(super) usize);

impl Word {
    pub(super) const ONE: Self = Self(1);

    /// The upper half of a register that holds an `int` is arbitrary.
    #[inline]
    pub fn int(self) -> c_int {
        self.0 as c_int
    }

    #[inline]
    pub fn address(self) -> usize {
        self.0
    }

    #[inline]
    pub(super) fn handle(self) -> Handle {
        if mpi().constants.handle_bytes == 4 {
            Handle(self.0 as u32 as usize)
        } else {
            Handle(self.0)
        }
    }

    /// An element of the array that this points to.
    #[inline]
    pub(super) fn at<T: Copy>(self, index: usize) -> T {
        // SAFETY: by the type's rule, this is memory that the program has told MPI to use. A
        // pointer that is wild would fault in MPI too. `T` is always made of integers.
        unsafe { (self.0 as *const T).add(index).read_unaligned() }
    }

    #[inline]
    pub(super) fn handle_at(self, index: usize) -> Handle {
        if mpi().constants.handle_bytes == 4 {
            Handle(self.at::<u32>(index) as usize)
        } else {
            Handle(self.at(index))
        }
    }

    #[inline]
    pub(super) fn status_at(self, index: usize) -> Status {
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
    pub(super) fn is_set(self) -> bool {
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
