//! Predicts the largest run from the others, and says which part of the prediction missed.

use serde::Serialize;

use super::Predictor;
use super::contest::{Entrant, recommend};
use super::evidence::Evidence;
use super::model::{ModelName, Part};

#[derive(Clone, Debug, Serialize)]
pub struct Backtest {
    pub model: ModelName,
    /// Threads, where the runs differ only in those.
    pub ranks: u32,
    pub measured_s: f64,
    pub predicted_s: f64,
    pub low_s: f64,
    pub high_s: f64,
    /// They add up to the two times. Empty for a model that knows no parts.
    pub parts: Vec<PartMissed>,
}

#[derive(Clone, Debug, Serialize)]
pub struct PartMissed {
    pub part: Part,
    pub measured_s: f64,
    pub predicted_s: f64,
}

impl Predictor {
    /// A measured part is what the same model finds in the largest run itself.
    pub(crate) fn backtest(mut self) -> Option<Backtest> {
        self.choose_runs().ok()?;
        self.sort_runs();
        let evidence = Evidence {
            runs: Some(&self.runs[..]).filter(|runs| !runs.is_empty())?,
            options: &self.options,
        };
        let (earlier, (ranks, measured_s)) =
            (evidence.without_largest()?, evidence.medians().pop()?);
        let (entrants, informed) = (Entrant::all(earlier), Entrant::all(evidence));
        let chosen = recommend(&earlier, &entrants.iter().flatten().collect::<Vec<_>>())?;
        let predicted_s = chosen.time(ranks)?;
        let informed = super::contest::of_structure(&informed.iter().flatten().collect::<Vec<_>>())
            .filter(|_| chosen.is_structural);
        let time_in = |entrant: &Entrant, whole_s: f64, part: Part| {
            let losses = entrant.fitted.curve.losses(ranks.into());
            let sum = |is_meant: &dyn Fn(Part) -> bool| {
                losses
                    .iter()
                    .filter(|loss| is_meant(loss.cause.part()))
                    .fold(0.0, |sum, loss| sum + loss.time_s)
            };
            if part == Part::Work {
                whole_s - sum(&|own| own != part)
            } else {
                sum(&|own| own == part)
            }
        };
        let missed = |part| {
            Some(PartMissed {
                part,
                measured_s: time_in(informed?, measured_s, part),
                predicted_s: time_in(chosen, predicted_s, part),
            })
        };
        let parts = [
            Part::Work,
            Part::Imbalance,
            Part::Waiting,
            Part::Communication,
        ]
        .into_iter()
        .filter_map(missed)
        .collect();
        let (low_s, high_s) = chosen.interval(ranks, predicted_s);
        Some(Backtest {
            model: chosen.name,
            ranks,
            measured_s,
            predicted_s,
            low_s,
            high_s,
            parts,
        })
    }
}
