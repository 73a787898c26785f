//! Special functions that keep their relative accuracy at extreme arguments, where the usual libraries
//! subtract from 1 or take thousands of steps.

use std::f64::consts::{PI, TAU};

use libm::{erfc, lgamma};
use statrs::consts::EULER_MASCHERONI;
use statrs::distribution::{ContinuousCDF, StudentsT};

/// Terms up to here are added one by one, and later ones by the Euler-Maclaurin formula.
pub const DIRECT_TERMS: u64 = 64;

/// The sum of j^-power over `DIRECT_TERMS` < j ≤ `last`.
pub fn late_power_sum(power: i32, last: u64) -> f64 {
    if last <= DIRECT_TERMS {
        return 0.0;
    }
    let s = f64::from(power);
    let partial = |x: f64| {
        let integral = if power == 1 {
            x.ln()
        } else {
            x.powi(1 - power) / (1.0 - s)
        };
        let fifth = (s + 3.0) * (s + 4.0) / (42.0 * x * x);
        let third = (s + 1.0) * (s + 2.0) / (60.0 * x * x) * (1.0 - fifth);
        integral + x.powi(-power) * (0.5 - s / (12.0 * x) * (1.0 - third))
    };
    partial(last as f64) - partial(DIRECT_TERMS as f64)
}

/// The sum of j^-power over j = 1..=`last`, in constant time.
pub fn harmonic(power: i32, last: u64) -> f64 {
    let early: f64 = (1..=last.min(DIRECT_TERMS))
        .rev()
        .map(|j| (j as f64).powi(-power))
        .sum();
    early + late_power_sum(power, last)
}

/// x/a − 1 − ln(x/a), without cancellation near x = a.
pub fn deviance(a: f64, x: f64) -> f64 {
    let excess = (x - a) / a;
    if excess.abs() > 0.1 {
        return excess - (x / a).ln();
    }
    (2..20)
        .rev()
        .fold(0.0, |sum, n| 1.0 / f64::from(n) - excess * sum)
        * excess
        * excess
}

/// ln(x^a e^-x / Γ(a + 1)): the log of a Poisson probability, for any real a > 0.
pub fn ln_poisson(a: f64, x: f64) -> f64 {
    if a < 30.0 {
        return a * x.ln() - x - ln_factorial(a);
    }
    let square = a * a;
    let stirling = (1.0 / 12.0
        - (1.0 / 360.0 - (1.0 / 1260.0 - 1.0 / (1680.0 * square)) / square) / square)
        / a;
    -a * deviance(a, x) - 0.5 * (TAU * a).ln() - stirling
}

/// ln Γ(1 + a), also where 1 + a would round a away.
fn ln_factorial(a: f64) -> f64 {
    const ZETA_3: f64 = 1.202_056_903_159_594;
    if a < 1e-4 {
        a * (a * (PI * PI / 12.0 - a * ZETA_3 / 3.0) - EULER_MASCHERONI)
    } else {
        lgamma(1.0 + a)
    }
}

/// The regularised incomplete gamma functions, lower and upper.
pub fn incomplete_gamma(a: f64, x: f64) -> (f64, f64) {
    if x <= 0.0 {
        (0.0, 1.0)
    } else if (x / a).is_infinite() {
        (1.0, 0.0)
    } else if a > 1e5 {
        temme_expansion(a, x)
    } else if x >= a + 1.0 {
        let upper = a * ln_poisson(a, x).exp() * upper_fraction(a, x);
        (1.0 - upper, upper)
    } else if a < 1.0 {
        small_shape_series(a, x)
    } else {
        let (mut term, mut sum, mut next) = (1.0, 1.0, a);
        while term > 1e-17 * sum {
            next += 1.0;
            term *= x / next;
            sum += term;
        }
        let lower = ln_poisson(a, x).exp() * sum;
        (lower, 1.0 - lower)
    }
}

fn small_shape_series(a: f64, x: f64) -> (f64, f64) {
    let (mut power, mut sum) = (1.0, 0.0);
    for n in (1..30).map(f64::from) {
        power *= -x / n;
        sum += power / (a + n);
        if power.abs() < 1e-18 {
            break;
        }
    }
    let ln_lower = a * x.ln() - ln_factorial(a) + (a * sum).ln_1p();
    (ln_lower.exp(), -ln_lower.exp_m1())
}

/// Legendre's continued fraction, by Lentz's method.
fn upper_fraction(a: f64, x: f64) -> f64 {
    let mut b = x + 1.0 - a;
    let (mut c, mut d) = (f64::MAX, 1.0 / b);
    let mut value = d;
    for n in (1..10_000).map(f64::from) {
        let numerator = n * (a - n);
        b += 2.0;
        d = 1.0 / (b + numerator * d);
        c = b + numerator / c;
        value *= c * d;
        if (c * d - 1.0).abs() < 1e-15 {
            break;
        }
    }
    value
}

/// Temme's uniform expansion for large shapes, to two terms.
fn temme_expansion(a: f64, x: f64) -> (f64, f64) {
    let (excess, distance) = ((x - a) / a, deviance(a, x));
    let eta = (2.0 * distance).sqrt().copysign(excess);
    let leading = if eta.abs() < 1e-3 {
        -1.0 / 3.0 + eta * (1.0 / 12.0 - eta * 2.0 / 135.0)
    } else {
        1.0 / excess - 1.0 / eta
    };
    let correction = (-a * distance).exp() / (TAU * a).sqrt() * (leading - 1.0 / (540.0 * a));
    let z = eta * (a / 2.0).sqrt();
    (
        (0.5 * erfc(-z) - correction).max(0.0),
        (0.5 * erfc(z) + correction).max(0.0),
    )
}

/// How many standard errors a 95% interval reaches to each side: the 0.975 quantile of Student's t.
pub fn t_95(degrees_of_freedom: usize) -> f64 {
    const NORMAL: f64 = 1.959_963_984_540_054;
    let freedom = degrees_of_freedom as f64;
    if degrees_of_freedom > 1000 {
        return NORMAL + (NORMAL.powi(3) + NORMAL) / (4.0 * freedom) + 2.8225 / (freedom * freedom);
    }
    StudentsT::new(0.0, 1.0, freedom).map_or(f64::INFINITY, |law| law.inverse_cdf(0.975))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn harmonic_numbers_equal_their_sums() {
        for (power, last) in [(1, 65), (1, 5000), (2, 100), (2, 5000), (5, 300)] {
            let sum: f64 = (1..=last).rev().map(|j| (j as f64).powi(-power)).sum();
            assert!((harmonic(power, last) / sum - 1.0).abs() < 1e-14);
        }
    }

    #[test]
    fn the_incomplete_gamma_function_obeys_its_recurrence_across_its_methods() {
        for (a, x) in [
            (1e-3, 0.5),
            (0.5, 1.7),
            (29.5, 31.0),
            (99_999.5, 100_100.0),
            (99_999.5, 102_000.0),
        ] {
            let stepped = incomplete_gamma(a, x).1 + ln_poisson(a, x).exp();
            assert!(
                (incomplete_gamma(a + 1.0, x).1 / stepped - 1.0).abs() < 1e-10,
                "{a} {x}"
            );
        }
    }

    #[test]
    fn students_t_matches_the_tables() {
        for (freedom, quantile) in [
            (1, 12.706_205),
            (10, 2.228_139),
            (1000, 1.962_339),
            (1001, 1.962_337),
        ] {
            assert!((t_95(freedom) - quantile).abs() < 2e-6, "{freedom}");
        }
    }
}
