//! One row of an event table, read and checked.

use std::borrow::Cow;

use critpath_trace::MAX_RANKS;
use rustc_hash::FxHashMap;

use super::columns::{Column, Layout};
use super::labels::Labels;
use super::list::{pack_number, pack_struct};
use super::operation::{Called, Op, called};
use crate::text::draft::{Draft, Name, Region};
use crate::text::functions::Part;
use crate::text::number::{self, Mark};
use crate::text::table::Cells;
use crate::text::{Faults, quoted};

/// Separates a region from the one around it.
pub const REGION_SEPARATOR: &str = " | ";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Peer {
    Unstated,
    Any,
    /// `MPI_PROC_NULL`
    Nobody,
    Rank(u32),
}

pack_number!(
    Peer,
    |peer| match peer {
        Peer::Unstated => 0,
        Peer::Any => 1,
        Peer::Nobody => 2,
        Peer::Rank(rank) => 3 + u64::from(rank),
    },
    |number| match number {
        0 => Peer::Unstated,
        1 => Peer::Any,
        2 => Peer::Nobody,
        _ => Peer::Rank((number - 3) as u32),
    }
);

impl Peer {
    pub fn rank(self) -> Option<u32> {
        if let Self::Rank(rank) = self {
            Some(rank)
        } else {
            None
        }
    }
}

/// Texts that only need telling apart (ids, requests, communicators, threads) are numbers.
#[derive(Clone, Copy, Debug)]
pub struct Row {
    pub line: u64,
    pub rank: u32,
    pub thread: u32,
    pub start: i64,
    pub end: i64,
    pub seq: Option<u32>,
    pub function: Name,
    pub site: Name,
    pub region: Region,
    pub parallel_region: Name,
    pub op: Op,
    /// The `op` column gave the operation, so nothing about it is guessed.
    pub is_explicit: bool,
    pub is_blocking: bool,
    /// The other end of a message, or the root of a collective.
    pub peer: Peer,
    pub source: Peer,
    pub tag: Option<i32>,
    pub bytes: Option<u64>,
    pub id: Option<u32>,
    /// Where its requests stand in [`Reader::requests`].
    pub first_request: u32,
    pub request_count: u32,
    pub communicator: u32,
    pub count: Option<u32>,
    pub cpu: Option<u64>,
    pub may_return_early: bool,
    pub position: Option<u32>,
    pub group: Option<u32>,
}

pack_struct!(Row {
    line,
    rank,
    thread,
    start,
    end,
    seq,
    function,
    site,
    region,
    parallel_region,
    op,
    is_explicit,
    is_blocking,
    peer,
    source,
    tag,
    bytes,
    id,
    first_request,
    request_count,
    communicator,
    count,
    cpu,
    may_return_early,
    position,
    group,
});

pub struct Reader<'a> {
    layout: &'a Layout,
    mark: Mark,
    pub draft: Draft,
    pub threads: Labels,
    pub hosts: FxHashMap<u32, (String, Vec<u32>)>,
    /// With the first such name.
    pub unknown_calls: (Faults, String),
    /// Those of all rows.
    pub requests: Vec<u32>,
    /// Ids and requests.
    pub messages: Labels,
    communicators: Labels,
    tags: Labels,
    calls: FxHashMap<Box<str>, (Name, Option<Op>)>,
    regions: FxHashMap<Box<str>, Region>,
}

struct Fields<'a> {
    layout: &'a Layout,
    mark: Mark,
    cells: &'a Cells<'a>,
}

