//! The messages with which ranks compare their clocks: the recorder's only communication.

use std::ffi::c_int;

use critpath_interface::{Handle, StatusBytes, ask};

use crate::mpi::query::{self, mpi};

/// A duplicate of the world's communicator, which is freed when this is dropped.
pub trait Exchange: Send {
    /// The value of each rank.
    fn gather(&self, own: u32) -> Vec<u32>;
    fn send(&self, peer: u32, value: i64);
    fn receive(&self, peer: u32) -> i64;
    fn barrier(&self);
    /// Lets MPI move on the messages that other ranks wait for.
    fn make_progress(&self);
}

/// All ranks call this together, while MPI runs.
pub type Connect = fn() -> Box<dyn Exchange>;

/// Through the functions that the recorder has looked up.
pub fn connect_by_abi() -> Box<dyn Exchange> {
    Box::new(ByAbi(ask!(mpi(), Comm_dup(query::world()))))
}

struct ByAbi(Handle);

const VALUE_BYTES: c_int = size_of::<i64>() as c_int;

impl Exchange for ByAbi {
    fn gather(&self, own: u32) -> Vec<u32> {
        let mut all = vec![0_u32; query::world_size() as usize];
        let byte = mpi().handles.byte;
        let functions = &mpi().functions;
        // SAFETY: the communicator is ours, and there is room for four bytes from each rank.
        unsafe { functions.Allgather(&own, 4, byte, &mut all[..], 4, byte, self.0) };
        all
    }

    fn send(&self, peer: u32, value: i64) {
        let byte = mpi().handles.byte;
        let functions = &mpi().functions;
        // SAFETY: the communicator is ours, and the count is the size of the value.
        unsafe { functions.Send(&value, VALUE_BYTES, byte, peer as c_int, 0, self.0) };
    }

    fn receive(&self, peer: u32) -> i64 {
        let mut value = 0_i64;
        let byte = mpi().handles.byte;
        let peer = peer as c_int;
        let _: StatusBytes = ask!(mpi(), Recv(&mut value, VALUE_BYTES, byte, peer, 0, self.0));
        value
    }

    fn barrier(&self) {
        // SAFETY: the communicator is ours.
        unsafe { mpi().functions.Barrier(self.0) };
    }

    fn make_progress(&self) {
        let _: StatusBytes = ask!(mpi(), Iprobe(0, 0, self.0, &mut 0_i32));
    }
}

impl Drop for ByAbi {
    fn drop(&mut self) {
        // SAFETY: the communicator is ours, and is not used again.
        unsafe { mpi().functions.Comm_free(&raw mut self.0) };
    }
}
