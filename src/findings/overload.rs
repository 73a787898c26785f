//! Tells which ranks have too much of some work, and in what way.

use super::thresholds::{ALONE, STAYS_ON_THE_SAME_RANKS};
use super::{Symptom, serial_section};
use crate::replay::balance::Loads;
use crate::replay::target::Selection;
use crate::run::{Run, seconds};

pub struct Overload {
    pub symptom: Symptom,
    /// The busiest first. Empty if the load moves from rank to rank.
    pub ranks: Vec<u32>,
}

impl Overload {
    pub fn of(run: &Run, selection: &Selection, loads: &Loads) -> Self {
        let mut by_rank = loads.by_rank.clone();
        by_rank.sort_by_key(|load| std::cmp::Reverse(load.work));
        let times_s: Vec<f64> = by_rank.iter().map(|load| seconds(load.work)).collect();
        let mean_s = mean(&times_s);
        let uneven_s = loads.imbalance() / 1e9;
        let stays = times_s[0] - mean_s >= STAYS_ON_THE_SAME_RANKS * uneven_s;
        let Some(size) = busy_group(&times_s).filter(|_| stays) else {
            let ratio = 1.0 + uneven_s / mean_s;
            return Self {
                symptom: Symptom::MovingImbalance { ratio },
                ranks: Vec::new(),
            };
        };
        let ranks: Vec<u32> = by_rank[..size].iter().map(|load| load.rank).collect();
        let busy_s = mean(&times_s[..size]);
        let others_s = mean(&times_s[size..]);
        let is_alone = busy_s > ALONE * others_s;
        let is_of_code = matches!(selection, Selection::Functions(_) | Selection::Sleep(_));
        let works_alone = |stretches| Symptom::WorksAlone {
            time_s: busy_s - others_s,
            stretches,
        };
        let slow = Symptom::SlowRanks {
            ratio: busy_s / others_s,
        };
        let symptom = match ranks[..] {
            [_] if is_alone && is_of_code => Symptom::OnlyOneRankRunsIt { time_s: busy_s },
            [_] if is_alone => works_alone(None),
            [rank] => serial_section::stretches(run, selection, loads, rank, others_s)
                .map_or(slow, |stretches| works_alone(Some(stretches))),
            _ if is_alone => Symptom::OnlySomeRanksWork {
                all_ranks: times_s.len() as u64,
            },
            _ => slow,
        };
        Self { symptom, ranks }
    }
}

fn mean(times: &[f64]) -> f64 {
    times.iter().sum::<f64>() / times.len() as f64
}

/// How many of the falling `times` lie above their clearest step: one that is both deep and far above
/// the mean.
fn busy_group(times: &[f64]) -> Option<usize> {
    let mean = mean(times);
    let clarity = |pair: &[f64]| (pair[0] - pair[1]) * (pair[0] - mean);
    let steps = (1..).zip(times.windows(2).map(clarity));
    let steps = steps.filter(|&(_, clarity)| clarity > 0.0);
    let (size, _) = steps.max_by(|(_, a), (_, b)| a.total_cmp(b))?;
    Some(size)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_group_ends_at_the_clearest_step() {
        assert_eq!(busy_group(&[2.02, 2.0, 1.97, 1.0, 1.0]), Some(3));
        assert_eq!(busy_group(&[1.5, 1.01, 1.0, 1.0, 0.99, 0.0]), Some(1));
        assert_eq!(busy_group(&[1.0, 1.0]), None);
    }
}
