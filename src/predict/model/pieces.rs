//! Parts of the work that grow with the ranks in a way of their own: what every rank repeats, or does for its surface.

use super::{Cause, grid};
use crate::predict::assumption::OfPhases;
use crate::predict::evidence::{Evidence, TracedRun};
use crate::predict::trend::{Course, Form, LINEAR, LOGARITHMIC, PER_PAIR, ROOT};
use crate::run::places::Whereabouts;

/// A piece must grow by this factor over the runs, and stay this close to a form, beyond the chance of sampling.
const LEAST_GROWTH: f64 = 1.15;
const MOST_MISFIT: f64 = 0.04;
const LEAST_SHARE: f64 = 0.0005;

pub struct GrowingPiece {
    whereabouts: Whereabouts,
    /// In the base run, which had `from` ranks.
    work: f64,
    from: f64,
    form: Form,
}

fn work_in(run: TracedRun, whereabouts: &Whereabouts) -> f64 {
    run.traced
        .pieces
        .iter()
        .find(|piece| piece.whereabouts == *whereabouts)
        .map_or(0.0, |piece| piece.work)
}

/// `ratio` is the work in a smaller run over that in the base run. The samples of both are Poisson counts.
fn has_grown(ratio: f64, chance: f64) -> bool {
    ratio * LEAST_GROWTH < 1.0 && 1.0 - ratio > 3.0 * chance * (1.0 + ratio).sqrt()
}

impl GrowingPiece {
    /// `dimensions` are those of the grid of ranks, if there is one.
    pub fn all(evidence: &Evidence, base: TracedRun, dimensions: Option<u32>) -> Vec<Self> {
        let repeated = Form::new(Course::Repeated, LINEAR.at);
        let forms: Vec<Form> = [repeated]
            .into_iter()
            .chain(dimensions.into_iter().flat_map(grid::surfaces))
            .collect();
        // Two runs fit one of many forms by chance.
        let further = [&ROOT, &LOGARITHMIC, &PER_PAIR]
            .map(Form::from)
            .into_iter()
            .filter(|_| evidence.groups().count() > 2);
        let forms: Vec<_> = forms.into_iter().chain(further).collect();
        let others: Vec<_> = evidence
            .traced()
            .filter(|run| run.ranks < base.ranks && !evidence.options.weak)
            .collect();
        let heavy = base
            .traced
            .pieces
            .iter()
            .filter(|piece| piece.work > LEAST_SHARE * base.traced.work);
        let growing = heavy.filter_map(|piece| {
            let ratios: Vec<_> = others
                .iter()
                .map(|&run| (run.ranks, work_in(run, &piece.whereabouts) / piece.work))
                .collect();
            let misfit = |form: &Form| {
                let misses = ratios.iter().map(|&(ranks, ratio)| {
                    (ratio - form.growth(base.ranks, ranks)).abs()
                        - 2.0 * piece.chance * (ratio * (1.0 + ratio)).sqrt()
                });
                misses.fold(f64::MIN, f64::max)
            };
            let form = forms
                .iter()
                .min_by(|a, b| misfit(a).total_cmp(&misfit(b)))?;
            let grows = has_grown(ratios.first()?.1, piece.chance);
            let (whereabouts, form) = (piece.whereabouts.clone(), form.clone());
            (grows && misfit(&form) < MOST_MISFIT).then_some(Self {
                whereabouts,
                work: piece.work,
                from: base.ranks,
                form,
            })
        });
        growing.collect()
    }

    pub fn work_in(&self, run: TracedRun) -> f64 {
        work_in(run, &self.whereabouts)
    }

    /// That of all ranks.
    pub fn work(&self, ranks: f64) -> f64 {
        self.work * self.form.growth(self.from, ranks)
    }

    pub fn cause(&self) -> Cause {
        Cause::GrowingPiece(self.whereabouts.clone())
    }

    pub fn assumption(&self, all_work: f64) -> OfPhases {
        OfPhases::GrowingPiece {
            whereabouts: self.whereabouts.clone(),
            share: self.work / all_work,
            course: self.form.course,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::has_grown;

    #[test]
    fn a_few_more_samples_are_no_growth() {
        let grows = |before: f64, after: f64| has_grown(before / after, after.sqrt().recip());
        assert!(!grows(0.0, 3.0) && !grows(7.0, 14.0) && !grows(10_000.0, 11_000.0));
        assert!(grows(0.0, 20.0) && grows(50.0, 100.0));
    }
}
