//! Sets of ranks as people read them.

use super::units::counted;

/// A set that falls into more stretches is given by its size and its beginning.
const MOST_STRETCHES: usize = 4;

/// "rank 3", "ranks 0–7 and 12", or "16 ranks (0, 4, 8, …)".
pub fn named_ranks(ranks: &[u32]) -> String {
    let mut ranks = ranks.to_vec();
    ranks.sort_unstable();
    let stretches = ranks
        .chunk_by(|a, b| a + 1 == *b)
        .flat_map(|stretch| match stretch {
            [first, _, .., last] => vec![format!("{first}–{last}")],
            few => few.iter().map(u32::to_string).collect(),
        });
    match stretches
        .take(MOST_STRETCHES + 1)
        .collect::<Vec<_>>()
        .as_slice()
    {
        [] => "no rank".to_owned(),
        [only] => format!("{} {only}", if ranks.len() == 1 { "rank" } else { "ranks" }),
        [most @ .., last] if most.len() < MOST_STRETCHES => {
            format!("ranks {} and {last}", most.join(", "))
        }
        many => format!(
            "{} ({}, …)",
            counted(ranks.len() as u64, "rank"),
            many[..3].join(", ")
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neighbours_form_stretches_and_long_lists_are_cut() {
        assert_eq!(named_ranks(&[3]), "rank 3");
        assert_eq!(named_ranks(&[1, 0]), "ranks 0 and 1");
        assert_eq!(named_ranks(&[12, 0, 1, 2, 9]), "ranks 0–2, 9 and 12");
        assert_eq!(named_ranks(&[0, 4, 8, 12, 16]), "5 ranks (0, 4, 8, …)");
    }
}
