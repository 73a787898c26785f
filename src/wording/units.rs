//! Numbers as people read them.

/// Three significant digits, without an exponent.
pub fn three_digits(value: f64) -> String {
    let decimals = match value.abs() {
        size if size >= 99.95 || size == 0.0 => 0,
        size if size >= 9.995 => 1,
        size if size >= 0.9995 => 2,
        size => (2.0 - size.log10().floor()).min(12.0) as usize,
    };
    format!("{value:.decimals$}")
}

/// The unit that suits a time, as its length in seconds and its symbol.
pub fn time_unit(seconds: f64) -> (f64, &'static str) {
    match seconds.abs() {
        size if size >= 7200.0 => (3600.0, "h"),
        size if size >= 600.0 => (60.0, "min"),
        size if size >= 0.9995 || size == 0.0 => (1.0, "s"),
        size if size >= 0.9995e-3 => (1e-3, "ms"),
        size if size >= 0.9995e-6 => (1e-6, "µs"),
        _ => (1e-9, "ns"),
    }
}

pub fn duration(seconds: f64) -> String {
    let (scale, unit) = time_unit(seconds);
    format!("{} {unit}", three_digits(seconds / scale))
}

pub fn bytes(bytes: f64) -> String {
    let power = (1..=4)
        .take_while(|&power| bytes >= 0.9995 * 1000f64.powi(power))
        .count();
    let value = if power == 0 {
        format!("{bytes:.0}")
    } else {
        three_digits(bytes / 1000f64.powi(power as i32))
    };
    format!("{value} {}", ["B", "kB", "MB", "GB", "TB"][power])
}

pub fn bandwidth(bytes_per_s: f64) -> String {
    bytes(bytes_per_s) + "/s"
}

/// Whole percents, with a decimal where rounding would say "none" or "all".
pub fn percent(fraction: f64) -> String {
    let value = fraction * 100.0;
    let near_an_end = (0.05..9.95).contains(&value.abs()) || (99.0..99.95).contains(&value);
    if near_an_end {
        format!("{value:.1}%")
    } else {
        format!("{:.0}%", value.round() + 0.0)
    }
}

/// A whole number with thousands separators.
pub fn count(value: u64) -> String {
    let digits = value.to_string();
    let mut grouped = String::new();
    for (index, digit) in digits.chars().enumerate() {
        if index > 0 && (digits.len() - index).is_multiple_of(3) {
            grouped.push(',');
        }
        grouped.push(digit);
    }
    grouped
}

/// "1 rank", "2 ranks".
pub fn counted(value: u64, noun: &str) -> String {
    format!(
        "{} {noun}{}",
        count(value),
        if value == 1 { "" } else { "s" }
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_take_the_nearest_unit() {
        let shown = [0.0, 4.2e-8, 0.00099999, 0.0123, 59.99, 900.0, 9000.0].map(duration);
        assert_eq!(
            shown,
            [
                "0 s", "42.0 ns", "1.00 ms", "12.3 ms", "60.0 s", "15.0 min", "2.50 h"
            ]
        );
    }

    #[test]
    fn percents_and_counts_read_naturally() {
        assert_eq!(
            [0.0, -1e-9, 0.004, 0.31, 0.996].map(percent),
            ["0%", "0%", "0.4%", "31%", "99.6%"]
        );
        assert_eq!(counted(1_234_567, "call"), "1,234,567 calls");
    }
}
