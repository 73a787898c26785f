//! What held a run back.

use serde::Serialize;

use crate::findings::{Evidence, Finding};
use crate::graph::WaitKind;
use crate::measure::causes::{self, Cause, FunctionCause};
use crate::measure::efficiency::{self, Balance, Efficiency, Ideal, ratio};
use crate::measure::functions::callers::{MpiCaller, mpi_by_caller};
use crate::measure::mpi_profile::{MessageSize, MpiFunction, mpi_profile};
use crate::measure::path::CriticalPath;
use crate::measure::profile::Profile;
use crate::measure::sharing;
use crate::measure::slack::{self, NearCritical};
use crate::measure::slices::Slices;
use crate::measure::threads::Threads;
use crate::measure::totals::{self, Totals, total};
use crate::measure::traffic::Traffic;
use crate::run::{Run, seconds};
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
    pub(crate) findings: Vec<Finding>,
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

/// Seconds of each kind of wait, in the order of [`WaitKind::OF_RANKS`].
#[derive(Clone, Debug)]
pub(crate) struct Waits(pub [(WaitKind, f64); WaitKind::OF_RANKS.len()]);

impl Waits {
    pub fn total(&self) -> f64 {
        self.0.iter().map(|(_, time)| time).sum()
    }
}

impl Serialize for Waits {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(kind, time)| (kind.key(), time)))
    }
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

impl Run {
    /// Finds the critical path, the parallelism, the waits and their causes, and what to fix.
    pub fn analyze(&self) -> Analysis {
        let partition = &self.partition;
        let slices = Slices::new(self);
        // A pass that follows the schedule takes one thread, so the passes form two chains of about equal length.
        // More at once would take more memory.
        let replays = || {
            let totals = Totals::new(self);
            let path = CriticalPath::new(self, &totals);
            let uneven_work = Evidence {
                run: self,
                totals: &totals,
                path: &path,
            }
            .uneven_work();
            (totals, path, uneven_work)
        };
        let measures = || {
            (
                causes::causes(self),
                slack::near_critical(self),
                efficiency::ideal_length(self),
            )
        };
        let (
            (totals, critical_path, uneven_work),
            ((causes, causes_by_function), near_critical, ideal_length),
        ) = partition.join(replays, measures);
        let (Profile { shape, busy }, traffic) =
            partition.join(|| Profile::new(self, &slices), || Traffic::new(self));
        let evidence = Evidence {
            run: self,
            totals: &totals,
            path: &critical_path,
        };
        let mpi_by_caller = mpi_by_caller(self, &totals, &critical_path);
        let (mpi_profile, message_sizes) = mpi_profile(self, &totals);
        let of_threads = self.threads.as_deref().map(|run| {
            let (totals, threads) = (Totals::new(run), Threads::new(run));
            let path = CriticalPath::new(run, &totals);
            let findings = Evidence {
                run,
                totals: &totals,
                path: &path,
            }
            .of_threads(&threads);
            (totals, threads, path, findings, causes::causes(run))
        });
        let found = uneven_work
            .into_iter()
            .chain(of_threads.iter().flat_map(|it| it.3.clone()))
            .collect();
        let findings = evidence.ranked(
            found,
            ideal_length,
            (&causes, &causes_by_function),
            &mpi_by_caller,
        );
        // The path and the causes go through the threads. All else is of the ranks.
        let (all_totals, threads, critical_path, (causes, causes_by_function)) = match of_threads {
            Some((totals, threads, path, _, causes)) => (Some(totals), Some(threads), path, causes),
            None => (None, None, critical_path, (causes, causes_by_function)),
        };
        let all_totals = all_totals.as_ref().unwrap_or(&totals);
        let slice = |(index, (parallelism, efficiency))| Slice {
            start_s: slices.start_s(index),
            end_s: slices.start_s(index + 1),
            parallelism,
            efficiency,
        };
        let (work, service) = (
            totals.sum(|rank| rank.work),
            totals.sum(|rank| rank.service),
        );
        let rank_times = |rank: &totals::RankTotals| RankTimes {
            work_s: seconds(rank.work),
            service_s: seconds(rank.service),
            wait_s: seconds(total(rank.waits)),
        };
        let warnings = self
            .warnings
            .iter()
            .cloned()
            .chain(sharing::warning(all_totals))
            .chain(threads.as_ref().and_then(Threads::warning))
            .chain(critical_path.warnings())
            .collect();
        let programs = partition.gather(self.trace.info.program.clone());
        Analysis {
            schema: 1,
            format: self.trace.info.format,
            program: programs
                .into_iter()
                .find(|program| !program.is_empty())
                .unwrap_or_default(),
            ranks: self.ranks(),
            lanes: totals.sum(|rank| rank.lanes.into()),
            calls: totals.sum(|rank| rank.calls),
            messages: traffic.messages(),
            samples: all_totals.sum(|rank| rank.samples),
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
            critical_path,
            ideal: Ideal::new(ideal_length, &totals),
            waits_s: Waits(
                WaitKind::OF_RANKS
                    .map(|kind| (kind, seconds(totals.sum(|rank| rank.waits[kind as usize])))),
            ),
            efficiency: Efficiency::new(self, &totals, ideal_length),
            threads,
            recorder_s: self.recorder_share().map(|share| share * self.elapsed_s()),
            has_blind_spots: self.trace.info.has_blind_spots,
            is_whole: self.is_whole(),
            findings,
            causes,
            causes_by_function,
            mpi_profile,
            message_sizes,
            mpi_by_caller,
            near_critical,
            by_rank: totals.0.iter().map(rank_times).collect(),
            profile: busy
                .into_iter()
                .zip(efficiency::over_time(self, &slices))
                .enumerate()
                .map(slice)
                .collect(),
            communication_matrix: traffic,
            warnings,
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
        self.findings
            .iter()
            .map(|finding| (finding.text.as_str(), finding.gain_s))
    }

    /// Why the figures may mislead.
    pub fn warnings(&self) -> &[String] {
        self.warnings.sentences()
    }
}
