//! Makes calls of the rows.

use critpath_trace::{CollectiveKind, Nanos, Role};

use super::Failure;
use super::contents::{Call, Calls, Extent};
use super::list::Writer;
use super::operation::Op;
use super::row::Row;
use super::rows::Rows;
use crate::text::Faults;
use crate::text::draft::{Draft, Extra, Lane, Name, Region, ThreadDetail};

/// A row that is part of a call.
#[derive(Clone, Copy)]
pub struct Step {
    pub row: u32,
    pub lane: u32,
    pub call: u32,
}

pub struct Lanes {
    calls: Writer<Call>,
    region_changes: Writer<(Nanos, Region)>,
    roles: Vec<Role>,
    extents: Vec<Vec<Extent>>,
    overlaps: Faults,
    repeats: Faults,
}

impl Lanes {
    pub fn new(draft: &Draft) -> Self {
        Self {
            calls: Writer::default(),
            region_changes: Writer::default(),
            roles: Vec::new(),
            extents: vec![Vec::new(); draft.ranks.len()],
            overlaps: Faults::default(),
            repeats: Faults::default(),
        }
    }

    /// Makes a lane of one thread's rows, which are in order, and adds to its rank's `steps`.
    pub fn add(
        &mut self,
        draft: &mut Draft,
        rows: &Rows,
        indices: &[u32],
        steps: &mut Vec<Step>,
    ) -> Result<(), Failure> {
        let first = rows.at(indices[0]);
        let rank = first.rank as usize;
        let first_call = self.calls.len();
        let first_change = self.region_changes.len();
        let mut lane = Lane {
            start: first.start as Nanos,
            end: first.start as Nanos,
            ..Lane::default()
        };
        let mut previous = None::<Row>;
        let mut last_end = lane.start;
        let mut last_region = Region::default();
        for &index in indices {
            let row = rows.at(index);
            let entry = row.start as Nanos;
            let exit = row.end as Nanos;
            lane.end = lane.end.max(exit);
            if row.op == Op::Task {
                lane.tasks.push((row.site, entry, exit));
                continue;
            }
            let region = region_of(draft, &row)?;
            if region != last_region {
                self.region_changes.push((last_end.min(entry), region));
            }
            last_region = region;
            last_end = exit;
            lane.last_burst = match row.op {
                Op::Work if row.is_explicit => (row.site, row.cpu),
                _ => Default::default(),
            };
            if row.op == Op::Work {
                continue;
            }
            match previous {
                Some(previous) if is_same_call(&previous, &row) => {
                    if is_repeat(rows, &previous, &row)? {
                        self.repeats.add(row.line);
                        continue;
                    }
                }
                _ => {
                    if previous.is_some_and(|previous| previous.end > row.start) {
                        self.overlaps.add(row.line);
                    }
                    self.add_call(&mut lane, &row, role_of(draft, &row));
                }
            }
            previous = Some(row);
            steps.push(Step {
                row: index,
                lane: self.extents[rank].len() as u32,
                call: (self.calls.len() - first_call - 1) as u32,
            });
        }
        // Most ranks have one lane, and a table may have very many ranks.
        if self.extents[rank].is_empty() {
            self.extents[rank].reserve_exact(1);
            draft.ranks[rank].lanes.reserve_exact(1);
        }
        self.extents[rank].push(Extent {
            calls: first_call..self.calls.len(),
            region_changes: first_change..self.region_changes.len(),
        });
        draft.ranks[rank].lanes.push(lane);
        Ok(())
    }

    fn add_call(&mut self, lane: &mut Lane, row: &Row, role: Role) {
        let is_openmp = matches!(row.op, Op::Threads(_));
        if is_openmp {
            lane.thread_details.push(ThreadDetail {
                region: row.parallel_region,
                key: row.tag.unwrap_or(0) as u32,
                folded: row.count.unwrap_or(0),
            });
        }
        let known = self.roles.iter().position(|&other| other == role);
        let number = known.unwrap_or(self.roles.len());
        self.roles.extend(known.is_none().then_some(role));
        self.calls.push(Call {
            entry: row.start as Nanos,
            exit: row.end as Nanos,
            function: row.function,
            caller: row.site,
            region: row.region,
            role: number as u32,
            extra: Extra {
                count: row.count.filter(|_| !is_openmp).map(u64::from),
                cpu: row.cpu,
            },
        });
    }

    pub fn finish(self, draft: &mut Draft) -> Calls {
        let repeats = "a row that repeats another, and was left out";
        draft.warn(self.repeats.warning(repeats));
        draft.warn(self.overlaps.warning(
            "a call starts before the one before it has ended, and was moved after it; if they are on different \
             threads, add a column thread",
        ));
        Calls {
            list: self.calls.finish(),
            region_changes: self.region_changes.finish(),
            roles: self.roles,
            extents: self.extents,
        }
    }
}

/// Work that has a site and no region takes the site as its region.
fn region_of(draft: &mut Draft, row: &Row) -> Result<Region, Failure> {
    let is_named_work = row.op == Op::Work && !row.is_explicit && row.site != Name::default();
    if is_named_work && row.region == Region::default() {
        let region = draft.region(row.region, row.site);
        return region.map_err(|cause| (row.line, cause));
    }
    Ok(row.region)
}

fn role_of(draft: &Draft, row: &Row) -> Role {
    match row.op {
        Op::Collective(CollectiveKind::Init) => Role::Init,
        Op::Collective(CollectiveKind::Finalize) => Role::Finalize,
        Op::Pause => Role::Pause,
        Op::Threads(kind) => Role::Threads(kind),
        Op::Unlinked => Role::Unlinked,
        _ => draft.traits(row.function).role,
    }
}

/// Several instants at one time are several calls, unless `seq` joins them.
fn is_same_call(a: &Row, b: &Row) -> bool {
    (a.start, a.end, a.seq) == (b.start, b.end, b.seq) && (a.seq.is_some() || a.start < a.end)
}

/// Whether `row` only says again what the `previous` row of its call did.
fn is_repeat(rows: &Rows, previous: &Row, row: &Row) -> Result<bool, Failure> {
    if previous.op != row.op {
        return Ok(false);
    }
    if row.op == Op::SendReceive {
        let advice = "name the sender in a column source, or write a send row and a recv row with the same times";
        let line = previous.line;
        let cause = format!("this sendrecv has two rows (see line {line}); {advice}");
        return Err((row.line, cause));
    }
    let said = |row: &Row| (row.function, row.peer, row.tag, row.id, row.communicator);
    Ok(!row.is_explicit
        && said(previous) == said(row)
        && rows.requests(previous) == rows.requests(row))
}
