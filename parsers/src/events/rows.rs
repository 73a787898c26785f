//! All rows of an event table.

use std::ops::ControlFlow;
use std::path::Path;

use critpath_trace::{CollectiveKind, MAX_TIME};
use rayon::prelude::*;
use rustc_hash::FxHashSet;

use super::Failure;
use super::columns::{self, Column, Layout};
use super::list::{List, Writer};
use super::operation::Op;
use super::row::{Peer, Reader, Row};
use crate::ReadError;
use crate::text::Faults;
use crate::text::draft::{Draft, Rank};
use crate::text::source::CUT_OFF;
use crate::text::stream::{Text, TextFile};
use crate::text::table::{Cells, Table};

/// Rows, their messages and the requests that they name are numbered in 32 bits. A row may name an
/// id, and be both ends of messages.
const MOST_ROWS: usize = 1 << 31;

/// The rows in the order of the file, with times from 0, ranks from 0 and threads in order.
pub struct Rows {
    /// As the file has them.
    list: List<Row>,
    requests: Vec<u32>,
    origin: i64,
    /// The number that the table gives its first rank.
    first_rank: u32,
    thread_places: Vec<u32>,
    /// No id has a higher number.
    pub highest_id: u32,
}

/// The rows, and a draft that has their ranks.
pub fn read(path: &Path) -> Result<(Draft, Rows), ReadError> {
    let failed = |cause: &str| ReadError::new(path, cause);
    let failed_at = |(line, cause): Failure| ReadError::at_line(path, line, cause);
    let file = TextFile::open(path)?;
    let table = Table::find_in(path, Text::File(&file), columns::merit)?
        .ok_or_else(|| failed("the table has no header"))?;
    let layout = Layout::new(&table).map_err(|cause| failed(&cause))?;
    let times: Vec<_> = [Column::Start, Column::End, Column::Duration]
        .iter()
        .filter_map(|&column| layout.place(column))
        .collect();
    let (mark, doubt) = table.mark(
        &times,
        "write the times without grouping, and one with other than three decimals",
    )?;
    let mut reader = Reader::new(&layout, mark);
    let mut list = Writer::default();
    let mut origin = None::<i64>;
    let mut notes = Faults::default();
    let cut = table.for_each_row(|line, cells| {
        if is_note(&layout, cells) {
            notes.add(line);
            return Ok(ControlFlow::Continue(()));
        }
        let row = reader.row(line, cells)?;
        origin = Some(origin.map_or(row.start, |origin| origin.min(row.start)));
        list.push(row);
        if list.len() + reader.requests.len() >= MOST_ROWS {
            return Err(format!(
                "a table holds at most {MOST_ROWS} rows and requests"
            ));
        }
        Ok(ControlFlow::Continue(()))
    })?;
    let mut draft = reader.draft;
    draft.warn(file.guess.iter().cloned().chain(doubt));
    draft.warn(notes.warning("a total or a note, which was left out"));
    let (unknown_calls, first_unknown) = reader.unknown_calls;
    draft.warn(unknown_calls.warning(&format!(
        "a call with an unknown name ({first_unknown}); its time is not work, and it waits for nobody"
    )));
    if cut.is_some() || file.is_cut {
        draft.lacks(CUT_OFF);
    }
    let origin = origin.ok_or_else(|| failed("the table has a header but no rows"))?;
    let list = list.finish();
    check_length(&list, origin).map_err(failed_at)?;
    let first_rank = number_ranks(&mut draft, &list).map_err(failed_at)?;
    for (rank, (host, cores)) in reader.hosts {
        draft.ranks[(rank - first_rank) as usize] = Rank {
            host,
            cores,
            lanes: Vec::new(),
        };
    }
    let rows = Rows {
        list,
        requests: reader.requests,
        origin,
        first_rank,
        thread_places: reader.threads.sorted_places(),
        highest_id: reader.messages.count(),
    };
    Ok((draft, rows))
}

