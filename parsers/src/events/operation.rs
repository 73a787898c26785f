//! What a row does: as its `op` column says, or else as the name of its call does.

use critpath_trace::{CollectiveKind, Role, SendMode, Teamwork};

use super::list::pack_number;
use crate::text::functions::{Part, Traits, respelled, standard_name};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    Send(SendMode),
    Receive,
    SendReceive,
    Probe,
    /// The ends of an edge of a neighbourhood collective.
    EdgeSend,
    EdgeReceive,
    Collective(CollectiveKind),
    /// Completes requests.
    Wait,
    /// A call that involves no other rank.
    Local,
    /// A call that can wait for other ranks in a way that the table does not show.
    Unlinked,
    Pause,
    Work,
    Task,
    Threads(Teamwork),
}

/// The values of the `op` column.
pub const OPS: [(&str, Op); 32] = [
    ("send", Op::Send(SendMode::Standard)),
    ("ssend", Op::Send(SendMode::Synchronous)),
    ("bsend", Op::Send(SendMode::Buffered)),
    ("recv", Op::Receive),
    ("sendrecv", Op::SendReceive),
    ("probe", Op::Probe),
    ("edge_send", Op::EdgeSend),
    ("edge_recv", Op::EdgeReceive),
    ("barrier", Op::Collective(CollectiveKind::Barrier)),
    ("all_to_all", Op::Collective(CollectiveKind::AllToAll)),
    ("one_to_all", Op::Collective(CollectiveKind::OneToAll)),
    ("all_to_one", Op::Collective(CollectiveKind::AllToOne)),
    ("scan", Op::Collective(CollectiveKind::Scan)),
    ("init", Op::Collective(CollectiveKind::Init)),
    ("finalize", Op::Collective(CollectiveKind::Finalize)),
    ("wait", Op::Wait),
    ("local", Op::Local),
    ("unlinked", Op::Unlinked),
    ("pause", Op::Pause),
    ("work", Op::Work),
    ("task", Op::Task),
    ("omp_fork", Op::Threads(Teamwork::Fork)),
    ("omp_nested_fork", Op::Threads(Teamwork::NestedFork)),
    ("omp_join", Op::Threads(Teamwork::Join)),
    ("omp_arrive", Op::Threads(Teamwork::Arrive)),
    ("omp_idle", Op::Threads(Teamwork::Idle)),
    ("omp_barrier", Op::Threads(Teamwork::Barrier)),
    ("omp_lock", Op::Threads(Teamwork::Lock)),
    ("omp_unlock", Op::Threads(Teamwork::Release)),
    ("omp_task", Op::Threads(Teamwork::Spawn)),
    ("omp_taskwait", Op::Threads(Teamwork::Tasks)),
    ("omp_runtime", Op::Threads(Teamwork::Other)),
];

pack_number!(
    Op,
    |op| {
        let place = OPS.iter().position(|&(_, other)| other == op);
        place.expect("every operation has a name") as u64
    },
    |number| OPS[number as usize].1
);

impl Op {
    pub fn named(name: &str) -> Option<Self> {
        OPS.iter()
            .find(|(own, _)| own.eq_ignore_ascii_case(name))
            .map(|(_, op)| *op)
    }

    pub fn name(self) -> &'static str {
        OPS.iter()
            .find(|(_, op)| *op == self)
            .map_or("", |(name, _)| name)
    }

    pub(super) fn of(traits: &Traits) -> Self {
        match (
            traits.sends,
            traits.receives,
            traits.collective,
            traits.role,
        ) {
            (.., Role::Init) => Self::Collective(CollectiveKind::Init),
            (.., Role::Finalize) => Self::Collective(CollectiveKind::Finalize),
            (_, _, Some((kind, _)), _) => Self::Collective(kind),
            _ if traits.probes => Self::Probe,
            _ if traits.completes_requests() => Self::Wait,
            (Part::None, Part::None, ..) => Self::Local,
            (_, Part::None, ..) => Self::Send(traits.mode),
            (Part::None, ..) => Self::Receive,
            _ => Self::SendReceive,
        }
    }
}

/// What the `call` column holds.
pub(super) enum Called {
    Mpi(String),
    /// A name such as "compute", which stands for an operation.
    Op(Op),
    Unknown,
}

pub(super) fn called(name: &str) -> Called {
    const FAMILIES: [&str; 10] = [
        "comm_",
        "cart_",
        "graph_",
        "group_",
        "type_",
        "win_",
        "file_",
        "info_",
        "request_",
        "neighbor_",
    ];
    if let Some(function) = respelled(name)
        .filter(|_| name.starts_with("MPI_"))
        .or_else(|| standard_name(name))
    {
        return Called::Mpi(function);
    }
    let lower = name.to_lowercase().replace([' ', '-'], "_");
    let joined = lower.replace('_', "");
    let bare = match joined.as_str() {
        "work" | "compute" | "computation" | "computing" => return Called::Op(Op::Work),
        "pause" | "idle" => return Called::Op(Op::Pause),
        "task" => return Called::Op(Op::Task),
        "receive" => "recv",
        "ireceive" => "irecv",
        "sendreceive" => "sendrecv",
        "broadcast" => "bcast",
        "initialize" | "initialise" | "start" | "begin" => "init",
        "finalise" | "end" | "finish" | "exit" => "finalize",
        joined => joined,
    };
    let is_known = |function: &String| {
        let traits = Traits::of(function);
        Op::of(&traits) != Op::Local || FAMILIES.iter().any(|family| lower.starts_with(family))
    };
    let spellings = [&lower, bare].map(|bare| standard_name(&format!("mpi_{bare}")));
    let spellings = if bare == joined {
        &spellings[..]
    } else {
        &spellings[1..]
    };
    spellings
        .iter()
        .flatten()
        .find(|function| is_known(function))
        .cloned()
        .map_or(Called::Unknown, Called::Mpi)
}
