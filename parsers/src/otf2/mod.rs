//! Reads OTF2 archives, versions 1.x to 3.x, without the OTF2 library.

mod alignment;
mod anchor;
mod contexts;
mod counters;
mod definitions;
mod encoding;
mod inference;
mod lane;
mod ledger;
mod location;
mod operations;
mod records;
mod regions;
#[cfg(test)]
mod tests;
mod threads;

use std::path::{Path, PathBuf};

use critpath_trace::{MAX_RANKS, RankBuilder, Share, Trace, TraceInfo};
use rayon::prelude::*;

use self::anchor::Anchor;
pub use self::anchor::find as find_anchor;
use self::definitions::{Definitions, Process};
use self::encoding::for_each_record;
use self::lane::{LaneReader, Oddities, Setting};
use self::ledger::Ledger;
use self::location::LocalDefinitions;
use self::operations::Operations;
use crate::ReadError;

/// An entry and an exit, each with its time, take at least this much.
const LEAST_BYTES_A_CALL: u64 = 22;

/// From here on, a column of times is a mapped block.
const RESERVES_FROM_BYTES: u64 = LEAST_BYTES_A_CALL * (128 << 10) / 8;

struct Archive {
    anchor: Anchor,
    definitions: Definitions,
    processes: Vec<Process>,
    /// The tracer leaves out the completions of requests.
    drops_records: bool,
}

struct RankRead {
    builder: RankBuilder,
    ledger: Option<Ledger>,
    /// The files that could not be read to their end, each with why.
    faults: Vec<(PathBuf, String)>,
    oddities: Oddities,
    undefined: u64,
}

impl Archive {
    fn open(path: &Path) -> Result<Self, ReadError> {
        let anchor = Anchor::read(path)?;
        let definitions = Definitions::read(&anchor)?;
        let (processes, drops_records) = (definitions.processes(), definitions.is_from_eztrace());
        if !(1..=MAX_RANKS as usize).contains(&processes.len()) {
            let cause = format!(
                "the OTF2 archive defines {} ranks; 1 to {MAX_RANKS} can be read",
                processes.len()
            );
            return Err(ReadError::new(&anchor.global_definitions(), cause));
        }
        Ok(Self {
            anchor,
            definitions,
            processes,
            drops_records,
        })
    }

    /// The size of each rank's events.
    fn sizes(&self) -> Vec<u64> {
        let size = |&location: &u64| {
            self.anchor
                .location_file(location, "evt")
                .metadata()
                .map_or(0, |file| file.len())
        };
        self.processes
            .iter()
            .map(|process| process.threads.iter().map(size).sum())
            .collect()
    }

    fn read_rank(&self, number: usize, size: u64, chunk: &mut Vec<u8>) -> RankRead {
        let (process, mut builder) = (&self.processes[number], RankBuilder::new(number as u32));
        let mut operations = Operations::new(
            &self.definitions,
            number as u32,
            self.drops_records.then(Ledger::default),
        );
        let (mut oddities, mut faults) = (Oddities::default(), Vec::new());
        builder.set_host(&process.host, Vec::new());
        // Spare room is free in a large block, but in the heap it would be left as a hole.
        if size > RESERVES_FROM_BYTES {
            builder.reserve((size / LEAST_BYTES_A_CALL) as usize);
        }
        for (index, &location) in process.threads.iter().enumerate() {
            let local = match LocalDefinitions::read(&self.anchor, location) {
                Ok(local) => local,
                Err(fault) => {
                    // Without its mappings, the location's ids would name the wrong things.
                    faults.push((
                        self.anchor.location_file(location, "def"),
                        fault.to_string(),
                    ));
                    continue;
                }
            };
            let setting = Setting {
                definitions: &self.definitions,
                local: &local,
                ranks: self.processes.len() as u32,
                is_main: index == 0,
            };
            let mut lane = LaneReader::new(setting, &mut builder, &mut operations, &mut oddities);
            let path = self.anchor.location_file(location, "evt");
            let outcome = for_each_record(
                &path,
                self.anchor.event_chunk_bytes,
                chunk,
                #[inline(always)]
                |kind, input, order| lane.add_next(kind, input, order),
            );
            lane.finish();
            faults.extend(outcome.err().map(|fault| (path, fault.to_string())));
        }
        operations.adopt_orphans(&mut builder);
        oddities.idle_threads += process.other_locations;
        RankRead {
            builder,
            ledger: operations.ledger,
            faults,
            oddities,
            undefined: operations.undefined,
        }
    }
}

