//! The data behind the page's space-time diagram, as `web/src/data.js` describes it.
//!
//! A small trace goes in whole. A large one goes in as the shares of each state in equal bins of time, so
//! the page stays under 10 MB whatever the trace.

use std::ops::Range;

use base64::Engine;
use critpath_trace::{Nanos, Role};
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::ran::Ran;
use crate::analysis::Analysis;
use crate::findings::Finding;
use crate::graph::{CallRef, LaneRef, WaitKind, receipts};
use crate::measure::walk::{Leg, walk};
use crate::report::words;
use crate::run::places::{Activity, for_each_work};
use crate::run::{Run, View, seconds};
use crate::wording::text::{printable, shorten};
use crate::wording::units::{count, duration};

/// Limits that together keep the page small.
const MOST_EXACT_PARTS: usize = 90_000;
const MOST_LABELS: usize = 5_000;
const MOST_CELLS: usize = 1 << 20;
const MOST_ROWS: usize = 4096;
const MOST_BINS: usize = 40_000;
const MOST_MESSAGES: u64 = 40_000;
const MOST_LEGS: usize = 40_000;

const WORK: u8 = 0;
const SERVICE: u8 = 1;
const STATES: usize = 2 + WaitKind::COUNT;

#[derive(Serialize)]
pub struct Timeline {
    length: Nanos,
    offset: Nanos,
    rows: Vec<String>,
    /// For each row, that of its rank's main thread.
    mains: Vec<usize>,
    pub states: Vec<String>,
    labels: Vec<String>,
    segments: Option<Vec<Vec<i64>>>,
    summary: Option<Summary>,
    ran: Ran,
    messages: Vec<u64>,
    path: Vec<u64>,
    pub places: Vec<Option<Spot>>,
    /// How fine the picture is, in words.
    #[serde(skip)]
    pub resolution: String,
}

#[derive(Serialize)]
struct Summary {
    bins: usize,
    cells: String,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Spot {
    row: usize,
    start: Nanos,
    end: Nanos,
}

/// A stretch of a lane in one state. Times count from the start of the window.
struct Segment {
    times: Range<Nanos>,
    state: u8,
    activity: Activity,
    role: Role,
    late: Option<CallRef>,
}

/// Gives each lane its row.
struct Layout<'a> {
    run: &'a Run,
    /// For every rank of the whole trace, the end of each lane's calls with its row.
    rows: Vec<Vec<(usize, usize)>>,
}

impl<'a> Layout<'a> {
    /// `own` are this partition's rows.
    fn new(run: &'a Run, own: &[&[LaneRef]]) -> Self {
        let first: usize = run.partition.gather(own.len())[..run.partition.index()]
            .iter()
            .sum();
        let mut rows = vec![Vec::new(); run.trace.ranks.len()];
        for (row, lanes) in (first..).zip(own) {
            lanes.iter().for_each(|lane| {
                rows[lane.rank].push((run.trace.ranks[lane.rank].lanes[lane.lane].calls.end, row))
            });
        }
        Self {
            run,
            rows: run.partition.concatenate(rows),
        }
    }

    fn row(&self, rank: u32, call: usize) -> usize {
        let lanes = &self.rows[rank as usize];
        lanes[lanes.partition_point(|&(end, _)| end <= call)].1
    }

    fn row_name(&self, lanes: &[LaneRef]) -> String {
        let rank = |lane: &LaneRef| self.run.trace.ranks[lane.rank].number;
        match lanes {
            [only @ LaneRef { lane: 0, .. }] => format!("rank {}", rank(only)),
            [only] => format!("rank {}, thread {}", rank(only), only.lane),
            _ => format!(
                "ranks {}–{}",
                rank(&lanes[0]),
                rank(&lanes[lanes.len() - 1])
            ),
        }
    }

