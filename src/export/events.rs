//! The event table. Every row says what it does in the column `op`, so reading it back guesses nothing.

use std::io::{Result, Write};

use critpath_parsers::events::{Op, REGION_SEPARATOR};
use critpath_trace::{
    CallId, CollectiveKind, MarkedTask, NameId, Nanos, Rank, RegionId, Role, Side,
};
use rustc_hash::FxHashMap;

use super::pairs::{Operation, Pairs, Partner};
use super::segments::for_each_piece;
use super::{decimal, inert};
use crate::Run;
use crate::run::places::enclosing_names;

macro_rules! columns {
    ($($column:ident)*) => {
        const COLUMNS: &[&str] = &[$(stringify!($column)),*];

        #[derive(Clone, Default)]
        struct Row { $($column: Cell),* }

        impl Row {
            fn cells(&self) -> impl Iterator<Item = &Cell> {
                [$(&self.$column),*].into_iter()
            }
        }
    };
}

columns! {
    rank start end call peer tag bytes id op request communicator thread seq site region folded cpu_time
    may_return_early position group host cores incomplete parallel_region
}

#[derive(Clone, Default)]
enum Cell {
    #[default]
    Empty,
    Number(i64),
    Seconds(Nanos),
    Text(String),
}

fn text(text: &str) -> Cell {
    if text.is_empty() {
        Cell::Empty
    } else {
        Cell::Text(inert(text))
    }
}

fn number(value: Option<impl TryInto<i64>>) -> Cell {
    value
        .and_then(|value| value.try_into().ok())
        .map_or(Cell::Empty, Cell::Number)
}

fn flag(is_set: bool) -> Cell {
    text(if is_set { "yes" } else { "" })
}

fn joined(items: impl Iterator<Item = impl ToString>) -> Cell {
    text(
        &items
            .map(|item| item.to_string())
            .collect::<Vec<_>>()
            .join(" "),
    )
}

struct Table<'a> {
    out: &'a mut dyn Write,
    run: &'a Run,
    is_json: bool,
    /// The first communicator of all ranks goes without a number.
    world: Option<u64>,
    communicators: FxHashMap<u64, usize>,
    /// The cells that only a rank's first row has.
    of_rank: Option<(Cell, Cell, Cell)>,
}

pub fn write(run: &Run, is_json: bool, out: &mut dyn Write) -> Result<()> {
    if !is_json {
        writeln!(out, "{}", COLUMNS.join(","))?;
    }
    let forms = run.trace.ranks.iter().flat_map(|rank| &rank.forms);
    let mut everyone =
        forms.filter(|form| form.membership.size == run.ranks() && !is_lifecycle(form.kind));
    let world = everyone.next().map(|form| form.membership.communicator);
    let mut table = Table {
        out,
        run,
        is_json,
        world,
        communicators: FxHashMap::default(),
        of_rank: None,
    };
    let pairs = Pairs::new(run);
    run.trace
        .ranks
        .iter()
        .try_for_each(|rank| table.add_rank(rank, &pairs.of(rank)))
}

fn is_lifecycle(kind: CollectiveKind) -> bool {
    matches!(kind, CollectiveKind::Init | CollectiveKind::Finalize)
}

