//! What the name of an MPI function says about it.

use crate::{CollectiveKind, Teamwork};

/// The part that a call plays on its lane, apart from the messages and collectives it takes part in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Role {
    Init,
    Finalize,
    /// `MPI_Test*`, `MPI_Iprobe` and their like, which may come back with nothing.
    Poll,
    /// `MPI_Wait*`.
    Wait,
    /// A call that can block on another rank in a way that the trace does not show, such as `MPI_Win_lock`.
    Unlinked,
    /// Any other MPI call.
    Other,
    /// Not a call, and not work either: a tracer's flush, or a stretch with recording off.
    Pause,
    /// A stay in the OpenMP runtime.
    Threads(Teamwork),
    /// The instant at which a lane ends.
    End,
}

impl Role {
    /// The role of a function, by its name as the standard spells it.
    pub fn of(function: &str) -> Self {
        match bare(function).as_str() {
            "init" | "init_thread" => Self::Init,
            "finalize" => Self::Finalize,
            "test" | "testany" | "testall" | "testsome" | "iprobe" | "improbe" => Self::Poll,
            name if name.starts_with("request_get_status") => Self::Poll,
            name if name.ends_with("flush_buffer") || name.ends_with("detach_buffer") => {
                Self::Unlinked
            }
            "wait" | "waitany" | "waitall" | "waitsome" => Self::Wait,
            "win_lock"
            | "win_lock_all"
            | "win_unlock"
            | "win_unlock_all"
            | "win_start"
            | "win_complete"
            | "win_wait"
            | "win_test"
            | "win_flush"
            | "win_flush_all"
            | "win_flush_local"
            | "win_flush_local_all"
            | "buffer_detach"
            | "buffer_flush"
            | "comm_spawn"
            | "comm_spawn_multiple"
            | "comm_accept"
            | "comm_connect"
            | "comm_join"
            | "comm_disconnect"
            | "file_read_shared"
            | "file_write_shared"
            | "parrived" => Self::Unlinked,
            _ => Self::Other,
        }
    }

    /// Whether this counts as an MPI call.
    pub fn is_call(self) -> bool {
        !matches!(self, Self::Pause | Self::Threads(_) | Self::End)
    }
}

impl CollectiveKind {
    /// The kind of a collective function (blocking, non-blocking or persistent), and whether MPI lets a
    /// member that moves data return before the others have entered. Neighbourhood collectives have no kind.
    pub fn of(function: &str) -> Option<(Self, bool)> {
        let name = bare(function);
        let blocking = name.strip_suffix("_init").unwrap_or(&name);
        Self::of_blocking(blocking).or_else(|| Self::of_blocking(blocking.strip_prefix('i')?))
    }

    fn of_blocking(name: &str) -> Option<(Self, bool)> {
        Some(match name {
            "init" | "init_thread" => (Self::Init, false),
            "finalize" => (Self::Finalize, false),
            "barrier" => (Self::Barrier, false),
            "win_fence" => (Self::Barrier, true),
            "allreduce" | "allgather" | "alltoall" | "reduce_scatter_block" => {
                (Self::AllToAll, false)
            }
            "allgatherv" | "alltoallv" | "alltoallw" | "reduce_scatter" => (Self::AllToAll, true),
            "bcast" | "scatter" => (Self::OneToAll, false),
            "scatterv" => (Self::OneToAll, true),
            "reduce" | "gather" => (Self::AllToOne, false),
            "gatherv" => (Self::AllToOne, true),
            "scan" | "exscan" => (Self::Scan, false),
            "comm_dup"
            | "comm_dup_with_info"
            | "comm_idup"
            | "comm_idup_with_info"
            | "comm_split"
            | "comm_split_type"
            | "comm_create"
            | "comm_create_group"
            | "cart_create"
            | "cart_sub"
            | "graph_create"
            | "dist_graph_create"
            | "dist_graph_create_adjacent"
            | "intercomm_create"
            | "intercomm_merge"
            | "win_create"
            | "win_create_dynamic"
            | "win_allocate"
            | "win_allocate_shared"
            | "win_free" => (Self::AllToAll, true),
            _ => return None,
        })
    }
}

/// How a function can be held up by another rank.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Waiting {
    Never,
    InTheCall,
    /// It starts a collective, for which a later call waits.
    Later,
}

impl Waiting {
    pub fn of(function: &str) -> Self {
        let name = bare(function);
        let is_of_all_on_file = name.starts_with("file_")
            && [
                "_all",
                "_ordered",
                "_open",
                "_close",
                "_all_end",
                "_ordered_end",
                "_sync",
                "_set_view",
                "_set_size",
            ]
            .iter()
            .any(|end| name.ends_with(end));
        let is_collective = CollectiveKind::of(function).is_some()
            || name.contains("neighbor_al")
            || is_of_all_on_file;
        let only_starts = name.starts_with('i') && !name.starts_with("in")
            || name.starts_with("ineighbor")
            || name.starts_with("file_i")
            || name.contains("idup");
        match name.as_str() {
            "send" | "ssend" | "rsend" | "recv" | "sendrecv" | "sendrecv_replace" | "probe"
            | "mprobe" | "mrecv" => Self::InTheCall,
            _ if name.ends_with("_init") => Self::Never,
            _ if is_collective && only_starts => Self::Later,
            _ if is_collective
                || matches!(Role::of(function), Role::Wait | Role::Poll | Role::Unlinked) =>
            {
                Self::InTheCall
            }
            _ => Self::Never,
        }
    }
}

/// What a collective does with its members' data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Payload {
    /// One buffer is spread or combined, as in a broadcast or a reduction.
    Shared,
    /// The root has a block for each member.
    Blocks,
    /// Every member gets every member's block.
    AllBlocks,
    /// Each member has a block for each other.
    Exchange,
}

impl Payload {
    pub fn of(function: &str) -> Self {
        match bare(function) {
            name if name.contains("alltoall") || name.contains("reduce_scatter") => Self::Exchange,
            name if name.contains("allgather") => Self::AllBlocks,
            name if name.contains("gather") || name.contains("scatter") => Self::Blocks,
            _ => Self::Shared,
        }
    }
}

/// "MPI_Send_c" and "pmpi_send" are both "send".
fn bare(function: &str) -> String {
    let lower = function.to_ascii_lowercase();
    let name = lower
        .split_once("mpi_")
        .map_or(lower.as_str(), |(_, name)| name);
    name.strip_suffix("_c").unwrap_or(name).to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_a_collective_has_its_kind() {
        for name in [
            "MPI_Bcast",
            "PMPI_Ibcast",
            "bcast",
            "MPI_Bcast_init",
            "MPI_Bcast_c",
        ] {
            assert_eq!(
                CollectiveKind::of(name),
                Some((CollectiveKind::OneToAll, false)),
                "{name}"
            );
        }
        assert_eq!(
            CollectiveKind::of("MPI_Init"),
            Some((CollectiveKind::Init, false))
        );
        assert_eq!(CollectiveKind::of("MPI_Send_init"), None);
        assert_eq!(Role::of("STV_MPI_Testany"), Role::Poll);
    }
}
