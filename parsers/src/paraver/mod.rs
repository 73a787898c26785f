//! Paraver traces, as Extrae and Dimemas write them: a `.prv` with its `.pcf` and `.row`.

mod labels;
mod openmp;
mod polls;
mod records;
mod scan;
mod thread;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use critpath_trace::{CollectiveKind, Membership, Nanos, Payload};
use rustc_hash::FxHashMap;

use self::labels::Labels;
use self::openmp::Regions;
use self::records::Header;
use self::scan::{Communication, Scan, ThreadId};
use self::thread::Details;
use crate::ReadError;
use crate::text::counted;
use crate::text::draft::collectives::{Lineup, Member};
use crate::text::draft::links::{self, Link, Spot};
use crate::text::draft::{At, Collective, Draft, End, Rank};
use crate::text::source::{CUT_OFF, Source};

/// Whether a file that starts like this is a `.pcf` or a `.row`.
pub fn is_companion(head: &str) -> bool {
    [
        "DEFAULT_OPTIONS",
        "DEFAULT_SEMANTIC",
        "STATES",
        "EVENT_TYPE",
        "LEVEL ",
    ]
    .iter()
    .any(|word| head.trim_start().starts_with(word))
}

pub fn trace_beside(companion: &Path) -> Result<PathBuf, ReadError> {
    let cause =
        "this file only names things in a Paraver trace, and no .prv of the same name is beside it";
    labels::beside(companion, "prv").ok_or_else(|| ReadError::new(companion, cause))
}

pub fn read(path: &Path) -> Result<Draft, ReadError> {
    let (mut source, mut scan, mut fields) = (
        Source::open(path)?,
        Scan::new(Labels::beside(path)?),
        Vec::new(),
    );
    // A cut can leave any record looking whole, but only a state's last field would then mislead.
    source.for_each_line(
        |last| last.starts_with(b"2:") && last.ends_with(b":0"),
        |_| (),
        |_, line, ()| scan.line(line, &mut fields),
    )?;
    let header = scan
        .header
        .take()
        .ok_or_else(|| ReadError::new(path, "the file ends within its header"))?;
    Layout::new(scan, header, source.is_cut)
        .finish()
        .map_err(|cause| ReadError::new(path, cause))
}

/// Turns threads into lanes.
struct Layout {
    scan: Scan,
    /// The end of the trace.
    limit: Nanos,
    /// The rank of each application's first task, if it is analysed.
    first_ranks: Vec<Option<u32>>,
    lanes: FxHashMap<ThreadId, (u32, u32)>,
    /// For each rank, its application and the details of the collective calls of each lane.
    details: Vec<(u32, Vec<Vec<Details>>)>,
}

impl Layout {
    fn new(mut scan: Scan, header: Header, is_cut_off: bool) -> Self {
        // States can outlast the header's duration in a cut trace, but no record begins after it.
        let mut limit = header
            .duration
            .max(scan.latest)
            .min(scan.reach.max(scan.latest));
        if is_cut_off {
            limit = scan.latest;
            scan.draft.lacks(CUT_OFF);
        } else if limit < header.duration - header.duration / 100 {
            limit = scan.latest;
            let share = 100.0 * limit as f64 / header.duration as f64;
            scan.draft.lacks(format!(
                "the records stop at {share:.0}% of the duration in the header; the rest is missing"
            ));
        }
        // Threads of one task exchange data too, as do a task and its GPU, but that is not MPI.
        let is_mpi = |id: &ThreadId| {
            id.2 == 0
                || scan
                    .threads
                    .get(id)
                    .is_some_and(|thread| thread.calls_mpi())
        };
        scan.communications
            .retain(|message| is_mpi(&message.sender) && is_mpi(&message.receiver));
        for id in scan
            .communications
            .iter()
            .flat_map(|message| [message.sender, message.receiver])
        {
            scan.threads.entry(id).or_default().has_messages = true;
        }
        let mut uses_mpi = vec![false; header.applications.len()];
        scan.threads
            .iter()
            .for_each(|(id, thread)| uses_mpi[id.0 as usize] |= thread.calls_mpi());
        if !uses_mpi.contains(&true) {
            uses_mpi[0] = true;
            if !scan
                .threads
                .values()
                .any(|thread| thread.openmp.has_regions())
            {
                scan.draft.leaves_out("the trace holds no MPI events; if it was recorded in burst mode or filtered, its waits cannot be found");
            }
        }
        let (mut first_ranks, mut details) = (Vec::new(), Vec::new());
        for ((application, nodes), uses_mpi) in (0..).zip(&header.applications).zip(uses_mpi) {
            first_ranks.push(uses_mpi.then_some(details.len() as u32));
            for &node in nodes.iter().filter(|_| uses_mpi) {
                let host = scan
                    .labels
                    .nodes
                    .get((node as usize).wrapping_sub(1))
                    .cloned()
                    .unwrap_or_default();
                scan.draft.ranks.push(Rank {
                    host,
                    ..Rank::default()
                });
                details.push((application, Vec::new()));
            }
        }
        Self {
            scan,
            limit,
            first_ranks,
            lanes: FxHashMap::default(),
            details,
        }
    }