    /// Visits the bursts before `calls` and the calls themselves, in order.
    #[inline]
    fn for_each_segment(
        &self,
        LaneRef { rank, lane }: LaneRef,
        calls: Range<usize>,
        mut visit: impl FnMut(Segment),
    ) {
        let (links, rank, origin) = (
            &self.run.graph.ranks[rank],
            &self.run.trace.ranks[rank],
            self.run.span.start,
        );
        let (lane, mut waits) = (&rank.lanes[lane], links.waits_in(&calls).peekable());
        let mut now = rank.burst_start(lane, calls.start);
        for_each_work(rank, View::Lanes, lane, calls, |work| {
            let mut until = |end: Nanos, state, activity, role, late| {
                if end > now {
                    visit(Segment {
                        times: now - origin..end - origin,
                        state,
                        activity,
                        role,
                        late,
                    });
                    now = end;
                }
                now
            };
            let start = until(0, WORK, Activity::work(work.place(rank)), Role::Other, None);
            let end = until(
                start + work.duration,
                WORK,
                Activity::work(work.place(rank)),
                Role::Other,
                None,
            );
            if end == rank.entry(work.call) {
                let (activity, role) = (
                    Activity::service(rank, work.site),
                    rank.site_of(work.call).role,
                );
                if let Some(wait) = waits.next_if(|wait| wait.call as usize == work.call) {
                    until(
                        wait.ready,
                        2 + wait.kind as u8,
                        activity,
                        role,
                        Some(wait.late),
                    );
                }
                until(rank.exit(work.call), SERVICE, activity, role, None);
            }
        });
    }

    fn calls(&self, lane: LaneRef) -> Range<usize> {
        self.run.trace.ranks[lane.rank].lanes[lane.lane]
            .calls
            .clone()
    }

    fn exact(&self) -> Option<(Vec<Vec<i64>>, Vec<String>)> {
        let of_lane = |&lane: &LaneRef| {
            let (start, mut segments) = (
                self.run.trace.ranks[lane.rank].lanes[lane.lane].start,
                Vec::new(),
            );
            self.for_each_segment(
                lane,
                self.calls(lane),
                |Segment {
                     times,
                     state,
                     activity,
                     late,
                     ..
                 }| {
                    let late =
                        late.map_or(-1, |late| self.row(late.rank, late.call as usize) as i64);
                    segments.push(((times.end - times.start) as i64, activity, state, late));
                },
            );
            ((start - self.run.span.start) as i64, segments)
        };
        let (mut numbers, mut labels, mut rows) = (FxHashMap::default(), Vec::new(), Vec::new());
        for (start, segments) in self
            .run
            .partition
            .concatenate(self.run.graph.lanes.iter().map(of_lane).collect())
        {
            let numbered = segments
                .into_iter()
                .flat_map(|(length, activity, state, late)| {
                    let label = *numbers.entry(activity).or_insert_with(|| {
                        labels.push(printable(&shorten(
                            &words::places::activity(activity, self.run),
                            160,
                        )));
                        labels.len() as i64 - 1
                    });
                    [length, label * 16 + i64::from(state), late]
                });
            rows.push([start].into_iter().chain(numbered).collect());
        }
        (labels.len() <= MOST_LABELS).then_some((rows, labels))
    }

    /// For each bin: the shares of work, service and waiting in 255ths, and the main kind of wait.
    fn cells(&self, lanes: &[LaneRef], bins: usize) -> Vec<u8> {
        let width = self.run.elapsed().max(1) as f64 / bins as f64;
        let mut shares = vec![[0.0; STATES]; bins];
        for &lane in lanes {
            self.for_each_segment(
                lane,
                self.calls(lane),
                |Segment { times, state, .. }| {
                    let (from, to) = (times.start as f64 / width, times.end as f64 / width);
                    for (bin, shares) in shares
                        .iter_mut()
                        .enumerate()
                        .take(to as usize + 1)
                        .skip(from as usize)
                    {
                        shares[usize::from(state)] +=
                            to.min(bin as f64 + 1.0) - from.max(bin as f64);
                    }
                },
            );
        }
        let cell = |shares: [f64; STATES]| {
            let up_to = |state: usize| {
                (255.0 * shares[..state].iter().sum::<f64>() / lanes.len() as f64).round() as u8
            };
            let main_wait = (2..STATES)
                .max_by(|&a, &b| shares[a].total_cmp(&shares[b]))
                .unwrap_or(2);
            [
                up_to(1),
                up_to(2) - up_to(1),
                up_to(STATES) - up_to(2),
                main_wait as u8,
            ]
        };
        shares.into_iter().flat_map(cell).collect()
    }