fn is_note(layout: &Layout, cells: &Cells) -> bool {
    let first = cells.iter().find(|cell| !cell.is_empty());
    layout.value(cells, Column::Call).is_none()
        && first.is_some_and(|cell| cell.starts_with(char::is_alphabetic))
}

fn check_length(rows: &List<Row>, origin: i64) -> Result<(), Failure> {
    const TOO_LONG: &str =
        "the run would last over a century; give the times' unit in the header, as in start_ns";
    let late = rows.iter().find(|row| row.end.abs_diff(origin) > MAX_TIME);
    late.map_or(Ok(()), |row| Err((row.line, TOO_LONG.to_owned())))
}

/// Makes room for every rank that the table names. Returns the number that it gives its first rank.
fn number_ranks(draft: &mut Draft, rows: &List<Row>) -> Result<u32, Failure> {
    let mut present = FxHashSet::default();
    let mut lowest = u32::MAX;
    let mut highest = 0;
    let mut line_of_highest = 0;
    for row in rows.iter() {
        present.insert(row.rank);
        let named = [Some(row.rank), row.peer.rank(), row.source.rank()];
        for rank in named.into_iter().flatten() {
            lowest = lowest.min(rank);
            if rank >= highest {
                highest = rank;
                line_of_highest = row.line;
            }
        }
    }
    let present = present.len();
    if highest as usize > 16 * present + 255 {
        let cause = format!(
            "rank {highest} is far beyond the {present} that have rows; number the ranks 0, 1, 2 and so on"
        );
        return Err((line_of_highest, cause));
    }
    let first = u32::from(lowest == 1);
    draft.warn((first == 1).then(|| {
        "the table never names rank 0, so its rank 1 is rank 0 here, and so on".to_owned()
    }));
    draft
        .ranks
        .resize_with((highest + 1 - first) as usize, Rank::default);
    Ok(first)
}

impl Rows {
    #[inline]
    pub fn at(&self, index: u32) -> Row {
        let row = self.list.at(index as usize);
        let renumbered = |peer: Peer| match peer {
            Peer::Rank(rank) => Peer::Rank(rank - self.first_rank),
            other => other,
        };
        Row {
            rank: row.rank - self.first_rank,
            thread: self.thread_places[row.thread as usize],
            start: row.start - self.origin,
            end: row.end - self.origin,
            peer: renumbered(row.peer),
            source: renumbered(row.source),
            ..row
        }
    }

    pub fn requests(&self, row: &Row) -> &[u32] {
        &self.requests[row.first_request as usize..][..row.request_count as usize]
    }

    /// For each rank that has rows, for each of its threads, the indices of those rows in order.
    pub fn in_order(&self) -> Vec<Vec<Vec<u32>>> {
        #[derive(PartialEq, Eq, PartialOrd, Ord)]
        struct Key {
            rank: u32,
            thread: u32,
            start: i64,
            index: u32,
        }
        let key = |index| {
            let row = self.at(index);
            Key {
                rank: row.rank,
                thread: row.thread,
                start: row.start,
                index,
            }
        };
        let indices = 0..self.list.len() as u32;
        let mut keys: Vec<_> = indices.into_par_iter().map(key).collect();
        keys.par_sort_unstable();
        let of_thread = |keys: &mut [Key]| {
            for tied in keys.chunk_by_mut(|a, b| a.start == b.start) {
                tied.sort_by_key(|key| order_at_one_start(&self.at(key.index)));
            }
            keys.iter().map(|key| key.index).collect()
        };
        let of_rank = |keys: &mut [Key]| {
            let threads = keys.chunk_by_mut(|a, b| a.thread == b.thread);
            threads.map(of_thread).collect()
        };
        let ranks = keys.chunk_by_mut(|a, b| a.rank == b.rank);
        ranks.map(of_rank).collect()
    }
}

fn order_at_one_start(row: &Row) -> impl Ord + use<> {
    let place = match row.op {
        Op::Collective(CollectiveKind::Init) | Op::Pause | Op::Unlinked => 0,
        Op::Collective(CollectiveKind::Finalize) => 2,
        _ => 1,
    };
    (row.end, row.seq, place)
}
