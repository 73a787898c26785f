//! Makes what lies within a rank's bursts fit the lengths that a replay gave them.

use critpath_trace::{Nanos, Rank};

use super::mix::Mix;
use super::target::Selection;
use super::workload::{Faster, RankSpeedUp, scaled};
use crate::run::View;
use crate::run::places::for_each_work;

/// `new` is `old` with the replay's times.
pub fn refit(new: &mut Rank, old: &Rank, faster: &[Faster], balanced: Option<&Selection>) {
    let faster = RankSpeedUp::new(old, faster);
    refit_pieces(new, old, &faster);
    refit_samples(new, old, faster, balanced);
}

fn refit_pieces(new: &mut Rank, old: &Rank, faster: &RankSpeedUp) {
    let mut pieces = std::mem::take(&mut new.pieces);
    let mut lengths = Vec::new();
    for burst in pieces.chunk_by_mut(|a, b| a.call == b.call) {
        let (call, lane) = (burst[0].call.index(), old.lane_of(burst[0].call.index()));
        lengths.clear();
        for_each_work(old, View::Lanes, &old.lanes[lane], call..call + 1, |work| {
            lengths.push(work.duration as f64 * faster.factor(&work))
        });
        let scale = new.burst(call) as f64 / lengths.iter().sum::<f64>();
        burst
            .iter_mut()
            .zip(&lengths)
            .for_each(|(piece, length)| piece.duration = (length * scale) as Nanos);
    }
    new.pieces = pieces;
}

/// What the faster functions do not explain of a burst's change goes to a balanced function, or else to all of it.
fn refit_samples(new: &mut Rank, old: &Rank, faster: RankSpeedUp, balanced: Option<&Selection>) {
    let (factors, changes) = faster.functions.unwrap_or_else(|| {
        let frames = old.frames.len();
        (vec![1.0; frames], Mix::new(old, &vec![0.0; frames]))
    });
    let moved = balanced.and_then(|selection| selection.frames(old));
    let share = |moved: &Vec<bool>| {
        moved
            .iter()
            .zip(&factors)
            .map(|(&is, factor)| f64::from(is) * factor)
            .collect::<Vec<_>>()
    };
    let moved_part = moved.as_ref().map(|moved| Mix::new(old, &share(moved)));
    let (mut samples, mut absences) = (old.samples.clone(), old.absences.clone());
    let ratio = |call: usize| new.burst(call) as f64 / old.burst(call).max(1) as f64;
    for sample in &mut samples {
        let (call, frame) = (sample.call.index(), sample.frame.index());
        let expected = 1.0 + changes.mean(call);
        let rest = match moved.as_ref().zip(moved_part.as_ref()) {
            Some((moved, part)) if moved[frame] => {
                1.0 + (ratio(call) - expected) / part.mean(call).max(0.01)
            }
            Some(_) => 1.0,
            None => ratio(call) / expected.max(f64::MIN_POSITIVE),
        };
        sample.weight *= (factors[frame] * rest).clamp(0.0, 1e9) as f32;
    }
    for absence in absences.iter_mut().filter(|_| moved.is_none()) {
        let rest = ratio(absence.call.index())
            / (1.0 + changes.mean(absence.call.index())).max(f64::MIN_POSITIVE);
        (absence.duration, absence.displaced) = (
            scaled(absence.duration, rest),
            scaled(absence.displaced, rest),
        );
    }
    (new.samples, new.absences) = (samples, absences);
}
