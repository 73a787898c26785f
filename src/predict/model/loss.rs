//! The time that more ranks do not divide. `report::words::models` words each cause.

use serde::{Serialize, Serializer};

use crate::run::places::Whereabouts;

/// What a run's time is made of, as a model of its structure sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Part {
    Work,
    Imbalance,
    Waiting,
    Communication,
}

#[derive(Clone, Debug)]
pub struct Loss {
    pub cause: Cause,
    pub time_s: f64,
}

impl Loss {
    pub fn new(cause: Cause, time_s: f64) -> Self {
        Self { cause, time_s }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Cause {
    /// The model knows only times.
    Unknown,
    SerialWork,
    GrowingWork,
    GrowingPiece(Whereabouts),
    SlowestRank,
    WaitingInTurn,
    StartAndEnd,
    /// By the name of the exchange.
    Exchange(String),
    BusyMaster,
    LastTasks,
    WorkOutsideTasks,
    BetweenRegions,
    WithinRegions,
}

impl Cause {
    pub fn part(&self) -> Part {
        match self {
            Self::Unknown
            | Self::SerialWork
            | Self::GrowingWork
            | Self::GrowingPiece(_)
            | Self::WorkOutsideTasks
            | Self::BetweenRegions => Part::Work,
            Self::SlowestRank | Self::LastTasks | Self::WithinRegions => Part::Imbalance,
            Self::WaitingInTurn | Self::BusyMaster => Part::Waiting,
            Self::StartAndEnd | Self::Exchange(_) => Part::Communication,
        }
    }
}

impl Serialize for Cause {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
