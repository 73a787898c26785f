//! The words for what a prediction rests on.

use std::fmt::{Display, Formatter, Result};

use super::models::{NAME_WIDTH, the_work};
use super::trends::grounds;
use crate::predict::Pattern;
use crate::predict::assumption::{
    Assumption, Dealing, ExchangeTime, OfInput, OfLaw, OfPhases, OfQueue, OfThreads, Overhead,
    Work, WorkChange,
};
use crate::predict::unit::Unit;
use crate::wording::text::shorten;
use crate::wording::units::{counted, duration, percent, three_digits};

impl Display for Assumption {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            Self::Input(assumption) => assumption.fmt(f),
            Self::Law(assumption) => assumption.fmt(f),
            Self::Phases(assumption) => assumption.fmt(f),
            Self::Queue(assumption) => assumption.fmt(f),
            Self::Threads(assumption) => assumption.fmt(f),
            Self::Growth { work, growth } => write_growth(f, *work, *growth),
            Self::Owners {
                load,
                job_s,
                is_measured,
            } => {
                let source = if *is_measured {
                    "measured from wall and CPU times"
                } else {
                    "given"
                };
                write!(
                    f,
                    "owners pre-empt the ranks at random for {} of the time ({source}), \
                     with jobs of {} on average",
                    percent(*load),
                    duration(*job_s)
                )
            }
        }
    }
}

fn write_growth(f: &mut Formatter, work: Work, growth: WorkChange) -> Result {
    let work = match work {
        Work::Total => "the total work",
        Work::OfEachRank => "each rank's work",
        Work::OfTask => "the time of a task",
    };
    match growth {
        WorkChange::Unseen => write!(
            f,
            "{work} stays the same, by assumption; only runs at other rank counts can show work \
             that every rank repeats, or ranks that slow each other down"
        ),
        WorkChange::WithinNoise => {
            write!(f, "{work} does not grow beyond the noise, as the runs show")
        }
        WorkChange::Grows {
            course,
            share,
            ranks,
        } => write!(
            f,
            "a part of {work} {course}, as the runs show, and adds {} from {ranks} to {} ranks",
            percent(share),
            2 * ranks
        ),
    }
}

impl Display for OfInput {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            Self::Table { path, columns } => {
                write!(f, "the table {} gives {columns}", path.display())
            }
            Self::Replayed => f.write_str(
                "runs whose ranks shared cores are replayed from their CPU times with a core for \
                 each rank, which leaves out sleeping, files, and contention for memory",
            ),
        }
    }
}

impl Display for OfLaw {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match *self {
            Self::Amdahl { serial_share } => write!(
                f,
                "{} of the work is serial, and the rest divides evenly at no cost",
                percent(serial_share)
            ),
            Self::Gustafson { serial_share } => write!(
                f,
                "every further rank adds {} of the throughput of the first",
                percent(1.0 - serial_share)
            ),
            Self::Usl { sigma, kappa } => write!(
                f,
                "ranks contend for what they share (σ = {}), \
                 and each pair of them costs time to keep consistent (κ = {})",
                three_digits(sigma),
                three_digits(kappa)
            ),
            Self::Dividing { share, ranks } => write!(
                f,
                "about {} of the time on {ranks} ranks goes on dividing, and the rest stays, \
                 as the largest runs suggest",
                percent(share)
            ),
            Self::Rising { share, ranks } => write!(
                f,
                "each further doubling adds {} of the time on {ranks} ranks, \
                 as the largest runs suggest",
                percent(share)
            ),
            Self::PublishedInterval => f.write_str(
                "the interval is as wide as published scaling series of other programs have needed",
            ),
        }
    }
}

impl Display for OfPhases {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            Self::SlowestTask {
                phases,
                variation,
                ranks,
            } => write!(
                f,
                "each of {} lasts as long as its slowest task; \
                 task times vary at random by {} on {}",
                counted(*phases, "phase"),
                percent(*variation),
                Unit::Rank.counted(*ranks)
            ),
            Self::IndependentPieces { is_fitted } => write!(
                f,
                "a rank's work divides into independent pieces, \
                 so its mean and variance both shrink, {}",
                grounds(*is_fitted)
            ),
            Self::Variation(expected) => write!(f, "that relative variation {expected}"),
            Self::LastingImbalance { share, expected } => write!(
                f,
                "the busiest rank has a lasting {} more work than the mean, which {expected}",
                percent(*share)
            ),
            Self::Overhead {
                overhead,
                time_s,
                expected,
            } => {
                write!(f, "{overhead} ({}) {expected}", duration(*time_s))
            }
            Self::GrowingPiece {
                whereabouts,
                share,
                course,
            } => write!(
                f,
                "{} ({} of all) {course}, as the runs show",
                the_work(whereabouts),
                percent(*share)
            ),
            Self::Exchange(exchange) => exchange.fmt(f),
        }
    }
}

