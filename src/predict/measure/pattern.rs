//! Recognises who sends to whom.

use std::collections::{BTreeMap, BTreeSet};

use critpath_trace::Rank;

use crate::run::Run;

/// A pair of ranks with less than this share of the heaviest pair's bytes is no part of the pattern.
const LIGHT: f64 = 0.1;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pattern {
    /// Neighbours along the axes of a grid. A ring or a chain has one dimension.
    Grid {
        dimensions: u32,
        wraps: bool,
    },
    /// Partners whose numbers differ by each power of two.
    Butterfly,
    Everyone,
    /// One rank with all others.
    Star,
    Irregular,
}

/// The bytes that a rank sends to each other, where an empty message counts as one.
fn sent(rank: &Rank) -> BTreeMap<u32, f64> {
    let (mut by_channel, mut by_peer) = (vec![0.0; rank.channels.len()], BTreeMap::new());
    rank.sends
        .iter()
        .for_each(|send| by_channel[send.channel as usize] += send.bytes().max(1) as f64);
    for (channel, bytes) in rank
        .channels
        .iter()
        .zip(by_channel)
        .filter(|(it, bytes)| *bytes > 0.0 && it.peer != rank.number)
    {
        *by_peer.entry(channel.peer).or_default() += bytes;
    }
    by_peer
}

impl Pattern {
    /// None without messages.
    pub fn of(run: &Run) -> Option<Self> {
        let sent = run.map_ranks(|rank, _| sent(rank));
        let most = sent
            .iter()
            .flat_map(BTreeMap::values)
            .copied()
            .reduce(f64::max)?;
        let pairs = (0..).zip(&sent).flat_map(|(from, peers)| {
            let heavy = peers.iter().filter(|(_, bytes)| **bytes >= LIGHT * most);
            heavy.map(move |(&to, _)| (to.min(from), to.max(from)))
        });
        Some(Self::of_pairs(&pairs.collect(), run.ranks()))
    }

    /// Along an axis of a grid, at least half the ranks have a neighbour at the same distance above them, and each
    /// such distance divides the next.
    fn of_pairs(pairs: &BTreeSet<(u32, u32)>, ranks: u32) -> Self {
        let (mut distances, mut degrees) = (BTreeMap::<u32, u32>::new(), vec![0; ranks as usize]);
        for &(low, high) in pairs.iter().filter(|pair| pair.1 < ranks) {
            *distances.entry(high - low).or_default() += 1;
            [low, high]
                .into_iter()
                .for_each(|rank| degrees[rank as usize] += 1);
        }
        let mut strides = Vec::<u32>::new();
        for (&distance, _) in distances
            .iter()
            .filter(|(distance, count)| 2 * **count >= ranks && ranks.is_multiple_of(**distance))
        {
            strides.extend(
                strides
                    .last()
                    .is_none_or(|last| distance % last == 0)
                    .then_some(distance),
            );
        }
        let limits = strides.iter().skip(1).chain([&ranks]);
        let wrapping: Vec<u32> = strides
            .iter()
            .zip(limits)
            .map(|(stride, limit)| limit - stride)
            .collect();
        let explained = distances
            .iter()
            .filter(|(distance, _)| strides.contains(distance) || wrapping.contains(distance));
        let is_grid =
            10 * explained.map(|(_, count)| *count as usize).sum::<usize>() >= 9 * pairs.len();
        // An axis of two ranks looks the same either way.
        let wraps = wrapping
            .iter()
            .all(|distance| distances.contains_key(distance));
        let talk_to_all = degrees
            .iter()
            .filter(|&&degree| degree + 1 == ranks)
            .count();
        match strides.len() as u32 {
            _ if ranks > 3 && talk_to_all == ranks as usize => Self::Everyone,
            _ if ranks > 3 && talk_to_all == 1 && pairs.len() + 1 == ranks as usize => Self::Star,
            dimensions @ 4.. if is_grid && ranks == 1 << dimensions => Self::Butterfly,
            dimensions @ 1.. if is_grid => Self::Grid { dimensions, wraps },
            _ => Self::Irregular,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn grid(extents: &[u32], wraps: bool) -> Pattern {
        let (ranks, mut pairs, mut stride) = (extents.iter().product(), BTreeSet::new(), 1);
        for &extent in extents {
            for rank in 0..ranks {
                let at = rank / stride % extent;
                let next = rank - at * stride + (at + 1) % extent * stride;
                pairs.extend((wraps || next > rank).then_some((rank.min(next), rank.max(next))));
            }
            stride *= extent;
        }
        Pattern::of_pairs(&pairs, ranks)
    }

    #[test]
    fn grids_show_their_dimensions_and_whether_they_wrap() {
        for (extents, wraps) in [&[8][..], &[4, 2], &[3, 6], &[4, 2, 2], &[3, 3, 3]]
            .into_iter()
            .flat_map(|it| [(it, true), (it, false)])
        {
            assert_eq!(
                grid(extents, wraps),
                Pattern::Grid {
                    dimensions: extents.len() as u32,
                    wraps
                },
                "{extents:?}"
            );
        }
        assert_eq!(grid(&[2; 4], false), Pattern::Butterfly);
        let pairs = |ends: u32| {
            (0..ends)
                .flat_map(|low| (low + 1..6).map(move |high| (low, high)))
                .collect()
        };
        assert_eq!(
            [1, 6].map(|ends| Pattern::of_pairs(&pairs(ends), 6)),
            [Pattern::Star, Pattern::Everyone]
        );
    }
}
