//! Calls into an MPI library that was not linked, whatever its ABI.
//!
//! Every argument is an integer or a pointer, and so travels as one word. A function reads only the lower half
//! of a word that holds an `int`, and on a little-endian machine writes only that half of a word's memory.

use std::ffi::c_int;

use crate::{Abi, Constants, Handles};

pub const SUCCESS: c_int = 0;

/// Room for a status of any ABI.
pub type StatusBytes = [u64; 4];

/// A communicator, datatype, request or the like. Where that is an `int`, the upper half is zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub struct Handle(pub usize);

/// What can be an argument.
pub trait Word {
    fn word(self) -> usize;
}

macro_rules! words {
    ($([$($generic:tt)*] $type:ty: $value:ident => $word:expr;)*) => {$(
        impl<$($generic)*> Word for $type {
            #[inline]
            fn word(self) -> usize {
                let $value = self;
                $word
            }
        }
    )*};
}

words! {
    [] usize: value => value;
    [] c_int: value => value as usize;
    [] Handle: handle => handle.0;
    [T: ?Sized] &T: value => std::ptr::from_ref(value).cast::<u8>() as usize;
    [T] *mut T: value => value as usize;
    [T: ?Sized] &mut T: value => std::ptr::from_mut(value).cast::<u8>() as usize;
}

macro_rules! functions {
    ($($name:ident($($argument:ident),*);)*) => {
        /// The `PMPI_` functions that critpath calls, all of MPI 3.0 or older.
        #[allow(non_snake_case)]
        pub struct Functions {
            $($name: usize,)*
        }

        #[allow(non_snake_case, clippy::too_many_arguments)]
        impl Functions {
            fn find(find: &impl Fn(&str) -> Option<usize>) -> Option<Self> {
                Some(Self { $($name: find(concat!("PMPI_", stringify!($name)))?,)* })
            }

            $(
                /// # Safety
                /// The arguments are as the MPI standard requires.
                #[inline]
                pub unsafe fn $name(&self, $($argument: impl Word),*) -> c_int {
                    // SAFETY: the address is that of this function.
                    unsafe {
                        let function: unsafe extern "C" fn($($argument: usize),*) -> c_int =
                            std::mem::transmute(self.$name);
                        function($($argument.word()),*)
                    }
                }
            )*
        }
    };
}

/// Passes the functions that critpath calls, with their arguments, to the macro `$emit`.
#[macro_export]
macro_rules! with_function_names {
    ($emit:ident) => {
        $emit! {
            Init_thread(argc, argv, required, provided);
            Initialized(flag);
            Query_thread(provided);
            Finalize();
            Error_class(code, class);
            Type_size_x(datatype, size);
            Send(buffer, count, datatype, peer, tag, communicator);
            Recv(buffer, count, datatype, peer, tag, communicator, status);
            Iprobe(peer, tag, communicator, flag, status);
            Test(request, flag, status);
            Test_cancelled(status, flag);
            Request_get_status(request, flag, status);
            Barrier(communicator);
            Allgather(out, count, datatype, into, received, received_type, communicator);
            Ialltoall(out, count, datatype, into, received, received_type, communicator, request);
            Ialltoallv(out, counts, offsets, datatype, into, received, at, received_type, communicator, request);
            Comm_rank(communicator, rank);
            Comm_size(communicator, size);
            Comm_dup(communicator, new);
            Comm_free(communicator);
            Comm_group(communicator, group);
            Comm_remote_group(communicator, group);
            Comm_test_inter(communicator, flag);
            Comm_create_keyval(copy, delete, key, state);
            Comm_set_attr(communicator, key, value);
            Comm_free_keyval(key);
            Group_size(group, size);
            Group_translate_ranks(from, count, ranks, to, translated);
            Group_free(group);
            Topo_test(communicator, topology);
            Cartdim_get(communicator, dimensions);
            Cart_shift(communicator, dimension, distance, below, above);
            Graph_neighbors_count(communicator, rank, count);
            Graph_neighbors(communicator, rank, most, ranks);
            Dist_graph_neighbors_count(communicator, sources, destinations, is_weighted);
            Dist_graph_neighbors(communicator, ins, sources, in_weights, outs, destinations, out_weights);
        }
    };
}
with_function_names!(functions);

pub struct Mpi {
    pub constants: Constants,
    pub handles: Handles,
    pub functions: Functions,
}

impl Mpi {
    /// `None` if the library is no MPI of a known ABI.
    ///
    /// # Safety
    /// `find` returns the addresses of the symbols of one initialised library, which stays loaded.
    pub unsafe fn new(find: impl Fn(&str) -> Option<usize>) -> Option<Self> {
        // SAFETY: the caller's promise.
        let abi = unsafe { Abi::of(&find) }?;
        let handles = abi.handles(&find)?;
        // SAFETY: the constants and the handles are those of the library's ABI.
        unsafe { Self::from_parts(abi.constants(), handles, find) }
    }

    /// `None` if the library lacks a function.
    ///
    /// # Safety
    /// As for [`Self::new`], and the constants and handles are that library's.
    pub unsafe fn from_parts(
        constants: Constants,
        handles: Handles,
        find: impl Fn(&str) -> Option<usize>,
    ) -> Option<Self> {
        Some(Self {
            constants,
            handles,
            functions: Functions::find(&find)?,
        })
    }
}

/// Calls an MPI function whose last argument receives the answer, and returns that.
///
/// As `unsafe` as the function: the other arguments must be as the MPI standard requires.
#[macro_export]
macro_rules! ask {
    ($mpi:expr, $function:ident($($argument:expr),*)) => {{
        let mut answer = Default::default();
        // SAFETY: the user of the macro answers for the arguments, and any bits are a valid answer.
        #[allow(clippy::macro_metavars_in_unsafe)]
        unsafe { $mpi.functions.$function($($argument,)* &mut answer) };
        answer
    }};
}