impl Display for Overhead {
    fn fmt(&self, f: &mut Formatter) -> Result {
        f.write_str(match self {
            Self::SerialWork => "serial work",
            Self::FirstRankAlone => "work that only the first rank does",
            Self::WaitingInTurn => "waiting in turn within phases",
        })
    }
}

impl Display for ExchangeTime {
    fn fmt(&self, f: &mut Formatter) -> Result {
        write!(f, "the time of {}", shorten(&self.name, NAME_WIDTH))?;
        if let Some(pattern) = self.pattern {
            write!(f, " {pattern}")?;
        }
        let now = duration(self.measured_s);
        let then = duration(self.predicted_s);
        if now == then {
            write!(f, " stays at {now}")?;
        } else {
            write!(f, " goes from {now} to {then}")?;
        }
        let grounds = if self.is_fitted {
            "as the runs show"
        } else {
            "as is usual for that pattern"
        };
        write!(f, " on {} ranks, {grounds}", self.predicted_ranks)
    }
}

impl Display for Pattern {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            Self::Grid { dimensions, .. } => {
                write!(f, "between neighbours in a {dimensions}-D grid")
            }
            Self::Butterfly => f.write_str("between partners at doubling distances"),
            Self::Everyone => f.write_str("between all pairs of ranks"),
            Self::Star => f.write_str("between one rank and all others"),
            Self::Irregular => f.write_str("between neighbours in no regular grid, taken as 3-D"),
        }
    }
}

impl Display for OfQueue {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            Self::Dealt {
                dealing,
                tasks,
                mean_s,
                is_weak,
            } => {
                let tasks = counted(*tasks, "task");
                let tasks = format!("{tasks} of {} on average", duration(*mean_s));
                write_dealing(f, *dealing, &tasks)?;
                let number = if *is_weak {
                    "their number grows with the workers"
                } else {
                    "they cannot be divided"
                };
                write!(
                    f,
                    "; they keep their measured times and order, and {number}"
                )
            }
            Self::Master {
                service_s,
                expected,
                workers,
            } => write!(
                f,
                "the master's {} for each task {expected}; it can keep {} busy",
                duration(*service_s),
                counted(*workers, "worker")
            ),
            Self::WorkBesideTasks { time_s, expected } => {
                let time = duration(*time_s);
                write!(f, "the ranks' work beside the tasks ({time}) {expected}")
            }
            Self::TasksMayDiffer => f.write_str(
                "the interval allows for other task times in the next run; \
                 a second trace would show if they repeat",
            ),
            Self::FixedTime { time_s } => {
                let time = duration(*time_s);
                write!(f, "the other {time} outside the tasks stays the same")
            }
            Self::TaskLaw(law) => write!(
                f,
                "task times follow the {law} law, in any order, \
                 and handing them out is never the limit"
            ),
            Self::Repairman {
                service_s,
                think_s,
                sigma,
            } => write!(
                f,
                "workers queue at a master that takes {} for each task of {}, both exponential, \
                 which is a contention σ of {}; the idle end of the run is left out",
                duration(*service_s),
                duration(*think_s),
                three_digits(*sigma)
            ),
        }
    }
}

fn write_dealing(f: &mut Formatter, dealing: Dealing, tasks: &str) -> Result {
    match dealing {
        Dealing::ByMaster { rank } => {
            write!(f, "rank {rank} hands {tasks} to whichever worker is free")
        }
        Dealing::OnDemand => write!(f, "{tasks} go to whichever rank is free"),
        Dealing::InBlocks => write!(f, "{tasks} are dealt to the ranks in equal blocks"),
    }
}

impl Display for OfThreads {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match *self {
            Self::EachRankHas { threads } => write!(
                f,
                "each rank has {}, as in the runs that the curve follows",
                Unit::Thread.counted(threads)
            ),
            Self::Regions { time_s, threads } => write!(
                f,
                "the parallel regions take {} of the run on {}; each lasts as long as its slowest \
                 thread, and what one thread does alone or under a lock does not divide",
                duration(time_s),
                Unit::Thread.counted(threads)
            ),
            Self::WorkGrows { share } => write!(
                f,
                "each doubling of the threads adds {} to their work, as the runs show",
                percent(share)
            ),
            Self::WorkStays => f.write_str(
                "more threads do not slow each other, by assumption; \
                 a run with another number would show it",
            ),
        }
    }
}
