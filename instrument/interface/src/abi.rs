//! The three binary interfaces of MPI, as data. A test compares them with the header of each MPI.

use std::ffi::c_int;

use crate::Handle;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Abi {
    OpenMpi,
    /// Also Intel MPI, MVAPICH and Cray MPICH.
    Mpich,
    /// Version 1 of the ABI that MPI 5.0 defines.
    Standard,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Constants {
    /// Of every handle but a file's, which is always a pointer.
    pub handle_bytes: usize,
    pub status_bytes: usize,
    /// Where a status has its source. The tag and the error follow.
    pub source_offset: usize,
    /// Both `MPI_STATUS_IGNORE` and `MPI_STATUSES_IGNORE`.
    pub status_ignore: usize,
    pub any_source: c_int,
    pub any_tag: c_int,
    pub proc_null: c_int,
    pub root: c_int,
    pub cart: c_int,
    pub graph: c_int,
    pub dist_graph: c_int,
    pub thread_funneled: c_int,
    pub thread_multiple: c_int,
    pub err_truncate: c_int,
    pub err_in_status: c_int,
    pub err_pending: c_int,
}

#[derive(Clone, Copy, Debug)]
pub struct Handles {
    pub world: Handle,
    pub own: Handle,
    pub no_communicator: Handle,
    pub no_request: Handle,
    pub byte: Handle,
}

const OPEN_MPI: Constants = Constants {
    handle_bytes: 8,
    status_bytes: 24,
    source_offset: 0,
    status_ignore: 0,
    any_source: -1,
    any_tag: -1,
    proc_null: -2,
    root: -4,
    cart: 1,
    graph: 2,
    dist_graph: 3,
    thread_funneled: 1,
    thread_multiple: 3,
    err_truncate: 15,
    err_in_status: 18,
    err_pending: 19,
};

const MPICH: Constants = Constants {
    handle_bytes: 4,
    status_bytes: 20,
    source_offset: 8,
    status_ignore: 1,
    any_source: -2,
    any_tag: -1,
    proc_null: -1,
    root: -3,
    cart: 2,
    graph: 1,
    dist_graph: 3,
    thread_funneled: 1,
    thread_multiple: 3,
    err_truncate: 14,
    err_in_status: 17,
    err_pending: 18,
};

const STANDARD: Constants = Constants {
    handle_bytes: 8,
    status_bytes: 32,
    source_offset: 0,
    status_ignore: 0,
    any_source: -1,
    any_tag: -2,
    proc_null: -3,
    root: -4,
    cart: 211,
    graph: 212,
    dist_graph: 213,
    thread_funneled: 1024,
    thread_multiple: 4096,
    err_truncate: 15,
    err_in_status: 19,
    err_pending: 18,
};

impl Abi {
    /// The symbols by which [`Self::of`] knows each ABI. Programs built for the ABI refer to them.
    pub const MARKS: [&str; 3] = ["ompi_mpi_comm_world", "MPIR_Dup_fn", "PMPI_Abi_get_version"];

    /// The ABI of the library in which `find` looks symbols up. MPI need not have started.
    ///
    /// # Safety
    /// `find` returns the addresses of the symbols of one initialised library.
    pub unsafe fn of(find: &impl Fn(&str) -> Option<usize>) -> Option<Self> {
        let [open_mpi, mpich, version] = Self::MARKS.map(find);
        let (mut major, mut minor) = (-1, -1);
        if let Some(version) = version {
            // SAFETY: the standard fixes this function's type, and lets it be called at any time.
            unsafe {
                let version: extern "C" fn(*mut c_int, *mut c_int) -> c_int =
                    std::mem::transmute(version);
                version(&mut major, &mut minor);
            }
        }
        match major {
            // Drafts of the standard had other constants, and not yet this function.
            1 => find("PMPI_Comm_toint").map(|_| Self::Standard),
            0.. => None,
            _ => open_mpi
                .map(|_| Self::OpenMpi)
                .or(mpich.map(|_| Self::Mpich)),
        }
    }

    pub fn constants(self) -> Constants {
        match self {
            Self::OpenMpi => OPEN_MPI,
            Self::Mpich => MPICH,
            Self::Standard => STANDARD,
        }
    }

    /// Open MPI's handles are the addresses of objects, which `find` looks up.
    pub fn handles(self, find: &impl Fn(&str) -> Option<usize>) -> Option<Handles> {
        const OBJECTS: [&str; 5] = [
            "ompi_mpi_comm_world",
            "ompi_mpi_comm_self",
            "ompi_mpi_comm_null",
            "ompi_request_null",
            "ompi_mpi_byte",
        ];
        let [world, own, no_communicator, no_request, byte] = match self {
            Self::OpenMpi => OBJECTS
                .into_iter()
                .map(find)
                .collect::<Option<Vec<_>>>()?
                .try_into()
                .ok()?,
            Self::Mpich => [
                0x4400_0000,
                0x4400_0001,
                0x0400_0000,
                0x2c00_0000,
                0x4c00_010d,
            ],
            Self::Standard => [0x101, 0x102, 0x100, 0x180, 0x247],
        }
        .map(Handle);
        Some(Handles {
            world,
            own,
            no_communicator,
            no_request,
            byte,
        })
    }
}
