//! Numbers and times as people write them: `1 234,5`, `1.2e-3`, `40 ms`, `1m23.4s`, `00:01:23`.
//!
//! Values are fixed-point, so that a time counted from 1970 keeps its nanoseconds.

use nom::branch::alt;
use nom::bytes::complete::{tag, take_while, take_while1};
use nom::character::complete::{char, digit1, i32 as exponent, one_of};
use nom::combinator::{all_consuming, map_opt, opt, recognize};
use nom::multi::{fold_many1, many0_count};
use nom::sequence::{preceded, terminated};
use nom::{IResult, Parser};

const PLACES: i32 = 18;
const ONE: i128 = 10i128.pow(PLACES as u32);

/// A number with 18 decimal places.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Fixed(i128);

impl Fixed {
    pub fn to_f64(self) -> f64 {
        // Through text, which rounds once, so that 0.1 is the same number as everywhere else.
        format!("{}e-{PLACES}", self.0).parse().unwrap_or(f64::NAN)
    }

    pub fn to_integer(self) -> Option<i64> {
        (self.0 % ONE == 0)
            .then(|| (self.0 / ONE).try_into().ok())
            .flatten()
    }

    /// Seconds as the nearest nanoseconds.
    pub fn to_nanos(self) -> Option<i64> {
        (self.0.checked_add(500_000_000)?.div_euclid(1_000_000_000))
            .try_into()
            .ok()
    }
}

/// A unit of time: `factor` × 10^`power` seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unit {
    factor: i128,
    power: i32,
}

impl Unit {
    pub const SECOND: Self = Self {
        factor: 1,
        power: 0,
    };
    const MINUTE: Self = Self {
        factor: 60,
        power: 0,
    };
    const HOUR: Self = Self {
        factor: 3600,
        power: 0,
    };
    const DAY: Self = Self {
        factor: 86400,
        power: 0,
    };

    pub fn seconds(self) -> f64 {
        self.factor as f64 * 10_f64.powi(self.power)
    }

    pub fn named(name: &str) -> Option<Self> {
        let name = name.to_lowercase();
        let fraction = |power| Some(Self { factor: 1, power });
        match name
            .strip_suffix('s')
            .filter(|rest| rest.chars().count() > 1)
            .unwrap_or(&name)
        {
            "ps" | "psec" | "picosecond" => fraction(-12),
            "ns" | "nsec" | "nano" | "nanosec" | "nanosecond" => fraction(-9),
            "us" | "µs" | "μs" | "usec" | "µsec" | "μsec" | "micro" | "microsec"
            | "microsecond" => fraction(-6),
            "ms" | "msec" | "milli" | "millisec" | "millisecond" => fraction(-3),
            "s" | "sec" | "second" | "sek" | "sekunden" | "seconde" | "seg" | "segundo" => {
                Some(Self::SECOND)
            }
            "m" | "min" | "minute" | "minuten" => Some(Self::MINUTE),
            "h" | "hr" | "hour" => Some(Self::HOUR),
            "d" | "day" => Some(Self::DAY),
            _ => None,
        }
    }
}

/// The character before the decimals. The other one may group thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mark {
    Point,
    Comma,
}

impl Mark {
    pub fn symbol(self) -> char {
        if self == Self::Point { '.' } else { ',' }
    }

    fn other(self) -> Self {
        if self == Self::Point {
            Self::Comma
        } else {
            Self::Point
        }
    }

    /// The mark that a cell shows. `Err` holds the one in a cell such as `1,234`, which can be read both ways.
    pub fn shown_by(cell: &str) -> Option<Result<Self, Self>> {
        let last = cell.rfind(['.', ','])?;
        let mark = if cell[last..].starts_with('.') {
            Self::Point
        } else {
            Self::Comma
        };
        let reads = |mark| time(cell, Unit::SECOND, mark).is_some();
        match (reads(mark), reads(mark.other())) {
            (true, true) if !cell.contains(':') => Some(Err(mark)),
            (true, _) => Some(Ok(mark)),
            (false, true) => Some(Ok(mark.other())),
            (false, false) => None,
        }
    }
}

/// Digits × 10^power.
type Decimal = (i128, i32);

pub fn is_blank(letter: char) -> bool {
    matches!(letter, ' ' | '\u{a0}' | '\u{202f}' | '\u{2009}')
}

fn decimal<'a>(
    mark: Mark,
) -> impl Parser<&'a str, Output = Decimal, Error = nom::error::Error<&'a str>> {
    let groups =
        move |c: char| c == mark.other().symbol() || is_blank(c) || matches!(c, '\'' | '’' | '_');
    let group = preceded(nom::character::complete::satisfy(groups), digit1);
    let whole = recognize(opt((digit1, many0_count(group))));
    let fraction = opt(preceded(
        char(mark.symbol()),
        take_while(|c: char| c.is_ascii_digit()),
    ));
    let parts = (whole, fraction, opt(preceded(one_of("eEdD"), exponent)));
    map_opt(
        parts,
        move |(whole, fraction, power): (&str, Option<&str>, _)| {
            let fraction = fraction.unwrap_or("");
            let mut groups = whole.split(groups);
            let first = groups.next()?;
            let may_lead = first.len() <= 3 && !first.starts_with('0');
            if whole.len() + fraction.len() == 0
                || !groups.all(|group| may_lead && group.len() == 3)
            {
                return None;
            }
            let fraction = &fraction[..fraction.len().min(24)];
            let mut digits = whole
                .bytes()
                .chain(fraction.bytes())
                .filter(u8::is_ascii_digit);
            let digits = digits.try_fold(0i128, |sum, digit| {
                sum.checked_mul(10)?.checked_add((digit - b'0').into())
            });
            Some((
                digits?,
                power.unwrap_or(0).clamp(-400, 400) - fraction.len() as i32,
            ))
        },
    )
}

