//! The kinds of wait. A new one is a row in this table, and the code that links it.

use serde::{Deserialize, Serialize};

/// What makes one lane wait for another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Runtime {
    Mpi,
    OpenMp,
}

macro_rules! wait_kinds {
    ($($kind:ident: $runtime:ident, $key:literal, $phrase:literal;)*) => {
        /// Why a call waits.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum WaitKind {
            $(#[doc = concat!("It waits ", $phrase, ".")] $kind,)*
        }

        impl WaitKind {
            /// Each at the index of its own number.
            pub(crate) const ALL: &[Self] = &[$(Self::$kind,)*];

            /// The name in JSON and in exported tables, such as `late_sender`.
            pub fn key(self) -> &'static str {
                match self {
                    $(Self::$kind => $key,)*
                }
            }

            /// Completes "waiting …".
            pub(crate) fn phrase(self) -> &'static str {
                match self {
                    $(Self::$kind => $phrase,)*
                }
            }

            #[inline]
            pub(crate) fn runtime(self) -> Runtime {
                match self {
                    $(Self::$kind => Runtime::$runtime,)*
                }
            }
        }
    };
}

wait_kinds! {
    LateSender:       Mpi,    "late_sender",            "for late senders";
    LateReceiver:     Mpi,    "late_receiver",          "for late receivers";
    AtBarrier:        Mpi,    "wait_at_barrier",        "at barriers";
    AtNxN:            Mpi,    "wait_at_nxn",            "in MPI_Allreduce and its like";
    LateBroadcast:    Mpi,    "late_broadcast",         "for a broadcast's root";
    EarlyReduce:      Mpi,    "early_reduce",           "at a reduction's root";
    EarlyScan:        Mpi,    "early_scan",             "in scans";
    AtInit:           Mpi,    "wait_at_init",           "in MPI_Init";
    AtFinalize:       Mpi,    "wait_at_finalize",       "in MPI_Finalize";
    HeldInCollective: Mpi,    "held_in_collective",     "for a collective's late members";
    AtThreadBarrier:  OpenMp, "wait_at_thread_barrier", "for other threads";
    ForRegion:        OpenMp, "wait_for_region",        "for a parallel region";
    ForLock:          OpenMp, "wait_for_lock",          "for a lock";
    ForTasks:         OpenMp, "wait_for_tasks",         "for tasks";
}

impl WaitKind {
    pub(crate) const COUNT: usize = Self::ALL.len();

    /// The kind that was cast to a number.
    #[inline(always)]
    pub(super) fn numbered(number: u8) -> Self {
        // With no check that could panic, a reader of a wait's other fields skips this.
        let kind = Self::ALL.get(usize::from(number));
        kind.copied().unwrap_or(Self::LateSender)
    }

    pub(crate) fn of(runtime: Runtime) -> impl Iterator<Item = Self> {
        let all = Self::ALL.iter().copied();
        all.filter(move |kind| kind.runtime() == runtime)
    }
}
