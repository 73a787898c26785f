//! What a collective asks of the network: latencies in a row, and bytes through one link.

use critpath_trace::{CallId, CollectiveKind, Fields, NameId, Packed, Payload, Rank, Trace};

/// With smaller blocks, MPIs exchange in rounds that double the distance, and not with each member in turn.
const SMALL_BLOCK: f64 = 256.0;

/// One member's part in a collective.
#[derive(Clone, Copy, Debug)]
pub struct Part {
    /// The call that completes it.
    pub call: u32,
    pub function: NameId,
    pub payload: Payload,
    /// It hands its data to a root, and need not wait for anything.
    pub only_gives: bool,
    pub is_root: bool,
    pub is_blocking: bool,
    pub members: u32,
    pub bytes: u32,
}

impl Fields for Part {
    fn to_fields(self) -> [u64; 4] {
        let Self {
            call,
            function,
            payload,
            only_gives,
            is_root,
            is_blocking,
            members,
            bytes,
        } = self;
        let flags =
            u64::from(only_gives) << 4 | u64::from(is_root) << 3 | u64::from(is_blocking) << 2;
        [
            call.into(),
            u64::from(function.0) << 5 | flags | payload as u64,
            members.into(),
            bytes.into(),
        ]
    }

    fn from_fields([call, kind, members, bytes]: [u64; 4]) -> Self {
        Self {
            call: call as u32,
            function: NameId((kind >> 5) as u32),
            payload: [
                Payload::Shared,
                Payload::Blocks,
                Payload::AllBlocks,
                Payload::Exchange,
            ][kind as usize % 4],
            only_gives: kind & 16 != 0,
            is_root: kind & 8 != 0,
            is_blocking: kind & 4 != 0,
            members: members as u32,
            bytes: bytes as u32,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Cost {
    pub hops: f64,
    pub bytes: f64,
}

/// Whether an exchange of so many `bytes` from each member goes pair by pair. A size of 0 is unknown.
pub fn is_pairwise(members: f64, bytes: f64) -> bool {
    bytes == 0.0 || bytes / members > SMALL_BLOCK
}

/// By the usual algorithms, which move no more than they must. `depth` is that of a tree over the members.
pub fn of_collective(
    payload: Payload,
    members: f64,
    depth: f64,
    bytes: f64,
    is_pairwise: bool,
) -> Cost {
    let others = members - 1.0;
    let (hops, bytes) = match payload {
        Payload::Shared => (depth, bytes * others.min(1.0)),
        Payload::Blocks | Payload::AllBlocks => (depth, bytes * others),
        Payload::Exchange if is_pairwise => (others, bytes * others / members),
        Payload::Exchange => (depth, bytes * depth / 2.0),
    };
    Cost { hops, bytes }
}

impl Part {
    pub fn depth(&self) -> f64 {
        u64::from(self.members).next_power_of_two().ilog2().into()
    }

    pub fn cost(&self) -> Cost {
        let (members, bytes) = (f64::from(self.members), f64::from(self.bytes));
        if self.only_gives {
            return Cost { hops: 1.0, bytes };
        }
        of_collective(
            self.payload,
            members,
            self.depth(),
            bytes,
            is_pairwise(members, bytes),
        )
    }
}

/// In the order of the calls that complete them. Starting and ending MPI is left out.
pub fn parts(trace: &Trace, rank: &Rank) -> Packed<Part> {
    let payloads: Vec<_> = rank
        .sites
        .iter()
        .map(|site| Payload::of(trace.name(site.function)))
        .collect();
    let parts = rank.collectives.iter().filter_map(|collective| {
        let (form, post) = (
            &rank.forms[collective.form as usize],
            collective.post.index(),
        );
        let is_root = form.root == Some(rank.number);
        let communicates = !matches!(form.kind, CollectiveKind::Init | CollectiveKind::Finalize);
        (communicates && collective.completion != CallId::NEVER && form.membership.size > 1).then(
            || Part {
                call: collective.completion.0,
                function: rank.site_of(post).function,
                payload: payloads[rank.site(post).index()],
                only_gives: form.kind == CollectiveKind::AllToOne && !is_root,
                is_root,
                is_blocking: collective.completion == collective.post,
                members: form.membership.size,
                bytes: collective.bytes,
            },
        )
    });
    let mut parts: Vec<_> = parts.collect();
    parts.sort_by_key(|part| part.call);
    parts.into()
}
