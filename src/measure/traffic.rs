//! The communication matrix.

use serde::{Deserialize, Serialize};

use super::totals::total;
use crate::run::Run;

/// With more pairs than this, neighbouring ranks share a cell.
const MOST_CELLS: u64 = 256 * 256;

#[derive(Clone, Debug, Serialize)]
pub struct Traffic {
    /// A cell covers this many ranks from `from`, and as many from `to`.
    pub ranks_per_cell: u32,
    /// Only those with messages, sorted.
    pub cells: Vec<Cell>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Cell {
    pub from: u32,
    pub to: u32,
    pub messages: u64,
    pub bytes: u64,
}

fn merged(mut cells: Vec<Cell>, ranks_per_cell: u32) -> Vec<Cell> {
    for cell in &mut cells {
        (cell.from, cell.to) = (
            cell.from - cell.from % ranks_per_cell,
            cell.to - cell.to % ranks_per_cell,
        );
    }
    cells.sort_unstable_by_key(|cell| (cell.from, cell.to));
    let sum = |same: &[Cell]| Cell {
        messages: total(same.iter().map(|cell| cell.messages)),
        bytes: total(same.iter().map(|cell| cell.bytes)),
        ..same[0]
    };
    cells
        .chunk_by(|a, b| (a.from, a.to) == (b.from, b.to))
        .map(sum)
        .collect()
}

impl Traffic {
    /// Counts the matched messages that were sent within the window.
    pub fn new(run: &Run) -> Self {
        let cells = run.map_ranks(|rank, links| {
            let empty = |channel: &critpath_trace::Channel| Cell {
                from: rank.number,
                to: channel.peer,
                messages: 0,
                bytes: 0,
            };
            let (mut cells, mut left): (Vec<_>, _) = (
                rank.channels.iter().map(empty).collect(),
                links.received.clone(),
            );
            for send in &rank.sends {
                let channel = send.channel as usize;
                if left[channel] > 0
                    && rank.channels[channel].carries_messages()
                    && run.span.holds(rank, send.post.index())
                {
                    cells[channel].messages += 1;
                    cells[channel].bytes = cells[channel].bytes.saturating_add(send.bytes());
                }
                left[channel] = left[channel].saturating_sub(1);
            }
            cells.retain(|cell| cell.messages > 0);
            merged(cells, 1)
        });
        let cells = cells.concat();
        let is_too_fine = run.partition.sum(cells.len() as u64) > MOST_CELLS;
        let ranks_per_cell = if is_too_fine {
            run.ranks().div_ceil(256)
        } else {
            1
        };
        Self {
            ranks_per_cell,
            cells: merged(
                run.partition.concatenate(merged(cells, ranks_per_cell)),
                ranks_per_cell,
            ),
        }
    }

    pub fn messages(&self) -> u64 {
        total(self.cells.iter().map(|cell| cell.messages))
    }
}