impl Fields<'_> {
    fn value(&self, column: Column) -> Option<&str> {
        self.layout.value(self.cells, column)
    }

    fn parsed<T>(
        &self,
        column: Column,
        expected: &str,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Result<Option<T>, String> {
        let wrong = |cell| {
            format!(
                "{} in the column {} is not {expected}",
                quoted(cell),
                column.name()
            )
        };
        self.value(column)
            .map(|cell| parse(cell).ok_or_else(|| wrong(cell)))
            .transpose()
    }

    fn whole<T: TryFrom<i64>>(&self, column: Column) -> Result<Option<T>, String> {
        self.parsed(column, "a whole number of 0 or more", |cell| {
            number::integer(cell, self.mark)?.try_into().ok()
        })
    }

    fn time(&self, column: Column) -> Result<Option<i64>, String> {
        let expected = if self.mark == Mark::Point {
            "a time such as 1.5"
        } else {
            "a time such as 1,5"
        };
        self.parsed(column, expected, |cell| {
            number::time(cell, self.layout.unit(column), self.mark)?.to_nanos()
        })
    }

    fn peer(&self, column: Column) -> Result<Peer, String> {
        let peer = |cell: &str| match number::integer(cell, self.mark) {
            Some(-1) => Some(Peer::Any),
            Some(..0) => Some(Peer::Nobody),
            Some(rank) => u32::try_from(rank)
                .ok()
                .filter(|&rank| rank < MAX_RANKS)
                .map(Peer::Rank),
            None if is_wildcard(cell) => Some(Peer::Any),
            None => cell
                .to_ascii_lowercase()
                .ends_with("proc_null")
                .then_some(Peer::Nobody),
        };
        Ok(self
            .parsed(column, &format!("a rank below {MAX_RANKS}"), peer)?
            .unwrap_or(Peer::Unstated))
    }
}

fn is_wildcard(cell: &str) -> bool {
    let lower = cell.to_ascii_lowercase();
    matches!(
        lower.trim_start_matches("mpi_"),
        "*" | "any" | "any_source" | "any_tag"
    )
}

impl<'a> Reader<'a> {
    pub fn new(layout: &'a Layout, mark: Mark) -> Self {
        Self {
            layout,
            mark,
            draft: Draft::new("event table"),
            threads: Labels::default(),
            hosts: FxHashMap::default(),
            unknown_calls: Default::default(),
            requests: Vec::new(),
            messages: Labels::default(),
            communicators: Labels::default(),
            tags: Labels::default(),
            calls: FxHashMap::default(),
            regions: FxHashMap::default(),
        }
    }

    pub fn row(&mut self, line: u64, cells: &Cells) -> Result<Row, String> {
        let (layout, fields) = (
            self.layout,
            Fields {
                layout: self.layout,
                mark: self.mark,
                cells,
            },
        );
        let lacks = |column: Column| format!("the row has no {}", column.name());
        let rank = match fields.peer(Column::Rank)? {
            Peer::Unstated => return Err(lacks(Column::Rank)),
            rank => rank.rank().ok_or("ranks are numbered from 0")?,
        };
        let start = fields
            .time(Column::Start)?
            .ok_or_else(|| lacks(Column::Start))?;
        let lasting = fields
            .time(Column::Duration)?
            .map(|duration| start.saturating_add(duration));
        let end = fields.time(Column::End)?.or(lasting).unwrap_or(start);
        if end < start {
            return Err(
                "the call ends before it starts; if that column holds lengths, call it duration"
                    .into(),
            );
        }
        let explicit = fields.parsed(
            Column::Op,
            "an operation such as send, recv, barrier or local",
            Op::named,
        )?;
        let call = layout
            .text(cells, Column::Call)
            .ok_or_else(|| lacks(Column::Call))?;
        let (function, implied) = self.function(call, explicit);
        let (source, mut peer) = (fields.peer(Column::Source)?, fields.peer(Column::Peer)?);
        let op = match explicit.or(implied) {
            Some(op) => op,
            None if peer.rank().is_some() => {
                let advice =
                    "call it send, recv or by an MPI name, or say what it does in a column op";
                return Err(format!(
                    "the call {} has a peer but is unknown; {advice}",
                    quoted(call)
                ));
            }
            None => {
                self.unknown_calls.0.add(line);
                if self.unknown_calls.1.is_empty() {
                    self.unknown_calls.1 = quoted(call);
                }
                Op::Local
            }
        };
        match (op, fields.peer(Column::Root)?) {
            (Op::Collective(_), root @ Peer::Rank(_)) => peer = root,
            (Op::Receive | Op::Probe | Op::Wait, _) if source != Peer::Unstated => peer = source,
            _ => {}
        }
        let requests = fields
            .value(Column::Request)
            .into_iter()
            .flat_map(|cell| cell.split([' ', ',', ';']));
        let first_request = self.requests.len();
        for name in requests.filter(|name| !name.is_empty()) {
            self.requests.push(self.messages.number(name));
        }
        let request_count = self.requests.len() - first_request;
        let traits = self.draft.traits(function);
        let only_posts = match op {
            Op::Collective(_) => traits.is_nonblocking_collective && traits.collective.is_some(),
            _ => traits.sends == Part::Posts || traits.receives == Part::Posts,
        };
        if let Some(host) = layout.text(cells, Column::Host) {
            let cores = fields
                .value(Column::Cores)
                .unwrap_or("")
                .split(' ')
                .filter_map(|core| core.parse().ok());
            self.hosts
                .entry(rank)
                .or_insert_with(|| (host.to_owned(), cores.collect()));
        }
        let is_main = |thread: &&str| matches!(*thread, "0" | "main");
        let is_world = |name: &&str| {
            name.to_ascii_lowercase()
                .trim_start_matches("mpi_")
                .trim_start_matches("comm_")
                == "world"
        };
        let is_yes = |cell: &str| {
            ["yes", "true", "1"]
                .iter()
                .any(|yes| yes.eq_ignore_ascii_case(cell))
        };
        if fields.value(Column::Incomplete).is_some_and(is_yes) && !self.draft.info.incomplete {
            self.draft
                .lacks("the table says that a part of the run is missing from it");
        }
        Ok(Row {
            line,
            rank,
            thread: fields
                .value(Column::Thread)
                .filter(|name| !is_main(name))
                .map_or(0, |name| self.threads.number(name)),
            start,
            end,
            seq: fields.whole(Column::Seq)?,
            function,
            site: layout
                .text(cells, Column::Site)
                .map_or(Name::default(), |site| self.draft.name(&plain_spaces(site))),
            region: layout
                .text(cells, Column::Region)
                .map_or(Ok(Region::default()), |path| {
                    self.region(&plain_spaces(path))
                })?,
            parallel_region: layout
                .text(cells, Column::Parallel)
                .map_or(Name::default(), |name| self.draft.name(name)),
            op,
            is_explicit: explicit.is_some(),
            is_blocking: if explicit.is_some() {
                request_count == 0
            } else {
                !only_posts
            },
            peer,
            source,
            tag: fields.value(Column::Tag).and_then(|tag| self.tag(tag)),
            // C programs write -1 where there is no size.
            bytes: if fields.value(Column::Bytes) == Some("-1") {
                None
            } else {
                fields.whole(Column::Bytes)?
            },
            id: fields.value(Column::Id).map(|id| self.messages.number(id)),
            first_request: first_request as u32,
            request_count: request_count as u32,
            communicator: (fields
                .value(Column::Communicator)
                .filter(|name| !is_world(name)))
            .map_or(0, |name| self.communicators.number(name)),
            count: fields.whole(Column::Count)?,
            cpu: fields.time(Column::Cpu)?.map(|cpu| cpu.max(0) as u64),
            may_return_early: fields.value(Column::Early).is_some_and(is_yes),
            position: fields.whole(Column::Position)?,
            group: fields.whole(Column::Group)?,
        })
    }

