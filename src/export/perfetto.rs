//! Trace Event JSON, which Perfetto and chrome://tracing open.
//!
//! A rank is a process and a lane is its thread. The critical path is one more process, on top.

use std::fmt::Arguments;
use std::io::{Result, Write};

use critpath_trace::{CallId, Nanos, Rank, Role};

use super::decimal;
use super::segments::{Labels, for_each_piece, samples, segments, stack};
use crate::Run;
use crate::graph::{RankLinks, messages};
use crate::run::places::{Activity, Place};

fn quoted(text: &str) -> String {
    serde_json::Value::from(crate::wording::text::printable(text)).to_string()
}

/// (process, thread). Perfetto keeps 0 for the idle task, and wants thread ids unique across processes.
#[derive(Clone, Copy)]
struct Track(u32, usize);

struct Events<'a> {
    out: &'a mut dyn Write,
    run: &'a Run,
    /// The thread id of each rank's first lane.
    first_threads: Vec<usize>,
    separator: &'static str,
    /// The first failure. Nothing is written after it.
    written: Result<()>,
}

impl Events<'_> {
    fn add(&mut self, phase: char, Track(process, thread): Track, rest: Arguments) {
        if self.written.is_ok() {
            let separator = std::mem::replace(&mut self.separator, ",\n");
            self.written = write!(
                self.out,
                r#"{separator}{{"ph":"{phase}","pid":{process},"tid":{thread},{rest}}}"#
            );
        }
    }

    fn time(&self, time: Nanos) -> String {
        decimal(time - self.run.span.origin, 3)
    }

    fn slice(
        &mut self,
        track: Track,
        kind: &str,
        name: &str,
        (start, end): (Nanos, Nanos),
        details: Arguments,
    ) {
        let (start, length) = (self.time(start), decimal(end - start, 3));
        self.add(
            'X',
            track,
            format_args!(
                r#""cat":"{kind}","name":{name},"ts":{start},"dur":{length},"args":{{{details}}}"#
            ),
        );
    }

    fn name(&mut self, track: Track, what: &str, name: &str) {
        self.add(
            'M',
            track,
            format_args!(r#""name":"{what}_name","args":{{"name":{}}}"#, quoted(name)),
        );
    }

    fn name_process(&mut self, track: Track, name: &str, place: u32) {
        self.name(track, "process", name);
        self.add(
            'M',
            track,
            format_args!(r#""name":"process_sort_index","args":{{"sort_index":{place}}}"#),
        );
    }

    fn track(&self, rank: &Rank, call: usize) -> Track {
        Track(
            rank.number + 2,
            self.first_threads[rank.number as usize] + rank.lane_of(call),
        )
    }

    fn add_rank(&mut self, rank: &Rank, links: &RankLinks, labels: &mut Labels, names: &[String]) {
        for (index, lane) in rank.lanes.iter().enumerate() {
            let track = self.track(rank, lane.calls.start);
            if index == 0 {
                let host = if rank.host.is_empty() {
                    String::new()
                } else {
                    format!(" on {}", rank.host)
                };
                self.name_process(
                    track,
                    &format!("rank {}{host}", rank.number),
                    rank.number + 1,
                );
            }
            self.name(
                track,
                "thread",
                &if index == 0 {
                    "main".to_owned()
                } else {
                    format!("thread {index}")
                },
            );
            for call in lane.calls.clone() {
                for_each_piece(rank, call, |start, work| {
                    let name = labels.of(Activity::work(work.place(rank)));
                    self.slice(
                        track,
                        "work",
                        name,
                        (start, start + work.duration),
                        format_args!(""),
                    );
                });
                let (site, entry) = (rank.site_of(call), rank.entry(call));
                if site.role == Role::End || !self.run.span.holds(rank, call) {
                    continue;
                }
                let kind = match site.role {
                    Role::Threads(_) => "openmp",
                    Role::Pause => "pause",
                    _ => "mpi",
                };
                let name = &names[site.function.index()];
                let place = labels.of(Activity::work(Place::of(
                    rank,
                    rank.site(call),
                    site.region,
                )));
                self.slice(
                    track,
                    kind,
                    name,
                    (entry, rank.exit(call)),
                    format_args!(r#""site":{place}"#),
                );
                if let Some(wait) = links.wait_of(call) {
                    let (name, late) = (quoted(wait.kind.key()), wait.late.rank);
                    self.slice(
                        track,
                        "wait",
                        &name,
                        (entry, wait.ready),
                        format_args!(r#""late_rank":{late}"#),
                    );
                }
            }
        }
    }

    fn add_samples(&mut self, rank: &Rank, names: &[String]) {
        for (sample, time, _) in samples(rank) {
            let (name, time) = (
                &names[rank.frames[sample.frame.index()].function.index()],
                self.time(time),
            );
            let (track, stack) = (
                self.track(rank, sample.call.index()),
                quoted(&stack(self.run, rank, sample)),
            );
            self.add(
                'i',
                track,
                format_args!(
                    r#""cat":"sample","s":"t","name":{name},"ts":{time},"args":{{"stack":{stack}}}"#
                ),
            );
        }
    }

    fn add_arrows(&mut self) {
        let (run, mut id) = (self.run, 0u64);
        messages(&run.trace, &run.partition, |message| {
            let [sender, receiver] =
                [message.sender, message.channel.peer].map(|rank| &run.trace.ranks[rank as usize]);
            let (send, receive) = (
                message.send.post.index(),
                message.receive_completion.index(),
            );
            if message.receive_completion == CallId::NEVER
                || !run.span.holds(sender, send)
                || !run.span.holds(receiver, receive)
            {
                return;
            }
            // An arrow binds to the slice around its end, so the ends lie just inside their calls.
            let inset =
                |rank: &Rank, call: usize| Nanos::from(rank.exit(call) - rank.entry(call) > 1);
            let start = sender.entry(send) + inset(sender, send);
            let end = receiver.exit(receive) - inset(receiver, receive);
            let (bytes, tag) = (message.send.bytes(), message.channel.tag);
            id += 1;
            for (phase, track, time) in [
                ('s', self.track(sender, send), start.min(end)),
                ('f', self.track(receiver, receive), end),
            ] {
                let (time, binding) = (
                    self.time(time),
                    if phase == 'f' { r#""bp":"e","# } else { "" },
                );
                self.add(phase, track, format_args!(
                    r#""cat":"message","name":"message","id":{id},{binding}"ts":{time},"args":{{"bytes":{bytes},"tag":{tag}}}"#
                ));
            }
        });
    }
}

pub fn write(run: &Run, out: &mut dyn Write) -> Result<()> {
    out.write_all(br#"{"displayTimeUnit":"ns","traceEvents":["#)?;
    // Beyond the process ids, since a thread with the id of a process is taken for its main thread.
    let first = run.trace.ranks.len() + 2;
    let first_threads = run.trace.ranks.iter().scan(first, |next, rank| {
        Some(std::mem::replace(next, *next + rank.lanes.len()))
    });
    let mut events = Events {
        out,
        run,
        first_threads: first_threads.collect(),
        separator: "\n",
        written: Ok(()),
    };
    let (path, mut labels) = (Track(1, 1), Labels::new(run, quoted));
    events.name_process(path, "critical path", 0);
    events.name(path, "thread", "critical path");
    for segment in segments(run) {
        let (name, rank, kind) = (
            labels.of(segment.activity),
            segment.rank.number,
            segment.kind(),
        );
        let times = (segment.start, segment.end);
        events.slice(
            path,
            "critical_path",
            name,
            times,
            format_args!(r#""rank":{rank},"kind":"{kind}""#),
        );
    }
    let names: Vec<_> = run.trace.names.iter().map(|name| quoted(name)).collect();
    run.linked_ranks()
        .for_each(|(rank, links)| events.add_rank(rank, links, &mut labels, &names));
    run.trace
        .ranks
        .iter()
        .for_each(|rank| events.add_samples(rank, &names));
    events.add_arrows();
    events.written?;
    out.write_all(b"\n]}\n")
}
