//! What the recorder needs to know of MPI, taken from rsmpi. So it serves any MPI that rsmpi does.

use std::ffi::c_int;
use std::mem::offset_of;

use critpath_interface::{Constants, Handle, Handles, Mpi, StatusBytes, with_function_names};
use critpath_recorder::{Exchange, Library};
use mpi::ffi::{self, MPI_Comm, MPI_Status};
use mpi::topology::SimpleCommunicator;
use mpi::traits::*;

// What the recorder takes for granted in every MPI.
const _: () = {
    let source = offset_of!(MPI_Status, MPI_SOURCE);
    assert!(offset_of!(MPI_Status, MPI_TAG) == source + size_of::<c_int>());
    assert!(offset_of!(MPI_Status, MPI_ERROR) == source + 2 * size_of::<c_int>());
    assert!(size_of::<MPI_Status>() <= size_of::<StatusBytes>());
    assert!(size_of::<ffi::MPI_File>() == size_of::<usize>());
    assert!(size_of::<ffi::MPI_Request>() == size_of::<MPI_Comm>());
    assert!(size_of::<ffi::MPI_Datatype>() == size_of::<MPI_Comm>());
    assert!(size_of::<ffi::MPI_Message>() == size_of::<MPI_Comm>());
    assert!(size_of::<ffi::MPI_Win>() == size_of::<MPI_Comm>());
};

pub fn find() -> Option<Library> {
    // SAFETY: the constants, the handles and the functions are all of the MPI that is linked.
    let mpi = unsafe { Mpi::from_parts(constants(), handles(), address_of) }?;
    Some(Library { mpi, connect })
}

#[allow(clippy::unnecessary_cast, reason = "their types differ between MPIs")]
fn constants() -> Constants {
    // SAFETY: rsmpi defines these as constants.
    unsafe {
        Constants {
            handle_bytes: size_of::<MPI_Comm>(),
            status_bytes: size_of::<MPI_Status>(),
            source_offset: offset_of!(MPI_Status, MPI_SOURCE),
            status_ignore: ffi::RSMPI_STATUS_IGNORE as usize,
            any_source: ffi::RSMPI_ANY_SOURCE,
            any_tag: ffi::RSMPI_ANY_TAG,
            proc_null: ffi::RSMPI_PROC_NULL,
            root: ffi::MPI_ROOT as c_int,
            cart: ffi::RSMPI_CART,
            graph: ffi::RSMPI_GRAPH,
            dist_graph: ffi::RSMPI_DIST_GRAPH,
            thread_funneled: ffi::RSMPI_THREAD_FUNNELED,
            thread_multiple: ffi::RSMPI_THREAD_MULTIPLE,
            err_truncate: ffi::MPI_ERR_TRUNCATE as c_int,
            err_in_status: ffi::MPI_ERR_IN_STATUS as c_int,
            err_pending: ffi::MPI_ERR_PENDING as c_int,
        }
    }
}

/// An MPI's handles are either integers or pointers.
trait Bits {
    fn handle(self) -> Handle;
}

impl Bits for c_int {
    fn handle(self) -> Handle {
        Handle(self as u32 as usize)
    }
}

impl Bits for u32 {
    fn handle(self) -> Handle {
        Handle(self as usize)
    }
}

impl<T> Bits for *mut T {
    fn handle(self) -> Handle {
        Handle(self as usize)
    }
}

fn handles() -> Handles {
    // SAFETY: rsmpi defines these as constants.
    unsafe {
        Handles {
            world: ffi::RSMPI_COMM_WORLD.0.handle(),
            own: ffi::RSMPI_COMM_SELF.0.handle(),
            no_communicator: ffi::RSMPI_COMM_NULL.0.handle(),
            no_request: ffi::RSMPI_REQUEST_NULL.0.handle(),
            byte: ffi::RSMPI_UINT8_T.0.handle(),
        }
    }
}

macro_rules! address_of {
    ($($name:ident($($argument:ident),*);)*) => {
        /// That of a function which the recorder calls, such as `PMPI_Comm_rank`.
        fn address_of(symbol: &str) -> Option<usize> {
            $(if symbol == concat!("PMPI_", stringify!($name)) {
                unsafe extern "C" {
                    #[link_name = concat!("PMPI_", stringify!($name))]
                    fn $name();
                }
                return Some($name as *const () as usize);
            })*
            None
        }
    };
}
with_function_names!(address_of);

pub fn has_started() -> bool {
    mpi::environment::is_initialized()
}

fn connect() -> Box<dyn Exchange> {
    Box::new(Duplicate(SimpleCommunicator::world().duplicate()))
}

struct Duplicate(SimpleCommunicator);

// SAFETY: a handle is valid on every thread, and this one is used only in `MPI_Init` and
// `MPI_Finalize`, which the standard has the same thread call.
unsafe impl Send for Duplicate {}

impl Exchange for Duplicate {
    fn gather(&self, own: u32) -> Vec<u32> {
        let mut all = vec![0; self.0.size() as usize];
        self.0.all_gather_into(&own, &mut all[..]);
        all
    }

    fn send(&self, peer: u32, value: i64) {
        self.0.process_at_rank(peer as c_int).send(&value);
    }

    fn receive(&self, peer: u32) -> i64 {
        let (value, _status) = self.0.process_at_rank(peer as c_int).receive();
        value
    }

    fn barrier(&self) {
        self.0.barrier();
    }

    fn make_progress(&self) {
        self.0.any_process().immediate_probe();
    }
}