    /// Every `stride`-th message.
    fn messages(&self, stride: u64) -> Vec<u64> {
        let Run {
            trace,
            partition,
            span,
            ..
        } = self.run;
        let (mut arrows, mut seen) = (Vec::new(), 0u64);
        let window = span.start..=span.end;
        receipts(trace, partition, |rank, call, send, _| {
            let is_shown = window.contains(&send.time) && span.holds(rank, call.index());
            seen += u64::from(is_shown);
            if is_shown && seen.is_multiple_of(stride) {
                let (from, to) = (
                    self.row(send.of.rank, send.of.call as usize),
                    self.row(rank.number, call.index()),
                );
                arrows.extend([
                    from as u64,
                    send.time - span.start,
                    to as u64,
                    rank.exit(call.index()) - span.start,
                ]);
            }
        });
        partition.concatenate(arrows)
    }

    /// With too many legs, each stretch of time shows its longest.
    fn path(&self, legs: &[Vec<Leg>]) -> (Vec<u64>, bool) {
        let (origin, is_thinned) = (
            self.run.span.start,
            self.run
                .partition
                .sum(legs.iter().map(|legs| legs.len() as u64).sum())
                > MOST_LEGS as u64,
        );
        let stretch = self.run.elapsed() / MOST_LEGS as u64 + 1;
        let mut spots = if is_thinned {
            vec![(0, 0, 0); MOST_LEGS + 1]
        } else {
            Vec::new()
        };
        for ((rank, links), legs) in self.run.linked_ranks().zip(legs) {
            for leg in legs {
                let times = leg.times(rank, links);
                let spot = (
                    times.start - origin,
                    times.end - origin,
                    self.row(rank.number, leg.end_call as usize) as u64,
                );
                match spots
                    .get_mut((spot.0 / stretch) as usize)
                    .filter(|_| is_thinned)
                {
                    Some(longest) if longest.1 - longest.0 < spot.1 - spot.0 => *longest = spot,
                    Some(_) => {}
                    None => spots.push(spot),
                }
            }
        }
        spots.retain(|(start, end, _)| end > start);
        let mut spots = self.run.partition.concatenate(spots);
        if is_thinned {
            spots.sort_by_key(|&(start, end, _)| (start / stretch, std::cmp::Reverse(end - start)));
            spots.dedup_by_key(|spot| spot.0 / stretch);
        }
        spots.sort_unstable();
        (
            spots
                .into_iter()
                .flat_map(|(start, end, row)| [row, start, end])
                .collect(),
            is_thinned,
        )
    }

    /// The longest stretch of the critical path that shows a finding.
    fn place_of(&self, finding: &Finding, analysis: &Analysis, legs: &[Vec<Leg>]) -> Option<Spot> {
        let site = analysis
            .critical_path
            .by_site
            .iter()
            .find(|site| finding.site.as_ref() == Some(&site.site));
        let shows = |segment: &Segment| match site {
            Some(site) => segment.activity == site.activity && segment.state <= SERVICE,
            None => matches!(segment.role, Role::Init | Role::Finalize),
        };
        let mut longest: Option<(bool, Nanos, Spot)> = None;
        for (index, ((rank, links), legs)) in self.run.linked_ranks().zip(legs).enumerate() {
            for leg in legs {
                let (lane, bursts) = (rank.lane_of(leg.end_call as usize), leg.bursts(rank, links));
                let calls = bursts
                    .start
                    .saturating_sub(1)
                    .max(rank.lanes[lane].calls.start)..bursts.end;
                let on_path = leg.times(rank, links);
                self.for_each_segment(LaneRef { rank: index, lane }, calls, |segment| {
                    let (Range { start, end }, is_named) = (
                        segment.times.clone(),
                        finding.ranks.binary_search(&rank.number).is_ok(),
                    );
                    let is_longer = longest
                        .is_none_or(|(named, length, _)| (is_named, end - start) > (named, length));
                    if is_longer
                        && shows(&segment)
                        && on_path.contains(&(start + self.run.span.start))
                    {
                        longest = Some((
                            is_named,
                            end - start,
                            Spot {
                                row: self.row(rank.number, bursts.start),
                                start,
                                end,
                            },
                        ));
                    }
                });
            }
        }
        let found = self.run.partition.gather(longest).into_iter().flatten();
        found
            .rev()
            .max_by_key(|&(is_named, length, _)| (is_named, length))
            .map(|(.., spot)| spot)
    }
}

