//! Tells which ranks have too much of some work, and in what way.

use super::{Evidence, Finding, FindingKind, solos};
use crate::replay::balance::Loads;
use crate::replay::target::Selection;
use crate::run::seconds;
use crate::wording::ranks::named_ranks;
use crate::wording::units::{count, duration, three_digits};

/// Ranks with this many times the others' work have it to themselves.
const ALONE: f64 = 20.0;

/// The finding without its gain, with a text that ends in the fix. `name` says where the `selection` lies.
pub fn describe(
    Evidence { run, .. }: &Evidence,
    selection: &Selection,
    loads: &Loads,
    name: &str,
) -> Finding {
    let mut times: Vec<(u32, f64)> = loads
        .by_rank
        .iter()
        .map(|&(rank, work)| (rank, seconds(work)))
        .collect();
    times.sort_by(|a, b| b.1.total_cmp(&a.1));
    let (mean_s, uneven_s) = (mean(&times), loads.imbalance() / 1e9);
    let stays_on_the_same_ranks = times[0].1 - mean_s >= uneven_s / 2.0;
    let Some(size) = busy_group(&times).filter(|_| stays_on_the_same_ranks) else {
        let ratio = three_digits(1.0 + uneven_s / mean_s);
        let text = format!(
            "the slowest rank changes from phase to phase, and does {ratio} times the mean work {name}; balancing it"
        );
        return Finding::new(FindingKind::Imbalance, text, 0.0).lying(name);
    };
    let (busy, others) = times.split_at(size);
    let (busy_s, others_s) = (mean(busy), mean(others));
    let ranks: Vec<_> = busy.iter().map(|&(rank, _)| rank).collect();
    let (who, is_alone) = (named_ranks(&ranks), busy_s > ALONE * others_s);
    let serial = |when: &str| {
        let time = duration(busy_s - others_s);
        (
            FindingKind::SerialSection,
            format!("{who} works alone for {time} {name}{when}; sharing that work out"),
        )
    };
    let solos =
        (size == 1 && !is_alone).then(|| solos::count(run, selection, loads, ranks[0], others_s));
    let (kind, text) = match solos.flatten() {
        Some(1) => serial(", in one stretch"),
        Some(solos) => serial(&format!(", in {} stretches", count(solos))),
        // The others may be busy in other functions meanwhile.
        _ if is_alone
            && size == 1
            && matches!(selection, Selection::Functions(_) | Selection::Sleep(_)) =>
        {
            (
                FindingKind::SerialSection,
                format!(
                    "only {who} spends time {name}, {}; sharing that work out",
                    duration(busy_s)
                ),
            )
        }
        _ if is_alone && size == 1 => serial(""),
        _ if is_alone => {
            let all = count(times.len() as u64);
            let text =
                format!("of the {all} ranks, only {who} work {name}; sharing that work among all");
            (FindingKind::SlowRank, text)
        }
        _ => {
            let (verb, ratio) = (
                if size == 1 { "does" } else { "each do" },
                three_digits(busy_s / others_s),
            );
            let text =
                format!("{who} {verb} {ratio} times the work of the others {name}; balancing it");
            (FindingKind::SlowRank, text)
        }
    };
    Finding::new(kind, text, 0.0).blaming(ranks).lying(name)
}

fn mean(times: &[(u32, f64)]) -> f64 {
    times.iter().map(|(_, time)| time).sum::<f64>() / times.len() as f64
}

/// How many of the falling `times` lie above their clearest step: one that is both deep and far above the mean.
fn busy_group(times: &[(u32, f64)]) -> Option<usize> {
    let mean = mean(times);
    let steps = times
        .windows(2)
        .map(|pair| (pair[0].1 - pair[1].1) * (pair[0].1 - mean));
    let clearest = (1..)
        .zip(steps)
        .filter(|(_, step)| *step > 0.0)
        .max_by(|a, b| a.1.total_cmp(&b.1));
    clearest.map(|(size, _)| size)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_group_ends_at_the_clearest_step() {
        let size =
            |times: &[f64]| busy_group(&(0..).zip(times.iter().copied()).collect::<Vec<_>>());
        assert_eq!(size(&[2.02, 2.0, 1.97, 1.0, 1.0]), Some(3));
        assert_eq!(size(&[1.5, 1.01, 1.0, 1.0, 0.99, 0.0]), Some(1));
        assert_eq!(size(&[1.0, 1.0]), None);
    }
}
