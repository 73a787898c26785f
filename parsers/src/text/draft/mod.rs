//! A whole run as a text format tells it, before it is split into ranks that stand alone.
//!
//! These formats name both ends of a message in one record, give their records in any order, or leave
//! things out that only the other ranks can tell. So their readers fill a draft, and the draft builds the ranks.

mod build;
pub mod collectives;
pub mod contents;
pub mod links;
pub mod matching;
mod requests;
mod streams;

use critpath_trace::{CollectiveForm, Count, Nanos, Role, SendMode, TraceInfo};
use rustc_hash::FxHashMap;

use super::functions::Traits;

pub const MAX_NESTING: u32 = 1000;

/// An entry of [`Draft::names`]. The default is the empty name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Name(pub(crate) u32);

/// A region within its enclosing regions. The default is outside them all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Region(pub(crate) u32);

#[derive(Clone, Copy, Default)]
struct Nested {
    name: Name,
    parent: Region,
    depth: u32,
}

#[derive(Clone, Copy, Debug)]
pub struct DraftCall {
    pub entry: Nanos,
    pub exit: Nanos,
    pub function: Name,
    pub caller: Name,
    pub region: Region,
    pub role: Role,
}

/// What few formats say about a call.
#[derive(Clone, Copy, Default)]
pub struct Extra {
    /// The calls that it stands for, if the format has folded its polls itself.
    pub count: Option<u64>,
    pub cpu: Option<Nanos>,
}

/// What a call with [`Role::Threads`] has beyond its site. See [`critpath_trace::Stint`].
#[derive(Clone, Copy, Default)]
pub struct ThreadDetail {
    pub region: Name,
    pub key: u32,
    pub folded: u32,
}

/// A time, and the function and line of each frame of a stack, the outermost first.
pub type Sample = (Nanos, Vec<(Name, Name)>);

#[derive(Default)]
pub struct Lane {
    pub start: Nanos,
    pub end: Nanos,
    /// In time order.
    pub calls: Vec<DraftCall>,
    /// One for each call of OpenMP's.
    pub thread_details: Vec<ThreadDetail>,
    /// From when on work lies in which region, in time order.
    pub regions: Vec<(Nanos, Region)>,
    pub samples: Vec<Sample>,
    pub counts: Vec<Count>,
    /// Marked tasks, each with its start and end.
    pub tasks: Vec<(Name, Nanos, Nanos)>,
    /// The caller and the CPU time of the work after the last call.
    pub last_burst: (Name, Option<Nanos>),
}

#[derive(Default)]
pub struct Rank {
    pub host: String,
    pub cores: Vec<u32>,
    pub lanes: Vec<Lane>,
}

/// A call of the draft.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct At {
    pub rank: u32,
    pub lane: u32,
    pub call: u32,
}

/// One rank's part in an operation.
#[derive(Clone, Copy, Debug)]
pub struct End {
    pub post: At,
    /// The lane and the call, on the same rank.
    pub completion: Option<(u32, u32)>,
}

impl End {
    pub fn blocking(post: At) -> Self {
        Self {
            post,
            completion: Some((post.lane, post.call)),
        }
    }

    pub fn completed_at(&self) -> Option<At> {
        self.completion.map(|(lane, call)| At {
            lane,
            call,
            ..self.post
        })
    }
}

/// A send with its receive, or either alone.
#[derive(Clone, Copy, Debug)]
pub struct Message {
    pub send: Option<End>,
    pub receive: Option<End>,
    /// The rank at the other end, where only one end is there.
    pub peer: Option<u32>,
    pub communicator: u32,
    pub tag: i32,
    pub bytes: u64,
    pub mode: SendMode,
    /// An edge of a neighbourhood collective.
    pub is_edge: bool,
}

impl Message {
    pub const EMPTY: Self = Self {
        send: None,
        receive: None,
        peer: None,
        communicator: 0,
        tag: 0,
        bytes: 0,
        mode: SendMode::Standard,
        is_edge: false,
    };
}

#[derive(Clone, Copy)]
pub struct Collective {
    pub end: End,
    pub form: CollectiveForm,
    pub bytes: u64,
}