impl Table<'_> {
    fn add(&mut self, mut row: Row) -> Result<()> {
        (row.host, row.cores, row.incomplete) = self.of_rank.take().unwrap_or_default();
        let mut cells = Vec::new();
        for (name, cell) in COLUMNS.iter().zip(row.cells()) {
            let cell = match cell {
                Cell::Empty if self.is_json => continue,
                Cell::Empty => String::new(),
                Cell::Number(value) => value.to_string(),
                Cell::Seconds(time) => decimal(*time, 9),
                Cell::Text(text) if self.is_json => serde_json::to_string(text)?,
                // Spreadsheets in many countries split at semicolons.
                Cell::Text(text) if text.contains([',', ';', '"']) => {
                    format!("\"{}\"", text.replace('"', "\"\""))
                }
                Cell::Text(text) => text.clone(),
            };
            cells.push(if self.is_json {
                format!("\"{name}\":{cell}")
            } else {
                cell
            });
        }
        let (open, close) = if self.is_json { ("{", "}") } else { ("", "") };
        writeln!(self.out, "{open}{}{close}", cells.join(","))
    }

    fn name(&self, name: NameId) -> Cell {
        text(self.run.trace.name(name))
    }

    fn row(
        &self,
        rank: &Rank,
        call: usize,
        op: Op,
        (start, end): (Nanos, Nanos),
        region: RegionId,
    ) -> Row {
        let names = enclosing_names(rank, region)
            .map(|name| self.run.trace.name(name).replace(REGION_SEPARATOR, "|"));
        let mut names: Vec<_> = names.collect();
        names.reverse();
        Row {
            rank: number(Some(rank.number)),
            start: Cell::Seconds(start - self.run.span.origin),
            end: Cell::Seconds(end - self.run.span.origin),
            call: text(op.name()),
            op: text(op.name()),
            thread: number(Some(rank.lane_of(call)).filter(|&lane| lane > 0)),
            region: text(&names.join(REGION_SEPARATOR)),
            ..Row::default()
        }
    }

    fn add_rank(&mut self, rank: &Rank, operations: &[Operation]) -> Result<()> {
        self.of_rank = Some((
            text(&rank.host),
            joined(rank.cores.iter()),
            flag(!self.run.complete),
        ));
        let requests = operations
            .iter()
            .zip(1..)
            .filter(|(operation, _)| operation.completion != operation.post);
        let mut completions: Vec<_> = requests
            .map(|(operation, request): (_, usize)| (operation.completion, request))
            .collect();
        completions.sort_unstable();
        let (mut posts, mut completions) = (
            operations.iter().zip(1..).peekable(),
            completions.into_iter().peekable(),
        );
        for call in 0..rank.calls.len() {
            self.add_work(rank, call)?;
            let (id, site) = (CallId(call as u32), rank.site_of(call));
            let posted: Vec<_> =
                std::iter::from_fn(|| posts.next_if(|(operation, _)| operation.post == id))
                    .collect();
            let done: Vec<_> =
                std::iter::from_fn(|| completions.next_if(|done| done.0 == id)).collect();
            let is_idle = posted.is_empty() && done.is_empty();
            if site.role == Role::End || is_idle && !self.run.span.holds(rank, call) {
                continue;
            }
            let folded = rank
                .folded
                .binary_search_by_key(&id, |fold| fold.0)
                .map(|at| rank.folded[at].1 + 1);
            let op = match site.role {
                Role::Pause => Op::Pause,
                Role::Unlinked => Op::Unlinked,
                Role::Threads(kind) => Op::Threads(kind),
                _ => Op::Local,
            };
            let mut row = self.row(
                rank,
                call,
                op,
                (rank.entry(call), rank.exit(call)),
                site.region,
            );
            (row.site, row.seq) = (self.name(site.caller), number(Some(call)));
            if site.function != NameId::EMPTY {
                row.call = self.name(site.function);
            }
            // A count, even of one, keeps a poll from being folded again.
            row.folded = number(folded.ok().or((site.role == Role::Poll).then_some(1)));
            row.cpu_time = cpu_time(rank, call);
            if let Some(it) = rank.thread_calls_in(&(call..call + 1)).first() {
                (row.parallel_region, row.tag) =
                    (self.name(it.region), number(Some(it.key & i32::MAX as u32)));
                row.folded = number(Some(it.folded).filter(|&count| count > 0));
            }
            if is_idle || op != Op::Local {
                self.add(row.clone())?;
            }
            for (operation, request) in posted {
                let row = self.describe(rank, operation, request, row.clone());
                self.add(row)?;
            }
            if !done.is_empty() {
                let request = joined(done.iter().map(|(_, request)| format!("r{request}")));
                self.add(Row {
                    op: text(Op::Wait.name()),
                    request,
                    ..row
                })?;
            }
        }
        // A rank that has nothing in the window still counts.
        if let Some(lane) = rank.lanes.first().filter(|_| self.of_rank.is_some()) {
            self.add(self.row(
                rank,
                lane.calls.start,
                Op::Work,
                (lane.start, lane.start),
                RegionId::ROOT,
            ))?;
        }
        rank.tasks
            .iter()
            .try_for_each(|task| self.add_task(rank, task))
    }

    /// Work needs rows only where its region changes, and at the ends of a lane.
    fn add_work(&mut self, rank: &Rank, call: usize) -> Result<()> {
        let (lane, site, mut rows) = (
            &rank.lanes[rank.lane_of(call)],
            rank.site_of(call),
            Vec::new(),
        );
        let is_last = site.role == Role::End;
        let opens = rank.burst_start(lane, call) == lane.start;
        let is_cut = !self.run.span.holds(rank, call);
        for_each_piece(rank, call, |start, work| {
            let end = start + work.duration;
            if opens || is_last || is_cut || end < rank.entry(call) || work.region != site.region {
                rows.push(self.row(rank, call, Op::Work, (start, end), work.region));
            }
        });
        if lane.calls.len() == 1 && rows.is_empty() {
            rows.push(self.row(rank, call, Op::Work, (lane.start, lane.start), site.region));
        }
        if let Some(row) = rows.last_mut().filter(|_| is_last || is_cut) {
            (row.site, row.cpu_time) = (self.name(site.caller), cpu_time(rank, call));
        }
        rows.into_iter().try_for_each(|row| self.add(row))
    }

    /// Only a task's first burst and its work are known, so the row starts with that burst.
    fn add_task(&mut self, rank: &Rank, task: &MarkedTask) -> Result<()> {
        let (first, mut left) = (task.call.index(), task.work);
        let lane = &rank.lanes[rank.lane_of(first)];
        let end = (first..lane.calls.end).find_map(|call| {
            let end = rank.burst_start(lane, call) + left;
            left = end.saturating_sub(rank.entry(call));
            (left == 0).then_some(end)
        });
        let times = (
            rank.burst_start(lane, first),
            end.unwrap_or(rank.lane_end(lane)),
        );
        let row = self.row(rank, first, Op::Task, times, RegionId::ROOT);
        self.add(Row {
            site: self.name(task.name),
            ..row
        })
    }

    fn describe(
        &mut self,
        rank: &Rank,
        operation: &Operation,
        request: usize,
        mut row: Row,
    ) -> Row {
        (row.op, row.bytes) = (text(operation.op.name()), number(operation.bytes));
        if operation.completion != operation.post {
            row.request = text(&format!("r{request}"));
        }
        let known = |peer: u32| Some(peer).filter(|&peer| peer < self.run.ranks());
        let communicator = match operation.partner {
            Partner::Message(channel, id) => {
                (row.peer, row.tag, row.id) = (
                    number(known(channel.peer)),
                    number(Some(channel.tag)),
                    number(Some(id)),
                );
                channel.communicator
            }
            Partner::Collective(form, _) if is_lifecycle(form.kind) => return row,
            Partner::Collective(form, _) => {
                let membership = form.membership;
                if matches!(
                    form.kind,
                    CollectiveKind::OneToAll | CollectiveKind::AllToOne
                ) {
                    row.peer = form
                        .root
                        .and_then(known)
                        .map_or(text("MPI_PROC_NULL"), |root| number(Some(root)));
                }
                let is_reordered =
                    form.kind == CollectiveKind::Scan && membership.position != rank.number;
                row.position = number(is_reordered.then_some(membership.position));
                row.group = number(
                    [Side::First, Side::Second]
                        .iter()
                        .position(|&side| side == membership.side)
                        .map(|at| at + 1),
                );
                row.may_return_early = flag(form.may_return_early);
                membership.communicator
            }
        };
        if self.world != Some(communicator) {
            let fresh = self.communicators.len() + 1;
            row.communicator = number(Some(
                *self.communicators.entry(communicator).or_insert(fresh),
            ));
        }
        row
    }
}

fn cpu_time(rank: &Rank, call: usize) -> Cell {
    rank.cpu
        .get(call)
        .map_or(Cell::Empty, |&cpu| Cell::Seconds(cpu))
}
