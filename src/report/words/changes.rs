//! What a replay changes. Each completes "the run would take so long, if …".

use std::fmt::{self, Display, Formatter};

use crate::replay::target::SelectedWork;
use crate::whatif::Change;
use crate::wording::text::shorten;
use crate::wording::units::{bandwidth, counted, duration};

const LONGEST_PLACE: usize = 80;

fn listed(names: &[String]) -> String {
    match names.len() {
        0..=3 => names.join(" and "),
        count => format!("{} and {} more", names[..2].join(", "), count - 2),
    }
}

impl Display for SelectedWork {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        match self {
            Self::Everything => write!(out, "all work"),
            Self::OfRank(rank) => write!(out, "the work of rank {rank}"),
            Self::Sleep(whereabouts) => write!(out, "the sleep {whereabouts}"),
            Self::In(names) => write!(out, "the work in {}", listed(names)),
            Self::At(places) => {
                let places = places
                    .iter()
                    .map(|it| shorten(&it.to_string(), LONGEST_PLACE));
                write!(out, "the work {}", listed(&places.collect::<Vec<_>>()))
            }
        }
    }
}

fn rate(bytes_per_s: Option<f64>) -> String {
    let finite = bytes_per_s.filter(|rate| rate.is_finite());
    finite.map_or("unlimited".to_owned(), bandwidth)
}

impl Display for Change {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        match self {
            Self::Threads(count) => write!(
                out,
                "each rank has {} with a core of its own, and they do not slow each other",
                counted((*count).into(), "thread")
            ),
            Self::Dedicated => write!(out, "every rank has a core of its own"),
            Self::Faster { work, factor } => write!(out, "{work} is {factor} times as fast"),
            Self::BalancedOverThreads(work) => write!(
                out,
                "{work} is spread evenly over the threads in each parallel region"
            ),
            Self::BalancedOverRanks(work) => {
                write!(out, "{work} is spread evenly over the ranks in each phase")
            }
            Self::Latency { new_s, fitted_s } => write!(
                out,
                "the latency is {} (fitted to the trace: {})",
                duration(*new_s),
                duration(*fitted_s)
            ),
            Self::Bandwidth { new, fitted } => write!(
                out,
                "the bandwidth is {} (fitted to the trace: {})",
                rate(Some(*new)),
                rate(*fitted)
            ),
        }
    }
}
