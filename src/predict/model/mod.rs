//! The models. Each is fitted to the evidence, or says what to record.

pub mod blend;
mod blocks;
mod drain;
mod exchange;
mod grid;
mod laws;
mod phased;
mod pieces;
mod queueing;
mod replay;
pub mod shared;
mod slowest;
pub mod threads;
mod work;

use super::evidence::{Evidence, TracedRun};
use super::statistics::Doubts;

/// What a run's time is made of, as a model of its structure sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Part {
    Work,
    Imbalance,
    Waiting,
    Communication,
}

/// The time of a run as a function of its ranks.
pub trait Curve: Sync {
    fn time(&self, ranks: f64) -> f64;

    /// Adds what the model's own data leave open about that time.
    fn doubt(&self, ranks: f64, doubts: &mut Doubts);

    /// The parts of that time which do not divide, each with its name.
    fn losses(&self, _ranks: f64) -> Vec<(String, f64, Part)> {
        Vec::new()
    }
}

pub struct Fitted<'a> {
    pub curve: Box<dyn Curve + 'a>,
    pub parameters: Vec<(&'static str, f64)>,
    pub assumptions: Vec<String>,
    pub warnings: Vec<String>,
}

/// A fitted model, or why there is none.
pub type Fit<'a> = Result<Fitted<'a>, String>;

pub struct Model {
    pub name: &'static str,
    pub fit: for<'a> fn(Evidence<'a>) -> Fit<'a>,
    /// Whether it follows the program's structure, and not only its times.
    pub is_structural: bool,
}

pub const MODELS: [Model; 10] = [
    Model {
        name: "order_statistics",
        fit: phased::fit,
        is_structural: true,
    },
    Model {
        name: "drain",
        fit: drain::fit,
        is_structural: true,
    },
    Model {
        name: "drain_exact",
        fit: queueing::fit_exact_drain,
        is_structural: true,
    },
    Model {
        name: "repairman",
        fit: queueing::fit_repairman,
        is_structural: true,
    },
    Model {
        name: "nondedicated",
        fit: shared::fit,
        is_structural: true,
    },
    Model {
        name: "amdahl",
        fit: laws::fit_amdahl,
        is_structural: false,
    },
    Model {
        name: "usl",
        fit: laws::fit_usl,
        is_structural: false,
    },
    Model {
        name: "gustafson",
        fit: laws::fit_gustafson,
        is_structural: false,
    },
    Model {
        name: "blend",
        fit: blend::fit,
        is_structural: false,
    },
    Model {
        name: "threads",
        fit: threads::fit,
        is_structural: true,
    },
];

/// The model of a traced program on machines of its own: of its queues if it has any, else of its phases.
fn fit_structure(evidence: Evidence) -> Fit {
    drain::fit(evidence).or_else(|_| phased::fit(evidence))
}

fn too_few_counts(needed: usize, have: usize) -> String {
    format!(
        "needs runs at {needed} or more rank counts, and has {have}; `critpath scale --ranks 1,2,4,8` records them"
    )
}

fn base<'a>(evidence: &Evidence<'a>) -> Result<TracedRun<'a>, String> {
    evidence.base().ok_or_else(|| {
        "needs task times; record a run on 4 or more ranks with `critpath record`".to_owned()
    })
}

/// How much of a model's miss at the measured count applies at another. The miss is mostly the chance of
/// that run, so it fades as the work is spread further, and one rank has no part in it.
fn fading(measured: f64, ranks: f64) -> f64 {
    if ranks >= measured {
        measured / ranks
    } else {
        (ranks - 1.0) / (measured - 1.0)
    }
}