    fn finish(mut self) -> Result<Draft, String> {
        let ends_in_call = self.add_lanes()?;
        let spot = |id, time| {
            self.lanes.get(&id).map(|&(rank, lane)| Spot {
                rank,
                lane,
                time,
                call: None,
                near: 0,
            })
        };
        let link = |message: Communication| Link {
            send: spot(message.sender, message.sent),
            arrival: spot(message.receiver, message.arrived),
            posted: Some(message.posted),
            tag: message.tag,
            bytes: message.bytes,
        };
        let links = std::mem::take(&mut self.scan.communications)
            .into_iter()
            .map(link)
            .collect();
        links::attach(&mut self.scan.draft, links);
        let [has_init, has_finalize] = self.scan.draft.add_lifecycles();
        self.add_collectives(has_init, has_finalize);

        let Scan {
            mut draft,
            labels,
            unnamed_functions,
            is_cut_in_time,
            ..
        } = self.scan;
        if (is_cut_in_time && !(has_init && has_finalize) || ends_in_call) && !draft.info.incomplete
        {
            draft.lacks(
                "the trace is a part of a longer run; waits for what lies outside it count as time in MPI itself",
            );
        }
        let others = self
            .first_ranks
            .iter()
            .filter(|first| first.is_none())
            .count();
        draft.warn((others > 0).then(|| {
            format!(
                "left out {} that never called MPI",
                counted(others, "application")
            )
        }));
        draft.warn((!labels.has_pcf).then(|| "no .pcf lies beside the trace, so call sites have no names, and functions were named by Extrae's numbers".to_owned()));
        draft.info.has_blind_spots |= unnamed_functions > 0;
        draft.warn((unnamed_functions > 0).then(|| {
            format!(
                "the trace has no name for {}; any waiting there counts as time in MPI itself",
                counted(unnamed_functions, "MPI function")
            )
        }));
        Ok(draft)
    }

    /// Returns whether a lane ends inside a call.
    fn add_lanes(&mut self) -> Result<bool, String> {
        let Scan {
            draft,
            labels,
            threads,
            ..
        } = &mut self.scan;
        let (mut left_out, mut ends_in_call, mut stateless, mut names) =
            (0, false, false, FxHashMap::default());
        let (mut threads, mut regions) = (
            BTreeMap::from_iter(std::mem::take(threads)),
            Regions::default(),
        );
        let unnamed = draft.name("a parallel region");
        while let Some((id, thread)) = threads.pop_first() {
            if id.2 == 0 {
                let others = threads
                    .range(id..=(id.0, id.1, u32::MAX))
                    .map(|(_, other)| other);
                regions = Regions::of(&thread, others, unnamed, self.limit);
            }
            let parallel = Some(&regions)
                .filter(|regions| !regions.is_empty() && (id.2 == 0 || openmp::is_worker(&thread)));
            let Some(rank) = self.first_ranks[id.0 as usize].map(|first| first + id.1) else {
                continue;
            };
            if id.2 > 0 && !thread.calls_mpi() && parallel.is_none() {
                left_out += usize::from(
                    regions.is_empty()
                        || thread.states.iter().any(|it| it.state == thread::RUNNING),
                );
                continue;
            }
            stateless |= thread.states.is_empty() && !thread.events.is_empty();
            let state_name = |draft: &mut Draft, state: Option<u64>| {
                let text = || state.map_or("no state".to_owned(), |state| labels.state(state));
                *names.entry(state).or_insert_with(|| draft.name(&text()))
            };
            let Some(timeline) =
                thread.into_timeline(draft, id.2 == 0, self.limit, parallel, state_name)?
            else {
                continue;
            };
            let lanes = &mut draft.ranks[rank as usize].lanes;
            self.lanes.insert(id, (rank, lanes.len() as u32));
            lanes.push(timeline.lane);
            self.details[rank as usize].1.push(timeline.details);
            ends_in_call |= timeline.ends_in_call;
        }
        draft.warn_of_threads(left_out);
        draft.warn(stateless.then(|| {
            "threads have no state records, so all their time outside MPI counts as work".to_owned()
        }));
        Ok(ends_in_call)
    }

