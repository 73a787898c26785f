//! Sorts runs into the columns of a comparison. The runs of one column are repeats.

use std::collections::BTreeSet;

use super::caveat::Caveat;
use super::outline::Outline;

/// Sorted by time, and never empty.
pub struct Repeats(pub Vec<Outline>);

impl Repeats {
    pub fn median(&self) -> &Outline {
        &self.0[(self.0.len() - 1) / 2]
    }

    pub fn times(&self) -> Vec<f64> {
        self.0.iter().map(|run| run.elapsed_s).collect()
    }
}

/// In the order in which each key first occurs.
fn grouped<K: PartialEq>(runs: Vec<(K, Outline)>) -> Vec<Repeats> {
    let mut groups = Vec::<(K, Repeats)>::new();
    for (key, run) in runs {
        match groups.iter_mut().find(|group| group.0 == key) {
            Some((_, repeats)) => repeats.0.push(run),
            None => groups.push((key, Repeats(vec![run]))),
        }
    }
    groups.into_iter().map(|(_, repeats)| repeats).collect()
}

/// Each run comes with the number of the input that gave it.
pub fn columns(mut runs: Vec<(usize, Outline)>, caveats: &mut Vec<Caveat>) -> Vec<Repeats> {
    let sizes_of = |input: usize| {
        BTreeSet::from_iter(
            runs.iter()
                .filter(|run| run.0 == input)
                .map(|run| run.1.size()),
        )
    };
    let inputs: Vec<_> = BTreeSet::from_iter(runs.iter().map(|run| run.0))
        .into_iter()
        .map(sizes_of)
        .collect();
    let shared = inputs[0]
        .iter()
        .copied()
        .rfind(|size| inputs.iter().all(|sizes| sizes.contains(size)));
    let mut columns = match shared.filter(|_| inputs.len() > 1) {
        None => {
            runs.sort_by_key(|run| run.1.size());
            grouped(runs.into_iter().map(|(_, run)| (run.size(), run)).collect())
        }
        Some(size) if runs.len() > inputs.len() => {
            if inputs.iter().any(|sizes| sizes.len() > 1) {
                caveats.push(Caveat::OnlyCommonSize { ranks: size.1 });
            }
            grouped(
                runs.into_iter()
                    .filter(|run| run.1.size() == size)
                    .collect(),
            )
        }
        Some(_) => {
            // As in `old-1 old-2 new-1 new-2`, but not in `v1 v2 v3`.
            let stem = |run: &Outline| {
                run.path
                    .with_extension("")
                    .to_string_lossy()
                    .trim_end_matches(|letter: char| letter.is_ascii_digit())
                    .to_owned()
            };
            let has_two_stems = BTreeSet::from_iter(runs.iter().map(|run| stem(&run.1))).len() == 2;
            let first = stem(&runs[0].1);
            let are_repeats = has_two_stems
                && 2 * runs.iter().filter(|run| stem(&run.1) == first).count() == runs.len();
            grouped(
                runs.into_iter()
                    .map(|(input, run)| {
                        (
                            if are_repeats {
                                Ok(stem(&run))
                            } else {
                                Err(input)
                            },
                            run,
                        )
                    })
                    .collect(),
            )
        }
    };
    for Repeats(runs) in &mut columns {
        if runs.iter().any(|run| run.is_complete) {
            let cut = runs.extract_if(.., |run| !run.is_complete);
            caveats.extend(cut.map(|run| Caveat::LeftOut { path: run.path }));
        }
        runs.sort_by(|a, b| a.elapsed_s.total_cmp(&b.elapsed_s));
    }
    columns
}