/// Reads one share of the archive whose anchor is at `path`.
pub fn read(path: &Path, share: Share) -> Result<Trace, ReadError> {
    let archive = Archive::open(path)?;
    let sizes = archive.sizes();
    let own = share.ranks(&sizes);
    // Inferring senders takes every rank's messages.
    let needed = if archive.drops_records {
        0..sizes.len()
    } else {
        own.clone()
    };
    crate::progress::begin(sizes[needed.clone()].iter().sum());
    let mut ranks: Vec<_> = needed
        .clone()
        .into_par_iter()
        .map_init(Vec::new, |chunk, rank| {
            archive.read_rank(rank, sizes[rank], chunk)
        })
        .collect();

    let mut info = TraceInfo::new("OTF2", sizes.len() as u32);
    info.regions_are_functions = true;
    describe_faults(
        &ranks[own.start - needed.start..own.end - needed.start],
        &mut info,
    );
    let mut ledgers: Vec<_> = ranks
        .iter_mut()
        .filter_map(|rank| rank.ledger.take())
        .collect();
    let shifts = alignment::align(&mut ledgers);
    if let Some(&largest) = shifts.iter().max().filter(|&&largest| largest > 0) {
        info.warnings.push(format!("EZTrace's ranks each count time from their own start; they were moved by up to {:.3} ms to agree in collectives", largest as f64 / 1e6));
    }
    let outcome = inference::infer(&mut ledgers);
    if outcome.inferred + outcome.ambiguous > 0 {
        info.warnings.push(format!(
            "EZTrace did not record the sender or completion of {} non-blocking receives; {} were inferred from the order \
             and times of the sends, and {} were ambiguous and stay unmatched",
            outcome.inferred + outcome.ambiguous,
            outcome.inferred,
            outcome.ambiguous
        ));
    }
    ledgers
        .into_iter()
        .zip(&mut ranks)
        .for_each(|(ledger, rank)| inference::release(ledger, &mut rank.builder));
    let ranks = ranks
        .into_par_iter()
        .zip(needed)
        .filter(|(_, number)| own.contains(number));
    let finish = |(read, number): (RankRead, usize)| {
        let mut rank = read.builder.finish();
        shifts
            .get(number)
            .into_iter()
            .for_each(|&by| alignment::shift(&mut rank, by));
        rank
    };
    Ok(Trace::assemble(info, ranks.map(finish).collect()))
}

/// Estimates an archive's calls from the first chunks of a few ranks, if there can be more than `limit`.
pub fn calls_beyond(path: &Path, limit: u64) -> Option<u64> {
    const SAMPLED_RANKS: usize = 8;
    let archive = Archive::open(path).ok()?;
    let bytes = Some(archive.sizes().iter().sum::<u64>())
        .filter(|bytes| bytes / LEAST_BYTES_A_CALL > limit)?;
    let (mut calls, mut sampled) = (0, 0);
    for process in archive
        .processes
        .iter()
        .step_by(archive.processes.len().div_ceil(SAMPLED_RANKS))
    {
        let (local, mut seen) = (
            LocalDefinitions::read(&archive.anchor, process.threads[0]).ok()?,
            0,
        );
        let mut is_mpi = rustc_hash::FxHashMap::default();
        let path = archive.anchor.location_file(process.threads[0], "evt");
        // The sample ends by reporting a fault.
        let _ = for_each_record(
            &path,
            archive.anchor.event_chunk_bytes,
            &mut Vec::new(),
            |kind, input, order| {
                let (rest, record) = records::record(kind, input, order)?;
                seen += 1 + (input.len() - rest.len()) as u64;
                calls += u64::from(matches!(record, records::Record::EnterContext(_)));
                if let records::Record::Enter(id) = record {
                    calls +=
                        u64::from(*is_mpi.entry(id).or_insert_with(|| {
                            archive.definitions.region(local.regions.global(id)).1
                        }));
                }
                if seen < 1 << 20 {
                    Ok((rest, ()))
                } else {
                    Err(nom::Err::Error(()))
                }
            },
        );
        sampled += seen;
    }
    Some((bytes as f64 * calls as f64 / sampled.max(1) as f64) as u64)
        .filter(|&calls| calls > limit)
}

/// The sentences hold no totals, so they are the same however the ranks are shared out.
fn describe_faults(ranks: &[RankRead], info: &mut TraceInfo) {
    const MOST_FILES: usize = 5;
    let faults: Vec<_> = ranks.iter().flat_map(|rank| &rank.faults).collect();
    info.incomplete = !faults.is_empty();
    for (path, fault) in faults.iter().take(MOST_FILES) {
        info.warnings.push(format!(
            "{} {fault}; the events that it does not give are missing",
            path.display()
        ));
    }
    let paradigms = std::collections::BTreeSet::from_iter(
        ranks.iter().flat_map(|rank| &rank.oddities.other_paradigms),
    );
    info.has_blind_spots =
        !paradigms.is_empty() || ranks.iter().any(|rank| rank.oddities.idle_threads > 0);
    info.warnings.extend(paradigms.iter().map(|paradigm| {
        format!(
            "the program also uses {paradigm}, which is not followed; waiting there counts as work"
        )
    }));
    let mut note =
        |applies: bool, sentence: &str| info.warnings.extend(applies.then(|| sentence.to_owned()));
    note(
        faults.len() > MOST_FILES,
        "more files of the archive are missing or damaged",
    );
    note(
        ranks.iter().any(|rank| rank.undefined > 0),
        "some records name a communicator or a rank that the archive does not define, and were left out",
    );
    note(
        ranks.iter().any(|rank| rank.oddities.idle_threads > 0),
        "GPU streams, and threads that never call MPI and are not OpenMP's, are not analysed; a main thread that waits for them counts as working",
    );
    note(
        ranks
            .iter()
            .any(|rank| rank.oddities.unbalanced_regions > 0),
        "some regions are entered and not left, or left and not entered, so work near them may be put down to the wrong site",
    );
    note(
        ranks.iter().any(|rank| rank.oddities.switched_off > 0),
        "measurement was switched off for part of the run; that time is neither work nor a call, and is named \"measurement off\"",
    );
}
