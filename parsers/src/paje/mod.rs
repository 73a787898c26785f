//! Paje traces, as SimGrid, Akypuera and EZTrace 1 write them.
//!
//! A container with MPI states is a lane, an MPI state is a call, any other state is a region, and a link
//! is a message.

mod container;
mod grammar;
mod links;
mod names;
mod ranks;
mod scan;

use std::path::Path;

use self::grammar::Opening;
use self::scan::Scan;
use crate::ReadError;
use crate::text::draft::collectives::{Lineup, Member};
use crate::text::draft::{self, Collective, Draft, End};
use crate::text::source::{CUT_OFF, Source};

pub fn opens_definition(line: &str) -> bool {
    line.strip_prefix('%')
        .is_some_and(|rest| rest.trim_start().starts_with("EventDef"))
}

pub fn read(path: &Path) -> Result<Draft, ReadError> {
    let (mut source, mut scan) = (Source::open(path)?, Scan::new());
    source.for_each_line(
        |_| true,
        Opening::of,
        |number, line, opening| scan.line(number, line, opening),
    )?;
    if source.is_cut {
        scan.draft.lacks(CUT_OFF);
    }
    let places = ranks::place(&mut scan).map_err(|cause| ReadError::new(path, cause))?;
    let links = links::pair(&mut scan, &places);
    let Scan {
        mut draft,
        unbalanced,
        backwards,
        ..
    } = scan;
    draft.warn(
        unbalanced.warning("a state ends that never began, and the time before it counts as work"),
    );
    draft.warn(
        backwards
            .warning("a state changes before the event before it, and was moved up to that event"),
    );
    draft::links::attach(&mut draft, links);
    draft.add_lifecycles();
    add_collectives(&mut draft);
    Ok(draft)
}

fn add_collectives(draft: &mut Draft) {
    let mut members = vec![Member::new(); draft.ranks.len()];
    draft.for_each_call(|at, call| match draft.traits(call.function) {
        traits if traits.collective.is_some() && traits.is_nonblocking_collective => {}
        traits => members[at.rank as usize].extend(
            traits
                .collective
                .map(|form| Collective::new(End::blocking(at), form, 0)),
        ),
    });
    let mut lineup = Lineup::default();
    lineup.add_by_time(draft, members);
    lineup.finish(draft);
}
