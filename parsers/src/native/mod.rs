//! Reads the traces that `critpath record` writes. The format is described in [`critpath_trace::native`].

mod clock;
mod definitions;
mod endings;
mod file;
mod folder;
mod lane;
mod open_regions;
mod requests;
mod samples;
mod shapes;

use std::collections::BTreeSet;
use std::path::Path;

use critpath_trace::native::{CodeAddress, State, hash};
use critpath_trace::{Rank, RankBuilder, Share, Trace, TraceInfo};
use rayon::prelude::*;

use self::clock::Clocks;
use self::definitions::Definitions;
use self::endings::Ending;
pub(crate) use self::folder::Folder;
use self::lane::RankReader;
pub use self::samples::{DEEPEST_STACK, UNKNOWN_CALLERS};
use crate::ReadError;

pub(crate) fn read(folder: &Folder, share: Share) -> Result<Trace, ReadError> {
    let first = Definitions::read(&folder.open_first()?)?;
    let mut info = TraceInfo::new("critpath", folder.ranks());
    let names = folder.site_names();
    info.warnings.extend(names.warnings.iter().cloned());
    crate::progress::begin(folder.sizes()[share.ranks(&folder.sizes())].iter().sum());
    let clocks = Clocks::new(folder, &first);
    let read_rank = |number: usize| -> Result<(Rank, Option<Ending>), ReadError> {
        let Some(file) = folder.open(number as u32)? else {
            return Ok((RankBuilder::new(number as u32).finish(), None));
        };
        let definitions = Definitions::read(&file)?;
        let (rank, ending) =
            RankReader::new(&file, &definitions, &names, clocks.of(&file, &definitions)?).read()?;
        Ok((rank, Some(ending)))
    };
    // Collected whole, so that the error is that of the lowest rank however the threads run.
    let results: Vec<_> = share
        .ranks(&folder.sizes())
        .into_par_iter()
        .map(read_rank)
        .collect();
    let (ranks, endings): (Vec<_>, Vec<_>) = results.into_iter().collect::<Result<_, _>>()?;
    endings::report(
        folder,
        &endings.into_iter().flatten().collect::<Vec<_>>(),
        &mut info,
    );
    info.layout = folder
        .sizes()
        .iter()
        .fold(folder.run(), |sum, size| hash(sum, &size.to_le_bytes()));
    info.program = first.command;
    info.ends_at_finalize = true;
    Ok(Trace::assemble(info, ranks))
}

/// Estimates a trace's calls from one rank, or from the format's usual size where no rank is small enough to read.
pub(crate) fn calls_beyond(folder: &Folder, limit: u64) -> Option<u64> {
    const LEAST_BYTES_A_CALL: u64 = 2;
    const USUAL_BYTES_A_CALL: f64 = 6.0;
    let sizes = folder.sizes();
    let bytes =
        Some(sizes.iter().sum::<u64>()).filter(|bytes| bytes / LEAST_BYTES_A_CALL > limit)?;
    let share = Share {
        index: sizes.len() / 2,
        count: sizes.len(),
    };
    let sampled = Some(sizes[share.ranks(&sizes)].iter().sum::<u64>())
        .filter(|size| (1..limit / 4).contains(size));
    let calls_in = |trace: Trace| {
        trace
            .ranks
            .iter()
            .map(|rank| rank.calls.len())
            .sum::<usize>() as f64
    };
    let measured =
        sampled.and_then(|size| Some(size as f64 / calls_in(read(folder, share).ok()?).max(1.0)));
    Some((bytes as f64 / measured.unwrap_or(USUAL_BYTES_A_CALL)) as u64)
        .filter(|&calls| calls > limit)
}

/// What `critpath record` needs to know of a recording when its job has ended.
#[derive(Debug, Default)]
pub struct Survey {
    pub run: u64,
    pub ranks: u32,
    pub lowest_rank: u32,
    /// The ranks that left a file, and those of them that were recorded as far as was asked.
    pub recorded: u32,
    pub finished: u32,
    /// Those on which the stretch that was asked for never began.
    pub never_began: u32,
    pub bytes: u64,
    pub call_sites: BTreeSet<CodeAddress>,
    pub sampled: BTreeSet<CodeAddress>,
}

/// `None` if the folder holds no rank's file.
pub fn survey(path: &Path) -> Result<Option<Survey>, ReadError> {
    let Some(folder) = Folder::find(path)? else {
        return Ok(None);
    };
    let of_rank = |rank| {
        let Some(file) = folder.open(rank)? else {
            return Ok(Survey::default());
        };
        let definitions = Definitions::read(&file)?;
        let call_sites = definitions
            .sites
            .iter()
            .filter_map(|site| site.address)
            .collect();
        let sampled = samples::addresses(&file)?;
        let finished = matches!(file.header.state, State::Finished | State::StretchEnded).into();
        Ok(Survey {
            recorded: 1,
            finished,
            never_began: (definitions.edges[0] == Some(u64::MAX)).into(),
            bytes: file.header.length,
            call_sites,
            sampled,
            ..Survey::default()
        })
    };
    let join = |mut all: Survey, more: Survey| {
        all.call_sites.extend(more.call_sites);
        all.sampled.extend(more.sampled);
        all.recorded += more.recorded;
        all.finished += more.finished;
        all.never_began += more.never_began;
        all.bytes += more.bytes;
        Ok(all)
    };
    let all = (0..folder.ranks())
        .into_par_iter()
        .map(of_rank)
        .try_reduce(Survey::default, join)?;
    Ok(Some(Survey {
        run: folder.run(),
        ranks: folder.ranks(),
        lowest_rank: folder.lowest_rank(),
        ..all
    }))
}
