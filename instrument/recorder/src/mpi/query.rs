//! Local questions to MPI.
//!
//! Every handle that comes here is a predefined one, or one that MPI has accepted or returned in
//! the call in progress. Every status is one that this call has filled in. MPI's handles cannot
//! be checked, so this is a rule for the callers, as that of `Word` is.
//!
//! One case is not covered: a thread may free a datatype while another's send is still using it.
//! Asking before the call would instead raise the error of a wrong datatype in the wrong function.

use std::ffi::c_int;
use std::sync::OnceLock;

use critpath_interface::{Handle, Mpi, StatusBytes, ask};

use crate::system::Uncancellable;

static MPI: OnceLock<Mpi> = OnceLock::new();

/// Takes the MPI that the program is starting.
pub fn set_mpi(mpi: Mpi) {
    MPI.get_or_init(|| mpi);
}

#[inline]
pub fn mpi() -> &'static Mpi {
    MPI.get()
        .expect("calls are looked at only once their MPI is known")
}

pub fn world() -> Handle {
    mpi().handles.world
}

pub fn world_rank() -> u32 {
    rank(world()) as u32
}

pub fn world_size() -> u32 {
    let size: c_int = ask!(mpi(), Comm_size(world()));
    size as u32
}

/// A stand-in for MPI that comes first in the process may have answered `MPI_Init`.
pub fn has_started() -> bool {
    let flag: c_int = ask!(mpi(), Initialized());
    flag != 0
}

pub fn allows_concurrent_calls() -> bool {
    let level: c_int = ask!(mpi(), Query_thread());
    level == mpi().constants.thread_multiple
}

pub(super) fn rank(communicator: Handle) -> c_int {
    ask!(mpi(), Comm_rank(communicator))
}

/// With no elements, the datatype may be null.
#[inline]
pub(super) fn bytes(count: i64, datatype: Handle) -> u64 {
    if count <= 0 {
        0
    } else {
        count
            .saturating_mul(ask!(mpi(), Type_size_x(datatype)))
            .max(0) as u64
    }
}

/// Takes the address of a status.
pub(super) fn was_cancelled(status: usize) -> bool {
    let cancelled: c_int = ask!(mpi(), Test_cancelled(status));
    cancelled != 0
}

pub(super) fn is_cancelled(request: Handle) -> bool {
    // MPI makes progress in this call, and so may poll its sockets.
    let _uncancellable = Uncancellable::new();
    let mut is_complete: c_int = 0;
    let status: StatusBytes = ask!(mpi(), Request_get_status(request, &mut is_complete));
    is_complete != 0 && was_cancelled(status.as_ptr() as usize)
}

/// A receive that fails in these ways has still taken its message.
pub(super) fn is_truncation(code: c_int) -> bool {
    let class: c_int = ask!(mpi(), Error_class(code));
    [mpi().constants.err_truncate, mpi().constants.err_in_status].contains(&class)
}

/// The world ranks of a communicator's own group, and of its remote group if it has one.
/// `None` if some member is of another job.
pub(super) fn members(communicator: Handle) -> Option<(Vec<u32>, Option<Vec<u32>>)> {
    let own = world_ranks(ask!(mpi(), Comm_group(communicator)))?;
    let is_inter: c_int = ask!(mpi(), Comm_test_inter(communicator));
    if is_inter == 0 {
        return Some((own, None));
    }
    Some((
        own,
        Some(world_ranks(ask!(mpi(), Comm_remote_group(communicator)))?),
    ))
}

/// Frees the group.
fn world_ranks(mut group: Handle) -> Option<Vec<u32>> {
    let size: c_int = ask!(mpi(), Group_size(group));
    let mut everyone: Handle = ask!(mpi(), Comm_group(world()));
    let positions: Vec<c_int> = (0..size).collect();
    let mut ranks = positions.clone();
    let functions = &mpi().functions;
    // SAFETY: both arrays have `size` elements, and both groups are ours to free.
    unsafe {
        functions.Group_translate_ranks(group, size, &positions[..], everyone, &mut ranks[..]);
        functions.Group_free(&raw mut group);
        functions.Group_free(&raw mut everyone);
    }
    ranks.into_iter().map(|rank| rank.try_into().ok()).collect()
}

/// A rank's neighbours, in the order of the buffers of a neighbourhood collective.
#[derive(Default)]
pub struct Neighbours {
    pub sources: Vec<c_int>,
    pub destinations: Vec<c_int>,
}

pub(super) fn neighbours(communicator: Handle) -> Neighbours {
    let symmetric = |sources: Vec<c_int>| Neighbours {
        destinations: sources.clone(),
        sources,
    };
    let (mpi, room) = (mpi(), |count: c_int| {
        vec![0 as c_int; count.max(0) as usize]
    });
    let topology: c_int = ask!(mpi, Topo_test(communicator));
    if topology == mpi.constants.cart {
        let both_ways = |dimension: c_int| {
            let mut below: c_int = 0;
            let above = ask!(mpi, Cart_shift(communicator, dimension, 1, &mut below));
            [below, above]
        };
        symmetric(
            (0..ask!(mpi, Cartdim_get(communicator)))
                .flat_map(both_ways)
                .collect(),
        )
    } else if topology == mpi.constants.graph {
        let rank = rank(communicator);
        let count = ask!(mpi, Graph_neighbors_count(communicator, rank));
        let mut ranks = room(count);
        // SAFETY: the array has room for `count` ranks.
        unsafe {
            mpi.functions
                .Graph_neighbors(communicator, rank, count, &mut ranks[..])
        };
        symmetric(ranks)
    } else if topology == mpi.constants.dist_graph {
        let (mut ins, mut outs): (c_int, c_int) = (0, 0);
        let _is_weighted: c_int = ask!(
            mpi,
            Dist_graph_neighbors_count(communicator, &mut ins, &mut outs)
        );
        let (mut sources, mut destinations) = (room(ins), room(outs));
        let mut unused = room(ins.max(outs) + 1);
        let (from, to, weights) = (
            &mut sources[..],
            &mut destinations[..],
            unused.as_mut_ptr() as usize,
        );
        // SAFETY: each array has room for its count. The weights are written and never read.
        unsafe {
            mpi.functions
                .Dist_graph_neighbors(communicator, ins, from, weights, outs, to, weights)
        };
        Neighbours {
            sources,
            destinations,
        }
    } else {
        Neighbours::default()
    }
}

/// Has `MPI_Finalize` call `callback` while MPI still works, before all callbacks that were set earlier and after
/// all that are set later.
pub fn call_at_finalize(callback: extern "C" fn() -> c_int) {
    extern "C" fn never_copy(
        _: usize,
        _: c_int,
        _: usize,
        _: usize,
        _: usize,
        copies: &mut c_int,
    ) -> c_int {
        *copies = 0;
        critpath_interface::SUCCESS
    }
    let (mut key, functions): (c_int, _) = (0, &mpi().functions);
    // SAFETY: the first callback has the standard's type. The second lacks its four arguments,
    // which both processors pass in registers that a callee may ignore.
    unsafe {
        let (copy, delete) = (never_copy as *const () as usize, callback as usize);
        functions.Comm_create_keyval(copy, delete, &raw mut key, 0_usize);
        functions.Comm_set_attr(mpi().handles.own, key, 0_usize);
        functions.Comm_free_keyval(&raw mut key);
    }
}