impl Timeline {
    pub fn new(run: &Run, analysis: &Analysis) -> Self {
        let (lanes, ranks) = (&run.graph.lanes, &run.trace.ranks);
        let partition = &run.partition;
        let lanes_per_row = (partition.sum(lanes.len() as u64) as usize).div_ceil(MOST_ROWS);
        let rows: Vec<_> = lanes.chunks(lanes_per_row).collect();
        let layout = Layout::new(run, &rows);
        let names = partition.concatenate(
            rows.iter()
                .map(|lanes| (layout.row_name(lanes), lanes[0].lane))
                .collect(),
        );
        let shown_calls = |rank: &critpath_trace::Rank| {
            (0..rank.calls.len())
                .filter(|&call| run.span.holds(rank, call))
                .count()
        };
        let parts = partition.sum(
            ranks
                .iter()
                .map(|rank| (shown_calls(rank) + rank.pieces.len()) as u64)
                .sum(),
        );
        let (segments, labels) = (parts as usize <= MOST_EXACT_PARTS && lanes_per_row == 1)
            .then(|| layout.exact())
            .flatten()
            .unzip();
        let bins = (MOST_CELLS / names.len()).min(MOST_BINS);
        let summary = segments.is_none().then(|| {
            let cells: Vec<_> = rows
                .par_iter()
                .flat_map_iter(|lanes| layout.cells(lanes, bins))
                .collect();
            Summary {
                bins,
                cells: base64::engine::general_purpose::STANDARD
                    .encode(partition.concatenate(cells)),
            }
        });
        let (legs, stride) = (
            walk(run, View::Lanes),
            analysis.messages.div_ceil(MOST_MESSAGES).max(1),
        );
        let (path, is_thinned) = layout.path(&legs);

        let mut resolution = match summary {
            None => "Every call is shown.".to_owned(),
            Some(_) => format!(
                "The trace is summarised at a resolution of {}; analyse a part with --from and --to to see every call.",
                duration(seconds(run.elapsed()) / bins as f64)
            ),
        };
        resolution.extend(
            (stride > 1).then(|| format!(" One message in {} has an arrow.", count(stride))),
        );
        resolution.extend(is_thinned.then_some(" The critical path shows its longer stretches."));
        let waits = WaitKind::ALL
            .iter()
            .map(|kind| format!("waiting {}", kind.phrase()));
        let service = if analysis.threads.is_some() {
            "inside MPI or OpenMP"
        } else {
            "inside MPI, not waiting"
        };
        Self {
            length: run.elapsed(),
            offset: run.span.start - run.span.origin,
            rows: names.iter().map(|(name, _)| name.clone()).collect(),
            mains: (0..)
                .zip(&names)
                .map(|(row, (_, lane))| if lanes_per_row == 1 { row - lane } else { row })
                .collect(),
            states: ["work".to_owned(), service.to_owned()]
                .into_iter()
                .chain(waits)
                .collect(),
            labels: labels.unwrap_or_default(),
            segments,
            summary,
            ran: Ran::new(run, names.len(), |rank, call| layout.row(rank, call)),
            messages: layout.messages(stride),
            path,
            places: analysis
                .findings
                .iter()
                .map(|finding| layout.place_of(finding, analysis, &legs))
                .collect(),
            resolution,
        }
    }
}
