//! Tells the user what a trace lacks: ranks that stopped early, pauses, and threads that were not seen.

use std::collections::{BTreeMap, BTreeSet};

use critpath_trace::native::State;
use critpath_trace::{Nanos, TraceInfo};

use super::definitions::Definitions;
use super::folder::Folder;

const MOST_PLACES: usize = 8;
const MOST_RANGES: usize = 6;

/// Where a lane's events end.
pub struct Stop {
    /// Such as "stopped in MPI_Recv at main (ring.c:20)".
    place: String,
    is_in_call: bool,
    pub elapsed: Nanos,
}

impl Stop {
    /// `call` is the function and the caller of the call in progress, or else of the last one.
    pub fn new(call: Option<(String, String)>, is_in_call: bool, elapsed: Nanos) -> Self {
        let relation = if is_in_call { "in" } else { "after" };
        let place = match call {
            None => "stopped before any call had returned".to_owned(),
            Some((function, caller)) if caller.is_empty() => {
                format!("stopped {relation} {function}")
            }
            Some((function, caller)) => format!("stopped {relation} {function} at {caller}"),
        };
        Self {
            place,
            is_in_call,
            elapsed,
        }
    }

    /// The main lane speaks for its rank, unless only another was in a call.
    pub fn of_rank(lanes: Vec<Self>, state: State) -> Self {
        let stop = lanes
            .into_iter()
            .min_by_key(|lane| !lane.is_in_call)
            .unwrap_or(Self::new(None, false, 0));
        let place = match state {
            State::OutOfSpace => "could not write any more, and ran on unrecorded",
            State::Failed => "met a fault of the recorder's, and ran on unrecorded",
            _ => return stop,
        };
        let place = place.to_owned();
        Self { place, ..stop }
    }
}

/// How long the recorder itself held a rank's worst-hit thread up, and `of` how long a time.
pub struct OwnTime {
    pub taken: Nanos,
    pub of: Nanos,
}

impl OwnTime {
    fn share(&self) -> f64 {
        /// Less may be the naming of a short run's first calls, or a few unlucky timings.
        const LEAST: Nanos = 10_000_000;
        if self.taken < LEAST {
            return 0.0;
        }
        self.taken as f64 / self.of.max(self.taken) as f64
    }
}

pub struct Ending {
    rank: u32,
    stop: Option<Stop>,
    was_paused: bool,
    /// The CPU time of threads that have no lane, over the rank's own time, if that matters.
    other_threads: Option<f64>,
    own_time: OwnTime,
    warnings: Vec<String>,
}

impl Ending {
    pub fn new(
        rank: u32,
        stop: Option<Stop>,
        definitions: &Definitions,
        elapsed: Nanos,
        own_time: OwnTime,
    ) -> Self {
        // MPI has threads of its own, which do next to nothing.
        let cpu =
            Some(definitions.other_threads_cpu).filter(|&cpu| cpu > (elapsed / 10).max(20_000_000));
        Self {
            rank,
            stop,
            was_paused: definitions.pauses.len() > definitions.edges.iter().flatten().count(),
            other_threads: cpu.map(|cpu| cpu as f64 / elapsed.max(1) as f64),
            own_time,
            warnings: definitions.warnings.clone(),
        }
    }
}

pub fn report(folder: &Folder, endings: &[Ending], info: &mut TraceInfo) {
    let missing = folder.missing_ranks();
    if !missing.is_empty() {
        info.warnings.push(format!(
            "{} has no file for {}.",
            folder.path.display(),
            ranks(&missing)
        ));
    }
    let shares = endings.iter().map(|ending| ending.own_time.share());
    info.recorder_share = shares.fold(0.0, f64::max);
    let stops = stops(endings);
    info.incomplete = !missing.is_empty() || stops.is_some();
    info.warnings.extend(stops);
    info.warnings.extend(
        BTreeSet::from_iter(endings.iter().flat_map(|ending| &ending.warnings))
            .into_iter()
            .cloned(),
    );

    let mut warn_of = |applies: fn(&Ending) -> bool, sentence: fn(String) -> String| {
        let numbers: Vec<u32> = endings
            .iter()
            .filter(|ending| applies(ending))
            .map(|ending| ending.rank)
            .collect();
        info.warnings
            .extend((!numbers.is_empty()).then(|| sentence(ranks(&numbers))));
    };
    warn_of(
        |ending| ending.was_paused,
        |ranks| {
            format!(
                "MPI_Pcontrol switched recording off for a time on {ranks}. That time is not work, and a message that crosses a switch is unmatched or paired wrongly."
            )
        },
    );
    let busy: Vec<_> = endings
        .iter()
        .filter_map(|ending| Some((ending.rank, ending.other_threads?)))
        .collect();
    if let Some(most) = busy.iter().map(|(_, cores)| *cores).reduce(f64::max) {
        info.has_blind_spots = true;
        info.warnings.push(format!(
            "Threads that never call MPI and are not OpenMP's did work on {}: up to {:.0}% of a processor for the whole run. They are \
             not analysed, and a thread that waits for them counts as working.",
            ranks(&busy.iter().map(|(rank, _)| *rank).collect::<Vec<_>>()),
            100.0 * most
        ));
    }
}

fn stops(endings: &[Ending]) -> Option<String> {
    let mut places: BTreeMap<&str, (Vec<u32>, Nanos)> = BTreeMap::new();
    for (rank, stop) in endings
        .iter()
        .filter_map(|ending| Some((ending.rank, ending.stop.as_ref()?)))
    {
        let (numbers, latest) = places.entry(&stop.place).or_default();
        numbers.push(rank);
        *latest = stop.elapsed.max(*latest);
    }
    // The rank that is alone in its place is the likeliest cause.
    let mut places: Vec<_> = places.into_iter().collect();
    places.sort_by_key(|(_, (numbers, _))| (numbers.len(), numbers[0]));
    let mut clauses: Vec<String> = (places.iter().take(MOST_PLACES))
        .map(|(place, (numbers, latest))| {
            format!(
                "{} {place}, {:.3} s into the run",
                ranks(numbers),
                *latest as f64 / 1e9
            )
        })
        .collect();
    let others: usize = places
        .iter()
        .skip(MOST_PLACES)
        .map(|(_, (numbers, _))| numbers.len())
        .sum();
    clauses.extend((others > 0).then(|| format!("{others} more stopped elsewhere")));
    (!clauses.is_empty()).then(|| {
        format!(
            "The trace ends before MPI_Finalize: {}.",
            clauses.join("; ")
        )
    })
}

/// "rank 3", or "ranks 0-2, 5". The numbers ascend.
fn ranks(numbers: &[u32]) -> String {
    let runs: Vec<&[u32]> = numbers.chunk_by(|rank, next| rank + 1 == *next).collect();
    let show = |run: &&[u32]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    };
    let listed = runs
        .iter()
        .take(MOST_RANGES)
        .map(show)
        .collect::<Vec<_>>()
        .join(", ");
    match (
        numbers.len(),
        runs.iter().skip(MOST_RANGES).map(|run| run.len()).sum(),
    ) {
        (1, _) => format!("rank {listed}"),
        (_, 0_usize) => format!("ranks {listed}"),
        (_, more) => format!("ranks {listed} and {more} more"),
    }
}
