//! Tables of calls, messages, waits, tasks, samples and the path, for data frames and spreadsheets.
//!
//! `rank` and `call` together name a call in every table.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use critpath_tables::{Cell, Format, TableWriter};
use critpath_trace::{CallId, NameId, Nanos, Rank, Role};
use rustc_hash::FxHashMap;

use super::segments::{Labels, samples, segments, stack};
use super::{ExportFormat, files, inert};
use crate::graph::messages;
use crate::measure::walk::walk;
use crate::run::View;
use crate::run::places::{Activity, Place};
use crate::run::seconds;
use crate::run::tasks::tasks;
use crate::{Error, Result, Run};

const INTEGER: Cell = Cell::Integer(None);
const SECONDS: Cell = Cell::Float(None);
const TEXT: Cell = Cell::Text(None);

type Fill = fn(&mut Tables, &mut dyn Write) -> io::Result<()>;

const TABLES: [(&str, Fill); 6] = [
    ("calls", calls),
    ("messages", matched),
    ("waits", waits),
    ("tasks", task_list),
    ("samples", sample_list),
    ("path", path),
];

struct Tables<'a> {
    run: &'a Run,
    format: Format,
    names: Vec<String>,
    labels: Labels<'a>,
}

pub fn write(run: &Run, format: ExportFormat, folder: &Path) -> Result<Vec<PathBuf>> {
    if folder.is_file() {
        return Err(Error::at(
            folder,
            "this is a file, and the tables need a folder",
        ));
    }
    let (format, extension, spell): (_, _, fn(&str) -> String) = match format {
        ExportFormat::Csv => (Format::Csv, "csv", inert),
        _ => (Format::Parquet, "parquet", str::to_owned),
    };
    let names = run.trace.names.iter().map(|name| spell(name)).collect();
    let mut tables = Tables {
        run,
        format,
        names,
        labels: Labels::new(run, spell),
    };
    let write = |(name, fill): &(&str, Fill)| {
        let path = folder.join(name).with_extension(extension);
        files::write(run, &path, |out| fill(&mut tables, out)).map(|()| path)
    };
    TABLES.iter().map(write).collect()
}

fn integer(value: impl TryInto<i64>) -> Cell<'static> {
    Cell::Integer(value.try_into().ok())
}

fn length(time: Nanos) -> Cell<'static> {
    Cell::Float(Some(seconds(time)))
}

fn moment(run: &Run, time: Nanos) -> Cell<'static> {
    length(time - run.span.origin)
}

fn name(names: &[String], name: NameId) -> Cell<'_> {
    Cell::Text((name != NameId::EMPTY).then(|| &*names[name.index()]))
}

fn site<'a>(labels: &'a mut Labels, rank: &Rank, call: usize) -> Cell<'a> {
    Cell::Text(Some(labels.of(Activity::work(Place::of(
        rank,
        rank.site(call),
        rank.site_of(call).region,
    )))))
}

fn calls(
    Tables {
        run,
        format,
        names,
        labels,
    }: &mut Tables,
    out: &mut dyn Write,
) -> io::Result<()> {
    #[rustfmt::skip]
    let mut table = TableWriter::new(out, *format, &[
        ("rank", INTEGER), ("thread", INTEGER), ("call", INTEGER), ("function", TEXT), ("site", TEXT),
        ("start_s", SECONDS), ("end_s", SECONDS), ("wait_s", SECONDS), ("service_s", SECONDS),
        ("work_before_s", SECONDS), ("slack_s", SECONDS), ("count", INTEGER), ("is_mpi", Cell::Flag(false)),
    ])?;
    let mut slacks: Vec<_> = run
        .trace
        .ranks
        .iter()
        .map(|rank| vec![0; rank.calls.len()])
        .collect();
    for slab in &run.graph.slabs {
        run.graph
            .sweep_back(&run.trace, &run.partition, slab, |burst| {
                slacks[burst.rank][burst.call] = burst.slack;
            });
    }
    for ((rank, links), slacks) in run.linked_ranks().zip(slacks) {
        let folded: FxHashMap<_, _> = rank
            .folded
            .iter()
            .map(|(call, more)| (call.index(), *more))
            .collect();
        for (call, slack) in slacks.into_iter().enumerate() {
            let (lane, entry, exit) = (rank.lane_of(call), rank.entry(call), rank.exit(call));
            let (work, role) = (
                entry - rank.burst_start(&rank.lanes[lane], call),
                rank.site_of(call).role,
            );
            let is_inside = run.span.holds(rank, call);
            if work == 0 && (role == Role::End || !is_inside) {
                continue;
            }
            let ready = links.wait_of(call).map_or(entry, |wait| wait.ready);
            let count = if role.is_call() && is_inside {
                1 + folded.get(&call).unwrap_or(&0)
            } else {
                0
            };
            #[rustfmt::skip]
            table.push(&[
                integer(rank.number), integer(lane), integer(call), name(names, rank.site_of(call).function),
                site(labels, rank, call), moment(run, entry), moment(run, exit), length(ready - entry),
                length(exit - ready), length(work), length(slack), integer(count), Cell::Flag(role.is_call()),
            ])?;
        }
    }
    table.finish()
}

