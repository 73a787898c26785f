//! The event table: a row for each call, in CSV or JSON Lines, which any program can write.
//!
//! Rows come in any order, so all must be held. They become calls and *operations*, rank by rank,
//! and the operations become messages and collectives. Each of these lies in a packed `List`, which
//! is dropped as soon as the next is made.

mod collectives;
mod columns;
mod contents;
mod labels;
mod lanes;
mod list;
mod messages;
mod operation;
mod requests;
mod row;
mod rows;

use std::path::Path;

use critpath_trace::{Share, Trace};

use self::contents::Linked;
use self::lanes::Lanes;
pub use self::operation::Op;
use self::requests::Operations;
pub use self::row::REGION_SEPARATOR;
use self::rows::Rows;
use crate::ReadError;
use crate::text::draft::Draft;
use crate::text::table::Table;

/// An error, with the line that it is about.
type Failure = (u64, String);

pub(crate) fn is_event_table(path: &Path, head: &str) -> bool {
    Table::find(path, head, columns::merit)
        .is_some_and(|table| columns::merit(&table.headings) >= 3)
}

pub(crate) fn read(path: &Path, share: Share) -> Result<Trace, ReadError> {
    let (mut draft, rows) = rows::read(path)?;
    let linked =
        link(&mut draft, rows).map_err(|(line, cause)| ReadError::at_line(path, line, cause))?;
    Ok(draft.finish_with(linked, share))
}

fn link(draft: &mut Draft, rows: Rows) -> Result<Linked, Failure> {
    let mut lanes = Lanes::new(draft);
    let mut operations = Operations::default();
    for threads in rows.in_order() {
        let mut steps = Vec::new();
        for indices in threads {
            lanes.add(draft, &rows, &indices, &mut steps)?;
        }
        operations.add_rank(draft, &rows, steps);
    }
    let highest_id = rows.highest_id;
    drop(rows);
    let calls = lanes.finish(draft);
    let operations = operations.finish(draft);
    let messages = messages::find(draft, &calls, &operations, highest_id)?;
    let collectives = collectives::line_up(draft, &calls, &operations);
    Ok(Linked {
        calls,
        messages,
        collectives,
    })
}