fn scaled((digits, power): Decimal, unit: Unit) -> Option<i128> {
    let (digits, power) = (
        digits.checked_mul(unit.factor)?,
        power + unit.power + PLACES,
    );
    match 10i128.checked_pow(power.unsigned_abs()) {
        scale if power < 0 => Some(scale.map_or(0, |scale| digits / scale)),
        scale => digits.checked_mul(scale?),
    }
}

fn sum(parts: impl IntoIterator<Item = Option<i128>>) -> Option<i128> {
    parts
        .into_iter()
        .try_fold(0i128, |sum, part| sum.checked_add(part?))
}

/// `1h 2m 3.5s`
fn with_units(text: &str, mark: Mark) -> IResult<&str, Option<i128>> {
    let unit = map_opt(take_while1(char::is_alphabetic), Unit::named);
    let part = (
        terminated(decimal(mark), take_while(is_blank)),
        terminated(unit, take_while(is_blank)),
    );
    fold_many1(
        part,
        || Some(0),
        |total, (value, unit)| sum([total, scaled(value, unit)]),
    )
    .parse(text)
}

/// `mm:ss.s`, `hh:mm:ss`, or Slurm's `d-hh:mm:ss`.
fn clock(text: &str, mark: Mark) -> IResult<&str, Option<i128>> {
    let field = |end| {
        terminated(
            nom::character::complete::u32.map(|value| (i128::from(value), 0)),
            char(end),
        )
    };
    let parts = (opt(field('-')), field(':'), opt(field(':')), decimal(mark));
    let total = |(days, first, second, last): (Option<Decimal>, _, Option<Decimal>, _)| {
        let (hours, minutes) = second.map_or((None, first), |minutes| (Some(first), minutes));
        let parts = [
            (days, Unit::DAY),
            (hours, Unit::HOUR),
            (Some(minutes), Unit::MINUTE),
            (Some(last), Unit::SECOND),
        ];
        sum(parts.map(|(value, unit)| value.map_or(Some(0), |value| scaled(value, unit))))
            .filter(|_| days.is_none() || hours.is_some())
    };
    parts.map(total).parse(text)
}

fn signed(text: &str, read: impl FnOnce(&str) -> Option<i128>) -> Option<Fixed> {
    match text.strip_prefix(['-', '−']) {
        Some(rest) => read(rest).map(|value| Fixed(-value)),
        None => read(text.strip_prefix('+').unwrap_or(text)).map(Fixed),
    }
}

fn bare(text: &str, unit: Unit, mark: Mark) -> Option<i128> {
    scaled(all_consuming(decimal(mark)).parse(text).ok()?.1, unit)
}

pub fn number(text: &str, mark: Mark) -> Option<Fixed> {
    signed(text, |text| bare(text, Unit::SECOND, mark))
}

pub fn integer(text: &str, mark: Mark) -> Option<i64> {
    let spelled = |mark| number(text, mark)?.to_integer();
    // A column of whole numbers may show its mark only in "4.0" or "1,024".
    text.parse()
        .ok()
        .or_else(|| spelled(mark))
        .or_else(|| spelled(mark.other()))
}

/// A time in seconds. A number that brings no unit of its own is in `unit`.
pub fn time(text: &str, unit: Unit, mark: Mark) -> Option<Fixed> {
    signed(text, |text| {
        bare(text, unit, mark).or_else(|| {
            // Python's "1 day, 9:20:00", and pandas' "1 days 09:20:00".
            let days = terminated(
                nom::character::complete::u32,
                (tag(" day"), opt(char('s')), opt(char(',')), char(' ')),
            );
            let after_days = (days, |text| clock(text, mark))
                .map(|(days, rest)| sum([scaled((days.into(), 0), Unit::DAY), rest]));
            let forms = (
                after_days,
                |text| clock(text, mark),
                |text| with_units(text, mark),
            );
            all_consuming(alt(forms)).parse(text).ok()?.1
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_read_in_every_spelling() {
        let spellings = [
            "83.4",
            "8.34e1",
            "1m23.4s",
            "1 min 23.4 sec",
            "01:23.4",
            "0-00:01:23.400",
            "83,400 ms",
        ];
        for text in spellings {
            assert_eq!(
                time(text, Unit::SECOND, Mark::Point).map(Fixed::to_f64),
                Some(83.4),
                "{text}"
            );
        }
        assert_eq!(
            time("1.083,4", Unit::named("ms").unwrap(), Mark::Comma).map(Fixed::to_f64),
            Some(1.0834)
        );
        for text in [
            "", ".", "1,5", "1.2.3", "nan", "1e999", "3 weeks", "1:2:3:4", "0,123", "1-02:03",
        ] {
            assert_eq!(time(text, Unit::SECOND, Mark::Point), None, "{text}");
        }
    }

    #[test]
    fn a_time_since_1970_keeps_its_nanoseconds() {
        let read = time("1700000000.123456789", Unit::SECOND, Mark::Point);
        assert_eq!(
            read.and_then(Fixed::to_nanos),
            Some(1_700_000_000_123_456_789)
        );
    }

    #[test]
    fn only_three_digits_after_a_mark_are_ambiguous() {
        assert_eq!(Mark::shown_by("1,234"), Some(Err(Mark::Comma)));
        for (text, mark) in [
            ("0,234", Mark::Comma),
            ("1.234,5", Mark::Comma),
            ("1,234,567", Mark::Point),
        ] {
            assert_eq!(Mark::shown_by(text), Some(Ok(mark)), "{text}");
        }
    }
}