fn matched(Tables { run, format, .. }: &mut Tables, out: &mut dyn Write) -> io::Result<()> {
    #[rustfmt::skip]
    let mut table = TableWriter::new(out, *format, &[
        ("sender", INTEGER), ("receiver", INTEGER), ("tag", INTEGER), ("bytes", INTEGER), ("sent_s", SECONDS),
        ("posted_s", SECONDS), ("received_s", SECONDS), ("send_call", INTEGER), ("post_call", INTEGER),
        ("receive_call", INTEGER),
    ])?;
    let mut written = Ok(());
    messages(&run.trace, &run.partition, |message| {
        let [sender, receiver] =
            [message.sender, message.channel.peer].map(|rank| &run.trace.ranks[rank as usize]);
        let (send, post) = (message.send.post.index(), message.receive_post.index());
        let receive = (message.receive_completion != CallId::NEVER)
            .then(|| message.receive_completion.index());
        if written.is_ok() && run.span.holds(sender, send) {
            #[rustfmt::skip]
            let row = [
                integer(sender.number), integer(receiver.number), integer(message.channel.tag),
                integer(message.send.bytes()), moment(run, sender.entry(send)), moment(run, receiver.entry(post)),
                receive.map_or(SECONDS, |call| moment(run, receiver.exit(call))), integer(send), integer(post),
                receive.map_or(INTEGER, integer),
            ];
            written = table.push(&row);
        }
    });
    written.and_then(|()| table.finish())
}

fn waits(
    Tables {
        run,
        format,
        names,
        labels,
    }: &mut Tables,
    out: &mut dyn Write,
) -> io::Result<()> {
    #[rustfmt::skip]
    let mut table = TableWriter::new(out, *format, &[
        ("rank", INTEGER), ("call", INTEGER), ("function", TEXT), ("site", TEXT), ("kind", TEXT),
        ("start_s", SECONDS), ("wait_s", SECONDS), ("late_rank", INTEGER), ("late_call", INTEGER),
    ])?;
    for (rank, links) in run.linked_ranks() {
        for (wait, call) in links.waits.iter().map(|wait| (wait, wait.call as usize)) {
            #[rustfmt::skip]
            table.push(&[
                integer(rank.number), integer(call), name(names, rank.site_of(call).function), site(labels, rank, call),
                Cell::Text(Some(wait.kind.key())), moment(run, rank.entry(call)), length(wait.length(rank)),
                integer(wait.late.rank), integer(wait.late.call),
            ])?;
        }
    }
    table.finish()
}

fn task_list(
    Tables {
        run, format, names, ..
    }: &mut Tables,
    out: &mut dyn Write,
) -> io::Result<()> {
    #[rustfmt::skip]
    let mut table = TableWriter::new(out, *format, &[
        ("rank", INTEGER), ("phase", INTEGER), ("kind", TEXT), ("name", TEXT), ("start_s", SECONDS),
        ("work_s", SECONDS),
    ])?;
    let (kind, tasks) = tasks(run);
    for task in tasks {
        let (kind, name) = (Cell::Text(Some(kind.key())), name(names, task.name));
        table.push(&[
            integer(task.rank),
            integer(task.phase),
            kind,
            name,
            moment(run, task.start),
            length(task.work),
        ])?;
    }
    table.finish()
}

fn sample_list(
    Tables {
        run, format, names, ..
    }: &mut Tables,
    out: &mut dyn Write,
) -> io::Result<()> {
    #[rustfmt::skip]
    let mut table = TableWriter::new(out, *format, &[
        ("rank", INTEGER), ("call", INTEGER), ("time_s", SECONDS), ("weight_s", SECONDS), ("in_mpi", Cell::Flag(false)),
        ("on_path", Cell::Flag(false)), ("function", TEXT), ("place", TEXT), ("stack", TEXT),
    ])?;
    for ((rank, links), legs) in run.linked_ranks().zip(walk(run, View::Lanes)) {
        let mut on_path: Vec<_> = legs.iter().map(|leg| leg.bursts(rank, links)).collect();
        on_path.sort_unstable_by_key(|calls| calls.start);
        for (sample, time, is_in_mpi) in samples(rank) {
            let (call, frame, stack) = (
                sample.call.index(),
                rank.frames[sample.frame.index()],
                stack(run, rank, sample),
            );
            let leg = on_path.get(on_path.partition_point(|calls| calls.end <= call));
            let stack = if matches!(format, Format::Csv) {
                inert(&stack)
            } else {
                stack
            };
            #[rustfmt::skip]
            table.push(&[
                integer(rank.number), integer(call), moment(run, time), length(sample.weight as Nanos), Cell::Flag(is_in_mpi),
                Cell::Flag(!is_in_mpi && leg.is_some_and(|calls| calls.contains(&call))), name(names, frame.function),
                name(names, frame.place), Cell::Text(Some(&stack)),
            ])?;
        }
    }
    table.finish()
}

fn path(
    Tables {
        run,
        format,
        labels,
        ..
    }: &mut Tables,
    out: &mut dyn Write,
) -> io::Result<()> {
    #[rustfmt::skip]
    let mut table = TableWriter::new(out, *format, &[
        ("rank", INTEGER), ("call", INTEGER), ("kind", TEXT), ("site", TEXT), ("start_s", SECONDS),
        ("end_s", SECONDS), ("time_s", SECONDS),
    ])?;
    for segment in segments(run) {
        #[rustfmt::skip]
        table.push(&[
            integer(segment.rank.number), integer(segment.call), Cell::Text(Some(segment.kind())),
            Cell::Text(Some(labels.of(segment.activity))), moment(run, segment.start), moment(run, segment.end),
            length(segment.end - segment.start),
        ])?;
    }
    table.finish()
}
