//! The mean and variance of a time, from its distribution function.
//!
//! The integrals run outwards from the median on panels that widen geometrically. So a narrow peak and a
//! tail over many decades are both resolved, and the variance is never a difference of two large numbers.

use super::first_where;
use crate::Moments;

/// The 15-point Gauss-Kronrod rule: a node, its weight, and its weight in the embedded 7-point rule.
const RULE: [(f64, f64, f64); 8] = [
    (0.991_455_371_120_812_6, 0.022_935_322_010_529_22, 0.0),
    (
        0.949_107_912_342_758_5,
        0.063_092_092_629_978_55,
        0.129_484_966_168_869_7,
    ),
    (0.864_864_423_359_769_1, 0.104_790_010_322_250_2, 0.0),
    (
        0.741_531_185_599_394_4,
        0.140_653_259_715_525_9,
        0.279_705_391_489_276_7,
    ),
    (0.586_087_235_467_691_1, 0.169_004_726_639_267_9, 0.0),
    (
        0.405_845_151_377_397_2,
        0.190_350_578_064_785_4,
        0.381_830_050_505_118_9,
    ),
    (0.207_784_955_007_898_5, 0.204_432_940_075_298_9, 0.0),
    (
        0.0,
        0.209_482_141_084_727_8 / 2.0,
        0.417_959_183_673_469_4 / 2.0,
    ),
];
const TOLERANCE: f64 = 1e-10;
const NEGLIGIBLE: f64 = 1e-16;
const MOST_SPLITS: usize = 60;
const WIDENING: f64 = 4.0;
const FARTHEST: f64 = 1e300;

/// ∫ f and ∫ 2·distance·f, which make the first and second moments about the median.
type Pair = [f64; 2];

struct Piece {
    from: f64,
    to: f64,
    value: Pair,
    error: Pair,
}

fn piece(from: f64, to: f64, integrand: &impl Fn(f64) -> Pair) -> Piece {
    let (middle, half) = ((from + to) / 2.0, (to - from) / 2.0);
    let (mut value, mut error) = ([0.0; 2], [0.0; 2]);
    for (node, weight, coarse_weight) in RULE {
        let (left, right) = (
            integrand(middle - half * node),
            integrand(middle + half * node),
        );
        for i in 0..2 {
            value[i] += half * weight * (left[i] + right[i]);
            error[i] += half * (weight - coarse_weight) * (left[i] + right[i]);
        }
    }
    Piece {
        from,
        to,
        value,
        error,
    }
}

/// Adds one panel to `total`, splitting its worst piece until the error is small beside `total` + `floor`.
fn add_panel(total: &mut Pair, floor: Pair, from: f64, to: f64, integrand: &impl Fn(f64) -> Pair) {
    let mut pieces = vec![piece(from, to, integrand)];
    let sum = |pieces: &[Piece]| {
        [0, 1].map(|i| total[i] + pieces.iter().map(|p| p.value[i]).sum::<f64>())
    };
    for _ in 0..MOST_SPLITS {
        let size = sum(&pieces);
        let badness = |p: &Piece| {
            (p.error[0] / (size[0] + floor[0]))
                .abs()
                .max((p.error[1] / (size[1] + floor[1])).abs())
        };
        let worst = (0..pieces.len())
            .filter(|&index| badness(&pieces[index]) > TOLERANCE)
            .max_by(|&a, &b| badness(&pieces[a]).total_cmp(&badness(&pieces[b])));
        let Some(worst) = worst else { break };
        let Piece { from, to, .. } = pieces.swap_remove(worst);
        pieces.extend([
            piece(from, (from + to) / 2.0, integrand),
            piece((from + to) / 2.0, to, integrand),
        ]);
    }
    *total = sum(&pieces);
}

/// The moments of a time of 0 or more with the given ln P(time ≤ t). The tail is followed at least to
/// `reach`, the largest scale of the law, so that a rare slow branch is not missed.
pub fn moments(ln_cdf: impl Fn(f64) -> f64, reach: f64) -> Moments {
    let (cdf, tail) = (|t: f64| ln_cdf(t).exp(), |t: f64| -ln_cdf(t).exp_m1());
    let median = first_where(0.0, FARTHEST, |t| tail(t) <= 0.5);
    let start = tail(median);
    let width = first_where(f64::MIN_POSITIVE, FARTHEST, |u| {
        tail(median + u) <= start / 2.0
    });
    let floor = [start * width / 2.0, start * width * width / 2.0];
    let first_panel = width / 3000.0;
    let pair = |distance: f64, chance: f64| [chance, 2.0 * distance * chance];
    let negligible = |total: Pair, [first, second]: Pair, span: f64| {
        first * span <= NEGLIGIBLE * (total[0] + floor[0])
            && second * span <= NEGLIGIBLE * (total[1] + floor[1])
    };

    let (mut above, upwards) = ([0.0; 2], |u: f64| pair(u, tail(median + u)));
    let (mut from, mut to) = (0.0, first_panel);
    while from < FARTHEST
        && !(median + from > reach && from > width && negligible(above, upwards(from), from))
    {
        add_panel(&mut above, floor, from, to, &upwards);
        (from, to) = (to, to * WIDENING);
    }

    let (mut below, half) = ([0.0; 2], median / 2.0);
    let rest_is_negligible = |below: Pair, t: f64| negligible(below, pair(median, cdf(t)), t);
    (from, to) = (0.0, first_panel);
    while from < half && !rest_is_negligible(below, median - from) {
        add_panel(&mut below, floor, from, to.min(half), &|u| {
            pair(u, cdf(median - u))
        });
        (from, to) = (to, to * WIDENING);
    }
    // Near time 0 the panels narrow again, since a law can have structure on any small scale.
    to = half;
    while to > f64::MIN_POSITIVE && !rest_is_negligible(below, to) {
        add_panel(&mut below, floor, to / WIDENING, to, &|t| {
            pair(median - t, cdf(t))
        });
        to /= WIDENING;
    }

    let shift = above[0] - below[0];
    Moments {
        mean: median + shift,
        variance: (above[1] + below[1] - shift * shift).max(0.0),
    }
}