pub struct Draft {
    pub info: TraceInfo,
    pub ranks: Vec<Rank>,
    pub messages: Vec<Message>,
    /// Each with the index of the message that it saw.
    pub probes: Vec<(At, usize)>,
    /// Each rank's in the order in which they were posted.
    pub collectives: Vec<Collective>,
    names: Vec<(String, Traits)>,
    name_numbers: FxHashMap<String, Name>,
    regions: Vec<Nested>,
    region_numbers: FxHashMap<(Region, Name), Region>,
}

impl Draft {
    pub fn new(format: &'static str) -> Self {
        let mut info = TraceInfo::new(format, 0);
        info.regions_are_functions = true;
        let mut draft = Self {
            info,
            ranks: Vec::new(),
            messages: Vec::new(),
            probes: Vec::new(),
            collectives: Vec::new(),
            names: Vec::new(),
            name_numbers: FxHashMap::default(),
            regions: vec![Nested::default()],
            region_numbers: FxHashMap::default(),
        };
        draft.name("");
        draft
    }

    pub fn name(&mut self, text: &str) -> Name {
        self.name_numbers.get(text).copied().unwrap_or_else(|| {
            let name = Name(self.names.len() as u32);
            self.names.push((text.to_owned(), Traits::of(text)));
            self.name_numbers.insert(text.to_owned(), name);
            name
        })
    }

    pub fn text(&self, name: Name) -> &str {
        &self.names[name.0 as usize].0
    }

    pub fn traits(&self, function: Name) -> &Traits {
        &self.names[function.0 as usize].1
    }

    /// The region `name` inside `parent`.
    pub fn region(&mut self, parent: Region, name: Name) -> Result<Region, String> {
        let depth = self.regions[parent.0 as usize].depth + 1;
        if depth > MAX_NESTING {
            return Err(format!(
                "regions are nested deeper than the limit of {MAX_NESTING}"
            ));
        }
        Ok(*self
            .region_numbers
            .entry((parent, name))
            .or_insert_with(|| {
                self.regions.push(Nested {
                    name,
                    parent,
                    depth,
                });
                Region(self.regions.len() as u32 - 1)
            }))
    }

    pub fn parent(&self, region: Region) -> Region {
        self.regions[region.0 as usize].parent
    }

    pub fn lane(&self, at: At) -> &Lane {
        &self.ranks[at.rank as usize].lanes[at.lane as usize]
    }

    pub fn call(&self, at: At) -> &DraftCall {
        &self.lane(at).calls[at.call as usize]
    }

    /// Visits every call, lane after lane.
    pub fn for_each_call(&self, mut visit: impl FnMut(At, &DraftCall)) {
        for (rank, lanes) in (0..).zip(self.ranks.iter().map(|rank| &rank.lanes)) {
            for (lane, calls) in (0..).zip(lanes.iter().map(|lane| &lane.calls)) {
                (0..)
                    .zip(calls)
                    .for_each(|(call, details)| visit(At { rank, lane, call }, details));
            }
        }
    }

    pub fn warn(&mut self, warnings: impl IntoIterator<Item = String>) {
        self.info.warnings.extend(warnings);
    }

    /// Says that a part of the run is missing.
    pub fn lacks(&mut self, warning: impl Into<String>) {
        self.info.incomplete = true;
        self.info.warnings.push(warning.into());
    }

    /// Says, once, that something which may have held the run back cannot be seen.
    pub fn leaves_out(&mut self, warning: &str) {
        self.info.has_blind_spots = true;
        if !self.info.warnings.iter().any(|said| said == warning) {
            self.info.warnings.push(warning.to_owned());
        }
    }

    pub fn warn_of_threads(&mut self, left_out: usize) {
        let warning = format!(
            "left out {} (or GPU streams) that never called MPI and are not OpenMP's",
            super::counted(left_out, "thread")
        );
        self.info.has_blind_spots |= left_out > 0;
        self.warn((left_out > 0).then_some(warning));
    }
}

impl DraftCall {
    /// Time that is neither work nor a call.
    pub fn pause(function: Name, entry: Nanos, exit: Nanos) -> Self {
        Self {
            entry,
            exit,
            function,
            caller: Name::default(),
            region: Region::default(),
            role: Role::Pause,
        }
    }
}
