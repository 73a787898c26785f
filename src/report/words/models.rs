//! The words for why a model was skipped, what limits its curve, and what bounds it.

use std::fmt::{Display, Formatter, Result};

use crate::predict::result::Parallelism;
use crate::predict::unit::Unit;
use crate::predict::{Cause, Part, Skip};
use crate::run::places::Whereabouts;
use crate::wording::text::shorten;

/// The most letters of a name from the program, within a sentence.
pub(super) const NAME_WIDTH: usize = 60;

/// Completes "the model …".
impl Display for Skip {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            Self::TooFewCounts { needed, have } => write!(
                f,
                "needs runs at {needed} or more rank counts, and has {have}; \
                 `critpath scale --ranks 1,2,4,8` records them"
            ),
            Self::NeedsTrace => f.write_str(
                "needs task times; record a run on 4 or more ranks with `critpath record`",
            ),
            Self::NeedsQueue => f.write_str(
                "needs queued tasks; record a task farm on 3 or more ranks, \
                 or mark several tasks for each rank",
            ),
            Self::NeedsMaster => f.write_str(
                "needs a master that hands out tasks; record a task farm on 3 or more ranks",
            ),
            Self::NeedsOwnerLoad => f.write_str(
                "needs the load of the machines' owners; \
                 record with --cpu-time while they are in use, or give --owner-load",
            ),
            Self::NeedsWeakScaling => f.write_str(
                "is for problems that grow with the ranks; record such runs, and give --weak",
            ),
            Self::NeedsThreads => f.write_str(
                "needs traces of one rank with OpenMP; with more ranks, give --threads or --cores",
            ),
            Self::IsTaskFarm => f.write_str(
                "the run is a task farm, whose workers do not wait for each other; see drain",
            ),
            Self::IsDealtInBlocks => f.write_str("the tasks are dealt in blocks, and do not queue"),
            Self::TooManyStates { ranks } => {
                write!(f, "has too many states on {ranks} ranks; ask for fewer")
            }
            Self::Refused(error) => write!(f, "{error}"),
        }
    }
}

pub(super) fn the_work(whereabouts: &Whereabouts) -> String {
    format!("the work {}", shorten(&whereabouts.to_string(), NAME_WIDTH))
}

impl Cause {
    /// Completes "the time goes to …".
    pub fn in_unit(&self, unit: Unit) -> String {
        match self {
            Self::Unknown => format!("what more {} do not speed up", unit.plural()),
            Self::SerialWork => "serial work".to_owned(),
            Self::GrowingWork => format!("work that grows with the {}", unit.plural()),
            Self::GrowingPiece(whereabouts) => the_work(whereabouts),
            Self::SlowestRank => format!("waiting for the slowest {}", unit.singular()),
            Self::WaitingInTurn => "waiting in turn".to_owned(),
            Self::StartAndEnd => "starting and ending MPI".to_owned(),
            Self::Exchange(name) => shorten(name, NAME_WIDTH),
            Self::BusyMaster => "waiting for the master".to_owned(),
            Self::LastTasks => "waiting for the last tasks".to_owned(),
            Self::WorkOutsideTasks => "work outside the tasks".to_owned(),
            Self::BetweenRegions => "serial code between the parallel regions".to_owned(),
            Self::WithinRegions => "waiting and added work in the parallel regions".to_owned(),
        }
    }
}

/// As in the JSON, which calls every count `ranks`.
impl Display for Cause {
    fn fmt(&self, f: &mut Formatter) -> Result {
        f.write_str(&self.in_unit(Unit::Rank))
    }
}

impl Display for Part {
    fn fmt(&self, f: &mut Formatter) -> Result {
        f.write_str(match self {
            Self::Work => "work",
            Self::Imbalance => "imbalance",
            Self::Waiting => "waiting",
            Self::Communication => "communication",
        })
    }
}

/// Completes "the average parallelism of …".
impl Display for Parallelism {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match *self {
            Self::Events => f.write_str("the simulated model's events"),
            Self::QueuedTasks => f.write_str("the queued tasks"),
            Self::Ranks(ranks) => {
                let ranks = Unit::Rank.counted(ranks);
                write!(f, "the tasks of {ranks}, if they are not divided further")
            }
        }
    }
}