    /// The call's name, and the operation that it implies.
    fn function(&mut self, call: &str, explicit: Option<Op>) -> (Name, Option<Op>) {
        if explicit.is_some() {
            return (self.draft.name(call), None);
        }
        if let Some(&known) = self.calls.get(call) {
            return known;
        }
        let found = match called(call) {
            Called::Mpi(function) => {
                let name = self.draft.name(&function);
                (name, Some(Op::of(self.draft.traits(name))))
            }
            Called::Op(op) => (self.draft.name(&call.to_lowercase()), Some(op)),
            Called::Unknown => (self.draft.name(call), None),
        };
        *self.calls.entry(call.into()).or_insert(found)
    }

    fn region(&mut self, path: &str) -> Result<Region, String> {
        if let Some(&known) = self.regions.get(path) {
            return Ok(known);
        }
        let region = path
            .split(REGION_SEPARATOR)
            .try_fold(Region::default(), |parent, name| {
                let name = self.draft.name(name);
                self.draft.region(parent, name)
            })?;
        Ok(*self.regions.entry(path.into()).or_insert(region))
    }

    /// None for a wildcard. A tag that is a word gets a number that no MPI tag has.
    fn tag(&mut self, cell: &str) -> Option<i32> {
        match number::integer(cell, self.mark).and_then(|tag| i32::try_from(tag).ok()) {
            Some(-1) => None,
            None if is_wildcard(cell) => None,
            None => Some(i32::MIN.saturating_add_unsigned(self.tags.number(cell))),
            tag => tag,
        }
    }
}

/// Pasted text brings spaces that look like plain ones, and would split a site or a region in two.
fn plain_spaces(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        text.into()
    } else {
        text.replace(number::is_blank, " ").into()
    }
}
