//! What held a run back.

use serde::Serialize;

use crate::findings::{Evidence, Finding};
use crate::graph::Runtime;
use crate::measure::causes::{Blame, Cause, Causes, FunctionCause, places_of_sites};
use crate::measure::efficiency::{self, Balance, Efficiency, Ideal, ratio};
use crate::measure::functions::callers::{MpiCaller, mpi_by_caller};
use crate::measure::mpi_profile::{MessageSize, MpiFunction, mpi_profile};
use crate::measure::path::CriticalPath;
use crate::measure::profile::Profile;
use crate::measure::sharing;
use crate::measure::slack::{self, NearCritical, SlackSums};
use crate::measure::slices::Slices;
use crate::measure::threads::{ThreadEfficiency, Threads};
use crate::measure::totals::{RankTotals, total};
use crate::measure::traffic::Traffic;
use crate::measure::waiting::{Waiting, Waits};
use crate::replay::ideal;
use crate::run::{Run, View, seconds};
use crate::warning::Warning;
use crate::wording::Worded;

/// Everything that `critpath analyze` finds. It serialises to that command's JSON.
#[derive(Clone, Debug, Serialize)]
pub struct Analysis {
    schema: u32,
    pub(crate) format: &'static str,
    pub(crate) program: String,
    pub(crate) ranks: u32,
    pub(crate) lanes: u64,
    pub(crate) calls: u64,
    pub(crate) messages: u64,
    pub(crate) samples: u64,
    pub(crate) unmatched: UnmatchedMessages,
    pub(crate) complete: bool,
    pub(crate) clock_repairs: u64,
    pub(crate) elapsed_s: f64,
    pub(crate) work_s: f64,
    pub(crate) service_s: f64,
    pub(crate) average_parallelism: f64,
    pub(crate) shape: Vec<f64>,
    pub(crate) critical_path: CriticalPath,
    pub(crate) ideal: Ideal,
    pub(crate) waits_s: Waits,
    pub(crate) efficiency: Efficiency,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) threads: Option<Threads>,
    #[serde(serialize_with = "Worded::serialize_items")]
    pub(crate) findings: Worded<Finding>,
    pub(crate) causes: Vec<Cause>,
    pub(crate) causes_by_function: Vec<FunctionCause>,
    pub(crate) mpi_profile: Vec<MpiFunction>,
    pub(crate) message_sizes: Vec<MessageSize>,
    pub(crate) mpi_by_caller: Vec<MpiCaller>,
    pub(crate) near_critical: Vec<NearCritical>,
    pub(crate) by_rank: Vec<RankTimes>,
    pub(crate) profile: Vec<Slice>,
    pub(crate) communication_matrix: Traffic,
    pub(crate) warnings: Worded<Warning>,
    /// The time that critpath's own recorder took, if that is enough to mislead.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) recorder_s: Option<f64>,
    /// Something that the trace leaves out may have held the run back.
    #[serde(skip)]
    pub(crate) has_blind_spots: bool,
    #[serde(skip)]
    pub(crate) is_whole: bool,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct UnmatchedMessages {
    pub sends: u64,
    pub receives: u64,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct RankTimes {
    pub work_s: f64,
    pub service_s: f64,
    pub wait_s: f64,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Slice {
    pub start_s: f64,
    pub end_s: f64,
    /// The mean number of lanes that are not waiting.
    pub parallelism: f64,
    pub efficiency: Balance,
}

impl RankTimes {
    fn new(rank: &RankTotals) -> Self {
        Self {
            work_s: seconds(rank.work),
            service_s: seconds(rank.service),
            wait_s: seconds(rank.waiting_in(Runtime::Mpi)),
        }
    }
}

/// What the ranks did in each slice of the run, and its shape.
fn over_time(run: &Run) -> (Vec<Slice>, Vec<f64>) {
    let slices = Slices::new(run);
    let profile = Profile::new(run, &slices);
    let figures = profile
        .busy
        .into_iter()
        .zip(efficiency::over_time(run, &slices));
    let slice = |(index, (parallelism, efficiency))| Slice {
        start_s: slices.start_s(index),
        end_s: slices.start_s(index + 1),
        parallelism,
        efficiency,
    };
    (figures.enumerate().map(slice).collect(), profile.shape)
}

/// Both look backwards, so they take each slab together while it is in the cache.
fn causes_and_slack(run: &Run) -> (Causes, Vec<NearCritical>) {
    let places = places_of_sites(run);
    let new_sums = || (Blame::new(run, &places), SlackSums::new(run));
    let sums = run.fold_slabs(new_sums, |(blame, slack), slab| {
        slack.add_slab(slab);
        blame.add_slab(slab);
    });
    let (blame, slack) = sums.into_iter().unzip();
    (Causes::new(run, blame), slack::near_critical(run, slack))
}

impl Run {
    /// Finds the critical path, the parallelism, the waits and their causes, and what to fix.
    pub fn analyze(&self) -> Analysis {
        // A run without cuts is one slab, which one thread takes. So two chains of passes run at once.
        let replays = || {
            let of_ranks = Evidence::new(self, View::Ranks);
            let findings = of_ranks.uneven_work();
            (of_ranks, findings)
        };
        let sweeps = || (causes_and_slack(self), ideal::length(self));
        let ((of_ranks, mut findings), ((causes, near_critical), ideal_length)) =
            self.partition.join(replays, sweeps);
        let (profile, shape) = over_time(self);
        let traffic = Traffic::new(self);
        let totals = &of_ranks.totals;
        let mpi_by_caller = mpi_by_caller(self, totals, &of_ranks.path);
        let (mpi_profile, message_sizes) = mpi_profile(self, totals);

        let of_lanes = self.has_threads().then(|| Evidence::new(self, View::Lanes));
        let mut threads = None;
        if let Some(evidence) = &of_lanes {
            let threads = threads.insert(Threads::new(self, &evidence.totals));
            findings.extend(evidence.of_threads(threads));
        }
        findings.extend(of_ranks.communication(ideal_length, &mpi_by_caller));
        findings.extend(of_ranks.start_up());

        let detailed = of_lanes.as_ref().unwrap_or(&of_ranks);
        let mut warnings = self.warnings.clone();
        warnings.extend(sharing::warning(&detailed.totals));
        warnings.extend(threads.as_ref().and_then(Threads::warning));
        warnings.extend(detailed.path.warnings());
        let mut programs = self.partition.gather(self.trace.info.program.clone());
        programs.retain(|program| !program.is_empty());
        let work = totals.sum(|rank| rank.work);
        let service = totals.sum(|rank| rank.service);
        Analysis {
            schema: 1,
            format: self.trace.info.format,
            program: programs.into_iter().next().unwrap_or_default(),
            ranks: self.ranks(),
            lanes: totals.sum(|rank| rank.lanes.into()),
            calls: total(mpi_profile.iter().map(|function| function.calls)),
            messages: traffic.messages(),
            samples: totals.sum(|rank| rank.samples),
            unmatched: UnmatchedMessages {
                sends: self.unmatched.sends,
                receives: self.unmatched.receives,
            },
            complete: self.complete,
            clock_repairs: self.repairs.count,
            elapsed_s: self.elapsed_s(),
            work_s: seconds(work),
            service_s: seconds(service),
            average_parallelism: ratio(work as f64 + service as f64, self.elapsed() as f64),
            shape,
            ideal: Ideal::new(ideal_length, totals),
            waits_s: Waits::new(totals, Runtime::Mpi),
            efficiency: Efficiency::new(self, totals, ideal_length),
            threads,
            recorder_s: self.recorder_share().map(|share| share * self.elapsed_s()),
            has_blind_spots: self.trace.info.has_blind_spots,
            is_whole: self.is_whole(),
            findings: of_ranks.ranked(findings, &causes).into(),
            causes: causes.by_site,
            causes_by_function: causes.by_function,
            mpi_profile,
            message_sizes,
            mpi_by_caller,
            near_critical,
            by_rank: totals.ranks.iter().map(RankTimes::new).collect(),
            profile,
            communication_matrix: traffic,
            warnings,
            critical_path: of_lanes.unwrap_or(of_ranks).path,
        }
    }
}

impl Analysis {
    /// The length of the run and of its critical path, in seconds.
    pub fn elapsed_s(&self) -> f64 {
        self.elapsed_s
    }

    /// The time of all ranks outside MPI calls, in seconds.
    pub fn work_s(&self) -> f64 {
        self.work_s
    }

    /// The mean number of lanes that are not waiting.
    pub fn average_parallelism(&self) -> f64 {
        self.average_parallelism
    }

    /// The most that this decomposition can speed up, on any network.
    pub fn ideal_average_parallelism(&self) -> f64 {
        self.ideal.average_parallelism
    }

    /// The seconds that the critical path spends at each site, the largest first.
    pub fn critical_path_by_site(&self) -> impl Iterator<Item = (&str, f64)> {
        self.critical_path
            .by_site
            .iter()
            .map(|site| (site.site.as_str(), site.time_s))
    }

    /// Each function on the critical path, with its own seconds there and those with what it calls, the most of its
    /// own first. Empty for a trace that names no functions.
    pub fn critical_path_by_function(&self) -> impl Iterator<Item = (&str, f64, f64)> {
        self.critical_path
            .functions
            .by_function
            .iter()
            .map(|row| (row.function.as_str(), row.self_s, row.total_s))
    }

    /// The rank and site of each cause of waiting, with the seconds that it cost, the largest first.
    pub fn causes(&self) -> impl Iterator<Item = (u32, &str, f64)> {
        self.causes
            .iter()
            .map(|cause| (cause.rank, cause.site.as_str(), cause.cost_s))
    }

    /// What to fix, in words, with the seconds that it would save, the largest first.
    pub fn findings(&self) -> impl Iterator<Item = (&str, f64)> {
        let sentences = self.findings.sentences().iter().map(String::as_str);
        sentences.zip(self.findings.iter().map(Finding::gain_s))
    }

    /// The same findings, with their kinds, ranks and functions.
    pub fn ranked_findings(&self) -> &[Finding] {
        &self.findings
    }

    /// The causes of waiting by rank and site, the costliest first.
    pub fn causes_by_site(&self) -> &[Cause] {
        &self.causes
    }

    /// The same by rank and function. Empty for a trace that names no functions.
    pub fn causes_by_function(&self) -> &[FunctionCause] {
        &self.causes_by_function
    }

    /// The efficiencies of the ranks.
    pub fn efficiency(&self) -> &Efficiency {
        &self.efficiency
    }

    /// Those of the OpenMP threads, if the run has parallel regions.
    pub fn thread_efficiency(&self) -> Option<&ThreadEfficiency> {
        self.threads.as_ref().map(|threads| &threads.efficiency)
    }

    /// The time of each kind of wait: those in MPI, and then any among threads.
    pub fn waits(&self) -> impl Iterator<Item = Waiting> {
        let of_threads = self.threads.iter().flat_map(|it| it.waits_s.iter());
        self.waits_s.iter().chain(of_threads)
    }

    /// Why the figures may mislead.
    pub fn warnings(&self) -> &[String] {
        self.warnings.sentences()
    }
}
