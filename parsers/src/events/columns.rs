//! The columns of an event table.

use crate::text::number::Unit;
use crate::text::quoted;
use crate::text::table::{Cells, Heading, Table, is_missing};

macro_rules! columns {
    ($($column:ident: $($name:literal)|+;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Column { $($column),* }

        /// The documented name first.
        const NAMES: &[(Column, &[&str])] = &[$((Column::$column, &[$($name),+])),*];
    };
}

columns! {
    Rank: "rank" | "mpirank" | "rankid" | "process" | "processid" | "proc";
    Start: "start" | "starttime" | "begin" | "begintime" | "tstart" | "enter" | "entry" | "timestamp";
    End: "end" | "endtime" | "stop" | "stoptime" | "tend" | "exit" | "leave" | "finish";
    Duration: "duration" | "dur";
    Call: "call" | "function" | "mpicall" | "event" | "operation";
    Peer: "peer" | "partner" | "peerrank" | "dest" | "destination" | "dst";
    Source: "source" | "src";
    Root: "root";
    Tag: "tag";
    Bytes: "bytes" | "size" | "sizebytes" | "bytesb" | "nbytes";
    Id: "id" | "messageid" | "msgid";
    Request: "request" | "requests" | "requestid" | "req";
    Communicator: "communicator" | "comm";
    Thread: "thread" | "threadid";
    Site: "site" | "caller";
    Region: "region";
    Parallel: "parallelregion";
    Op: "op";
    Seq: "seq";
    Count: "folded";
    Cpu: "cputime";
    Early: "mayreturnearly";
    Position: "position";
    Group: "group";
    Host: "host" | "hostname";
    Cores: "cores";
    Incomplete: "incomplete";
}

fn find(headings: &[Heading], column: Column) -> Vec<usize> {
    let keys: Vec<_> = headings
        .iter()
        .map(|heading| {
            let name = heading.text.split(['(', '[']).next().unwrap_or("");
            Heading::new(name).key()
        })
        .collect();
    let named = |name: &&str| {
        (0..keys.len())
            .filter(|&at| keys[at] == *name)
            .collect::<Vec<_>>()
    };
    NAMES[column as usize]
        .1
        .iter()
        .map(named)
        .find(|found| !found.is_empty())
        .unwrap_or_default()
}

/// From 3 on, a header is an event table's.
pub fn merit(headings: &[Heading]) -> usize {
    let has = |column| usize::from(!find(headings, column).is_empty());
    let is_timed_run = has(Column::Call) + has(Column::Peer) == 0;
    let all: usize = [
        Column::Rank,
        Column::Start,
        Column::End,
        Column::Call,
        Column::Peer,
    ]
    .map(has)
    .iter()
    .sum();
    if is_timed_run { all.min(2) } else { all }
}

/// Where each column stands in a table.
pub struct Layout {
    places: Vec<Option<usize>>,
    units: Vec<Option<Unit>>,
}

impl Layout {
    pub fn new(table: &Table) -> Result<Self, String> {
        let (mut places, mut units) = (Vec::new(), Vec::new());
        for &(column, names) in NAMES {
            let found = find(&table.headings, column);
            if found.len() > 1 {
                return Err(format!(
                    "{} all name the column {}; keep one",
                    table.listed(found),
                    names[0]
                ));
            }
            let heading = found.first().map(|&at| &table.headings[at]);
            let is_time = matches!(
                column,
                Column::Start | Column::End | Column::Duration | Column::Cpu
            );
            if let Some(unit) = heading.and_then(Heading::unknown_unit).filter(|_| is_time) {
                return Err(format!(
                    "{} in the header is no unit of time; use s, ms, us or ns",
                    quoted(unit)
                ));
            }
            places.push(found.first().copied());
            units.push(heading.and_then(Heading::unit));
        }
        // "rank,start,end,op" has the call under that name.
        if places[Column::Call as usize].is_none() {
            places.swap(Column::Call as usize, Column::Op as usize);
        }
        let layout = Self { places, units };
        match [Column::Rank, Column::Start, Column::Call]
            .into_iter()
            .find(|&column| layout.place(column).is_none())
        {
            Some(column) => Err(format!(
                "an event table needs a column called {}, and this one has {}",
                column.name(),
                table.listed(0..table.headings.len())
            )),
            None => Ok(layout),
        }
    }

    pub fn place(&self, column: Column) -> Option<usize> {
        self.places[column as usize]
    }

    /// A time column without a unit has that of `start`, or else of `end`.
    pub fn unit(&self, column: Column) -> Unit {
        [column, Column::Start, Column::End]
            .iter()
            .find_map(|&c| self.units[c as usize])
            .unwrap_or(Unit::SECOND)
    }

    /// A cell as it stands, if it is filled.
    pub fn text<'a>(&self, cells: &'a Cells, column: Column) -> Option<&'a str> {
        let cell = &*cells[self.place(column)?];
        // The apostrophe that keeps a name from being a formula in a spreadsheet.
        let guarded = cell
            .strip_prefix('\'')
            .filter(|name| name.starts_with(['=', '+', '-', '@', '\'']));
        Some(guarded.unwrap_or(cell)).filter(|cell| !cell.is_empty())
    }

    /// A cell, unless it says in any way that it has no value.
    pub fn value<'a>(&self, cells: &'a Cells, column: Column) -> Option<&'a str> {
        self.text(cells, column).filter(|cell| !is_missing(cell))
    }
}

impl Column {
    pub fn name(self) -> &'static str {
        NAMES[self as usize].1[0]
    }
}
