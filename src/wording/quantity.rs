//! Reads the times and rates that users type.

fn split_unit(text: &str) -> Option<(f64, &str)> {
    let text = text.trim();
    let unit = text
        .rfind(|c: char| c.is_ascii_digit() || c == '.')
        .map_or(0, |last| last + 1);
    let value = text[..unit]
        .parse()
        .ok()
        .filter(|value: &f64| value.is_finite() && *value >= 0.0)?;
    Some((value, text[unit..].trim()))
}

/// A time such as `2us` or `1.5 s`, in seconds. A bare number is seconds.
pub fn parse_seconds(text: &str) -> Result<f64, String> {
    let scaled = split_unit(text).and_then(|(value, unit)| {
        let scale = match unit.to_lowercase().as_str() {
            "ns" => 1e-9,
            "us" | "µs" | "μs" => 1e-6,
            "ms" => 1e-3,
            "" | "s" | "sec" => 1.0,
            "m" | "min" => 60.0,
            "h" => 3600.0,
            _ => return None,
        };
        Some(value * scale)
    });
    scaled.ok_or_else(|| "expected a time of 0 or more, such as 2us, 40ms or 1.5s".to_owned())
}

/// A rate such as `10GB/s`, `100Gb/s` or `inf`, in bytes a second.
pub fn parse_bandwidth(text: &str) -> Result<f64, String> {
    if matches!(
        text.trim().to_ascii_lowercase().as_str(),
        "inf" | "infinite"
    ) {
        return Ok(f64::INFINITY);
    }
    let scaled = split_unit(text).and_then(|(value, unit)| {
        let unit = unit
            .strip_suffix("/s")
            .or(unit.strip_suffix("ps"))
            .unwrap_or(unit);
        let (prefix, bytes) = match unit.strip_suffix("bit").or(unit.strip_suffix('b')) {
            Some(prefix) => (prefix, 0.125),
            None => (unit.strip_suffix('B').unwrap_or(unit), 1.0),
        };
        let (prefix, base) = prefix
            .strip_suffix('i')
            .map_or((prefix, 1000f64), |prefix| (prefix, 1024.0));
        let power = ["", "K", "M", "G", "T"]
            .iter()
            .position(|known| known.eq_ignore_ascii_case(prefix))?;
        Some(value * bytes * base.powi(power as i32))
    });
    scaled
        .filter(|&rate| rate > 0.0)
        .ok_or_else(|| "expected a rate above 0, such as 10GB/s or 100Gb/s".to_owned())
}

/// A size such as `2GB`, `512M` or `1.5GiB`, in bytes.
pub fn parse_bytes(text: &str) -> Result<u64, String> {
    let size = split_unit(text).and_then(|(value, unit)| {
        parse_bandwidth(&format!("{value}{}", unit.replace('b', "B")))
            .ok()
            .filter(|_| !unit.contains('/'))
    });
    size.map(|bytes| bytes.min(1e18) as u64)
        .ok_or_else(|| "expected a size above 0, such as 500MB or 2GB".to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_take_units() {
        assert_eq!(
            ["2us", "1e-3", "1.5 min", "4µs"].map(parse_seconds),
            [2e-6, 1e-3, 90.0, 4e-6].map(Ok)
        );
        assert!(
            ["", "-1s", "nan", "2 weeks", "1,5s"]
                .iter()
                .all(|text| parse_seconds(text).is_err())
        );
    }

    #[test]
    fn bits_differ_from_bytes() {
        let rates = ["10GB/s", "100Gb/s", "1KiB/s", "8 Mbps", "5e9"].map(parse_bandwidth);
        assert_eq!(rates, [1e10, 1.25e10, 1024.0, 1e6, 5e9].map(Ok));
        assert!(parse_bandwidth("0GB/s").is_err());
    }
}