    fn add_collectives(&mut self, has_init: bool, has_finalize: bool) {
        let Scan {
            draft,
            communicators,
            ..
        } = &mut self.scan;
        let mut known = BTreeMap::<(u32, u32), BTreeMap<u32, Member>>::new();
        let mut unknown = vec![Member::new(); draft.ranks.len()];
        let renumbered = communicators
            .iter()
            .filter(|(_, tasks)| !tasks.iter().copied().eq(0..tasks.len() as u32));
        let renumbered: rustc_hash::FxHashSet<_> = renumbered.map(|(key, _)| *key).collect();
        let mut turns = FxHashMap::default();
        draft.for_each_call(|at: At, call| {
            let traits = draft.traits(call.function);
            let Some((kind, is_uneven)) = traits.collective else {
                return;
            };
            let (application, details) = &self.details[at.rank as usize];
            let details = &details[at.lane as usize];
            let turn = turns.entry((at.rank, at.lane)).or_insert(0);
            let Details {
                communicator,
                is_root,
                bytes,
            } = details[std::mem::replace(turn, *turn + 1)];
            // In a gather or scatter Extrae flags the task whose number in the world is the root's in the communicator.
            // Only the true root has bytes on the far side.
            let is_renumbered =
                communicator.is_some_and(|key| renumbered.contains(&(*application, key)));
            let is_root =
                match is_renumbered && Payload::of(draft.text(call.function)) == Payload::Blocks {
                    true => bytes[usize::from(kind == CollectiveKind::AllToOne)] > Some(0),
                    false => is_root,
                };
            // Where the two sides differ, one has the blocks of all members.
            let sides = bytes.into_iter().flatten();
            let is_exchange = Payload::of(draft.text(call.function)) == Payload::Exchange;
            let bytes = sides
                .clone()
                .filter(|&bytes| bytes > 0 && !is_exchange)
                .min()
                .or(sides.max());
            let moves_nothing = bytes == Some(0) && kind != CollectiveKind::Barrier;
            let mut part = Collective::new(
                End::blocking(at),
                (kind, is_uneven || moves_nothing),
                bytes.unwrap_or(0),
            );
            part.form.root = Some(at.rank).filter(|_| {
                is_root && matches!(kind, CollectiveKind::OneToAll | CollectiveKind::AllToOne)
            });
            match communicator
                .map(|key| (*application, key))
                .filter(|key| communicators.contains_key(key))
            {
                _ if traits.is_nonblocking_collective => {}
                Some(key) => known
                    .entry(key)
                    .or_default()
                    .entry(at.rank)
                    .or_default()
                    .push_back(part),
                None => unknown[at.rank as usize].push_back(part),
            }
        });
        let mut lineup = Lineup::default();
        for (index, (key, members)) in (0..).zip(known) {
            let (tasks, first) = (
                &communicators[&key],
                self.first_ranks[key.0 as usize].unwrap_or(0),
            );
            let positions: FxHashMap<_, _> =
                tasks.iter().map(|task| first + task).zip(0..).collect();
            let (mut members, strangers): (Vec<_>, Vec<_>) = members
                .into_iter()
                .partition(|(rank, _)| positions.contains_key(rank));
            strangers
                .into_iter()
                .for_each(|(rank, parts)| unknown[rank as usize].extend(parts));
            for (rank, parts) in &mut members {
                parts
                    .make_contiguous()
                    .sort_by_key(|part| draft.call(part.end.post).entry);
                let membership = Membership::new(index, tasks.len() as u32, positions[rank]);
                parts
                    .iter_mut()
                    .for_each(|part| part.form.membership = membership);
            }
            let mut members: Vec<_> = members.into_iter().map(|(_, parts)| parts).collect();
            if !has_init {
                lineup.trim_start(draft, &mut members, has_finalize);
            }
            lineup.add(draft, members);
        }
        for parts in &mut unknown {
            parts
                .make_contiguous()
                .sort_by_key(|part| draft.call(part.end.post).entry);
        }
        lineup.add_by_time(draft, unknown);
        lineup.finish(draft);
    }
}
