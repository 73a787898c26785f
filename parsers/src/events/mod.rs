//! The event table: a row for each call, in CSV or JSON Lines, which any program can write.

mod columns;
mod lanes;
mod messages;
mod operation;
mod requests;
mod row;

use std::ops::ControlFlow;
use std::path::Path;

use critpath_trace::MAX_TIME;

use self::columns::{Column, Layout};
pub use self::operation::Op;
pub use self::row::REGION_SEPARATOR;
use self::row::{Peer, Reader, Row};
use crate::ReadError;
use crate::text::draft::{Draft, Rank};
use crate::text::source::{CUT_OFF, Source};
use crate::text::table::Table;

/// An error, with the line that it is about.
type Failure = (u64, String);

pub(crate) fn is_event_table(path: &Path, head: &str) -> bool {
    Table::find(path, head, columns::merit)
        .is_some_and(|table| columns::merit(&table.headings) >= 3)
}

pub(crate) fn read(path: &Path) -> Result<Draft, ReadError> {
    let (mut draft, mut rows) = read_rows(path)?;
    let linked = lanes::fill(&mut draft, &mut rows).and_then(|calls| {
        let operations = requests::complete(&mut draft, &rows, &calls);
        messages::add(&mut draft, &operations)
    });
    linked.map_err(|(line, cause)| ReadError::at_line(path, line, cause))?;
    Ok(draft)
}

/// The rows, with times from 0, ranks from 0 and threads in order, and a draft that has their ranks.
fn read_rows(path: &Path) -> Result<(Draft, Vec<Row>), ReadError> {
    let failed = |cause: &str| ReadError::new(path, cause);
    let mut source = Source::open(path)?;
    let (mut text, guess) = crate::text::encoding::decode_or_guess(source.bytes()?);
    if source.is_cut {
        text.truncate(text.rfind(['\n', '\r']).map_or(0, |end| end + 1));
    }
    let table = Table::find(path, &text, columns::merit)
        .ok_or_else(|| failed("the table has no header"))?;
    let layout = Layout::new(&table).map_err(|cause| failed(&cause))?;
    let times: Vec<_> = [Column::Start, Column::End, Column::Duration]
        .iter()
        .filter_map(|&c| layout.place(c))
        .collect();
    let (mark, doubt) = table.mark(
        &times,
        "write the times without grouping, and one with other than three decimals",
    )?;
    let (mut reader, mut rows) = (Reader::new(&layout, mark), Vec::new());
    let mut notes = crate::text::Faults::default();
    let cut = table.for_each_row(|line, cells| {
        let is_note = layout.value(cells, Column::Call).is_none()
            && cells
                .iter()
                .find(|cell| !cell.is_empty())
                .is_some_and(|cell| cell.starts_with(char::is_alphabetic));
        if is_note {
            notes.add(line)
        } else {
            rows.push(reader.row(line, cells)?)
        }
        Ok(ControlFlow::Continue(()))
    })?;
    let Reader {
        mut draft,
        threads,
        hosts,
        unknown_calls,
        ..
    } = reader;
    draft.warn(guess.into_iter().chain(doubt));
    draft.warn(notes.warning("a total or a note, which was left out"));
    draft.warn(unknown_calls.0.warning(&format!(
        "a call with an unknown name ({}); its time is not work, and it waits for nobody",
        unknown_calls.1
    )));
    if cut.is_some() || source.is_cut {
        draft.lacks(CUT_OFF);
    }
    let origin = rows
        .iter()
        .map(|row| row.start)
        .min()
        .ok_or_else(|| failed("the table has a header but no rows"))?;
    let places = threads.sorted_places();
    for row in &mut rows {
        let end = row
            .end
            .checked_sub(origin)
            .filter(|&end| end as u64 <= MAX_TIME);
        row.end = end.ok_or_else(|| {
            ReadError::at_line(
                path,
                row.line,
                "the run would last over a century; give the times' unit in the header, as in start_ns",
            )
        })?;
        (row.start, row.thread) = (row.start - origin, places[row.thread as usize]);
    }
    let first = number_ranks(&mut draft, &mut rows)
        .map_err(|(line, cause)| ReadError::at_line(path, line, cause))?;
    for (rank, (host, cores)) in hosts {
        draft.ranks[(rank - first) as usize] = Rank {
            host,
            cores,
            lanes: Vec::new(),
        };
    }
    Ok((draft, rows))
}

/// Makes room for every rank that the table names. Returns the number that the table gives its first rank.
fn number_ranks(draft: &mut Draft, rows: &mut [Row]) -> Result<u32, Failure> {
    let named = || {
        let of_row = |row: &Row| {
            [Some(row.rank), row.peer.rank(), row.source.rank()].map(|r| Some((r?, row.line)))
        };
        rows.iter().flat_map(of_row).flatten()
    };
    let ((lowest, _), (highest, line)) = (
        named().min().unwrap_or_default(),
        named().max().unwrap_or_default(),
    );
    let present = rows
        .iter()
        .map(|row| row.rank)
        .collect::<rustc_hash::FxHashSet<_>>()
        .len();
    if highest as usize > 16 * present + 255 {
        return Err((
            line,
            format!(
                "rank {highest} is far beyond the {present} that have rows; number the ranks 0, 1, 2 and so on"
            ),
        ));
    }
    let first = u32::from(lowest == 1);
    draft.warn((first == 1).then(|| {
        "the table never names rank 0, so its rank 1 is rank 0 here, and so on".to_owned()
    }));
    for row in rows {
        row.rank -= first;
        for peer in [&mut row.peer, &mut row.source] {
            *peer = peer.rank().map_or(*peer, |rank| Peer::Rank(rank - first));
        }
    }
    draft
        .ranks
        .resize_with((highest + 1 - first) as usize, Rank::default);
    Ok(first)
}
