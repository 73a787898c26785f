//! The warnings of a run and of a replay.

use std::fmt::{self, Display, Formatter};

use crate::predict::unit::Unit;
use crate::warning::Warning;
use crate::wording::ranks::named_ranks;
use crate::wording::units::{counted, duration, percent};

impl Display for Warning {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        self.write(out, Unit::Rank)
    }
}

impl Warning {
    /// `unit` is what the reader counts, and so what had or lacked a core.
    pub(super) fn write(&self, out: &mut Formatter, unit: Unit) -> fmt::Result {
        let units = unit.plural();
        match *self {
            Self::OfReader(ref sentence) => out.write_str(sentence),
            Self::OnlyAStretch { from_s, to_s } => write!(
                out,
                "only a stretch of the run was recorded, from {} to {} after MPI_Init; all \
                 figures are of that stretch",
                duration(from_s),
                duration(to_s)
            ),
            Self::WindowLacks { function } => write!(
                out,
                "the trace holds no {function}, so the window reaches the trace's edge"
            ),
            Self::UnalignedClocks { hosts } => write!(
                out,
                "the clocks of {} could not be compared while recording, and no messages align \
                 them; they are set by the return of MPI_Init, so each wait may be wrong by some \
                 milliseconds",
                counted(hosts, "host")
            ),
            Self::ClocksAlignedByMessages { error_s } => write!(
                out,
                "the hosts' clocks could not be compared at both ends of the run, so they were \
                 aligned by the messages and collectives; each wait may be wrong by up to {}",
                duration(error_s)
            ),
            Self::RepairedClocks {
                calls,
                largest_shift_s,
            } => write!(
                out,
                "{} returned before what MPI makes them wait for, so the ranks' clocks disagree; \
                 events were moved later by up to {}, and each wait may be wrong by that much",
                counted(calls, "call"),
                duration(largest_shift_s)
            ),
            Self::AbsentRanks { first, others } => {
                write!(out, "the trace has no events of rank {first}")?;
                if others > 0 {
                    write!(out, " and {}", counted(others, "other"))?;
                }
                out.write_str(
                    "; work there is left out, and waiting for it counts as time in MPI itself",
                )
            }
            Self::CostlyRecorder { share } => write!(
                out,
                "critpath's own recorder took about {} of the run, because the program calls MPI \
                 or OpenMP, starts threads or is sampled so often. The program is faster \
                 unrecorded, and that time is counted as its work and its calls",
                percent(share)
            ),
            Self::UnmatchedMessages {
                sends,
                receives,
                receive_time_s,
            } => {
                let sends = counted(sends, "send");
                let receives = counted(receives, "receive");
                write!(out, "{sends} and {receives} have no partner; ")?;
                if receive_time_s == 0.0 {
                    return out.write_str("the path and the ideal length cannot follow them");
                }
                write!(
                    out,
                    "up to {} that counts as time in MPI itself may be waiting for them",
                    duration(receive_time_s)
                )
            }
            Self::AbsentMembers { calls } => write!(
                out,
                "collectives lack {} of their members; waiting for those members counts as time \
                 in MPI itself",
                counted(calls, "call")
            ),
            Self::MismatchedCollectives { calls } => write!(
                out,
                "{} met another kind of collective on the same communicator, so events are \
                 missing; all their time counts as time in MPI itself",
                counted(calls, "collective call")
            ),
            Self::UnlinkedCalls {
                ref functions,
                time_s,
                some_only_start,
            } => {
                let functions = functions.join(", ");
                let time = duration(time_s);
                write!(
                    out,
                    "could not link {functions} to other ranks; their {time}"
                )?;
                if some_only_start {
                    out.write_str(", and that of the calls that complete them,")?;
                }
                out.write_str(" counts as time in MPI itself, though some may be waiting")
            }

            Self::SharedCores {
                lanes,
                cores,
                are_threads,
                has_cpu_times,
            } => {
                let sharers = if are_threads { "threads" } else { "ranks" };
                write!(
                    out,
                    "{lanes} {sharers} shared {}, so unless they mostly sleep, the times include \
                     waiting for a core and mislead; ",
                    counted(cores as u64, "core")
                )?;
                if !has_cpu_times {
                    out.write_str("record with --cpu-time, and ")?;
                }
                out.write_str("`critpath whatif --dedicated` replays the run with a core for each")
            }
            Self::Displaced { share } => write!(
                out,
                "other processes had the {units}' cores for {} of their work, so the times mislead",
                percent(share)
            ),
            Self::OffCore { on_core } => write!(
                out,
                "the {units} were on a core for only {} of their work: they slept, waited on files \
                 or shared cores with other processes, and if they shared, the times mislead; see \
                 `critpath whatif --dedicated`",
                percent(on_core)
            ),
            Self::FoldedRegions { share } => write!(
                out,
                "the threads met so often that {} of the time in parallel regions was recorded \
                 only as sums. The efficiencies are exact. There the path stays on the main \
                 thread and its waits count as OpenMP's own time, and gains are estimated from \
                 the rest",
                percent(share)
            ),

            Self::PathBeginsOnAThread { unseen_s } => write!(
                out,
                "the critical path begins at a thread's first MPI call; the trace does not show \
                 what that thread did in the {} before it, which counts as a late start and not \
                 as work",
                duration(unseen_s)
            ),
            Self::TracerFlushes { time_s } => write!(
                out,
                "{} of the critical path is the tracer writing out its buffer, which an untraced \
                 run is spared; give the tracer a larger one",
                duration(time_s)
            ),
            Self::TooFewSamples { samples } => write!(
                out,
                "the critical path holds only {}, which is too few to say what ran; record a \
                 longer run, or raise --sample-rate",
                counted(samples, "sample")
            ),
            Self::FewSamples { samples, error } => write!(
                out,
                "the critical path holds only {}, so a function's share may be off by {:.0} \
                 points; record a longer run, or raise --sample-rate",
                counted(samples, "sample"),
                100.0 * error
            ),
            Self::DeepStacks { share, frames } => write!(
                out,
                "for {} of the critical path the stack was deeper than the {frames} frames that \
                 critpath follows, so the totals of its outer callers are too low",
                percent(share)
            ),
            Self::CutStacks { share } => write!(
                out,
                "for {} of the critical path the stack could not be followed to its end, so the \
                 totals of callers are too low; that code has no unwind tables, or runs on a \
                 stack of its own",
                percent(share)
            ),
            Self::UnrecordedCalls {
                time_s,
                ref ranks,
                ref function,
            } => write!(
                out,
                "{} of the work of {} lies inside the MPI library, mostly in {function}; such \
                 calls are not recorded, so any waiting in them counts as work",
                duration(time_s),
                named_ranks(ranks)
            ),

            Self::ReplayOfAFarm => out.write_str(
                "the run looks like a task farm; a replay keeps every task on the rank where it \
                 ran, so a farm that hands tasks to whoever is free may do better",
            ),
            Self::ReplayDropsSleep { on_core } => write!(
                out,
                "the ranks were on a core for {} of their work; the replay drops the rest, which \
                 is right for time lost to other processes but not for sleeping or waiting on \
                 files",
                percent(on_core)
            ),
            Self::ShortBursts {
                share,
                shorter_than_s,
            } => write!(
                out,
                "{} of the CPU time is in bursts under {}, which switching between {units} \
                 lengthens, so the replay may be far too slow; use fewer {units} for each core, or \
                 a larger problem",
                percent(share),
                duration(shorter_than_s)
            ),
            Self::CollectivesWithoutSizes => out.write_str(
                "the trace gives no sizes for collectives that take much of its time, so the \
                 bandwidth does not change those",
            ),
            Self::NoNetworkToFit => {
                out.write_str("the trace has no messages or collectives that show a network")
            }
            Self::MessagesOfOneSize {
                is_put_down_to_bandwidth,
            } => {
                let blamed = match is_put_down_to_bandwidth {
                    true => "bandwidth",
                    false => "latency",
                };
                write!(
                    out,
                    "the messages are all about one size, which cannot tell latency from \
                     bandwidth; their time was put down to {blamed}"
                )
            }
        }
    }
}
