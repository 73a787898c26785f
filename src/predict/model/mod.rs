//! The models. Each is fitted to the evidence, or says what to record.

pub mod blend;
mod blocks;
mod drain;
mod exchange;
mod grid;
mod laws;
mod loss;
mod name;
mod phased;
mod pieces;
mod queueing;
mod replay;
pub mod shared;
mod skip;
mod slowest;
pub mod threads;
mod work;

pub use self::loss::{Cause, Loss, Part};
pub use self::name::ModelName;
pub use self::skip::Skip;
use super::assumption::Assumption;
use super::caveat::OfFit;
use super::evidence::{Evidence, TracedRun};
use super::statistics::Doubts;

/// The time of a run as a function of its ranks.
pub trait Curve: Sync {
    fn time(&self, ranks: f64) -> f64;

    /// Adds what the model's own data leave open about that time.
    fn doubt(&self, ranks: f64, doubts: &mut Doubts);

    /// The parts of that time which do not divide.
    fn losses(&self, _ranks: f64) -> Vec<Loss> {
        Vec::new()
    }
}

pub struct Fitted<'a> {
    pub curve: Box<dyn Curve + 'a>,
    pub parameters: Vec<(&'static str, f64)>,
    pub assumptions: Vec<Assumption>,
    pub warnings: Vec<OfFit>,
}

/// A fitted model, or why there is none.
pub type Fit<'a> = Result<Fitted<'a>, Skip>;

pub struct Model {
    pub name: ModelName,
    pub fit: for<'a> fn(Evidence<'a>) -> Fit<'a>,
    /// Whether it follows the program's structure, and not only its times.
    pub is_structural: bool,
}

pub const MODELS: [Model; 10] = [
    Model {
        name: ModelName::OrderStatistics,
        fit: phased::fit,
        is_structural: true,
    },
    Model {
        name: ModelName::Drain,
        fit: drain::fit,
        is_structural: true,
    },
    Model {
        name: ModelName::DrainExact,
        fit: queueing::fit_exact_drain,
        is_structural: true,
    },
    Model {
        name: ModelName::Repairman,
        fit: queueing::fit_repairman,
        is_structural: true,
    },
    Model {
        name: ModelName::Nondedicated,
        fit: shared::fit,
        is_structural: true,
    },
    Model {
        name: ModelName::Amdahl,
        fit: laws::fit_amdahl,
        is_structural: false,
    },
    Model {
        name: ModelName::Usl,
        fit: laws::fit_usl,
        is_structural: false,
    },
    Model {
        name: ModelName::Gustafson,
        fit: laws::fit_gustafson,
        is_structural: false,
    },
    Model {
        name: ModelName::Blend,
        fit: blend::fit,
        is_structural: false,
    },
    Model {
        name: ModelName::Threads,
        fit: threads::fit,
        is_structural: true,
    },
];

/// The model of a traced program on machines of its own: of its queues if it has any, else of its phases.
fn fit_structure(evidence: Evidence) -> Fit {
    drain::fit(evidence).or_else(|_| phased::fit(evidence))
}

fn base<'a>(evidence: &Evidence<'a>) -> Result<TracedRun<'a>, Skip> {
    evidence.base().ok_or(Skip::NeedsTrace)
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
