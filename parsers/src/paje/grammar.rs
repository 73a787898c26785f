//! The grammar of a Paje file: a header that defines events, and a line of fields for each event.

use critpath_trace::Nanos;
use nom::Parser;
use nom::bytes::complete::take_till;
use nom::character::complete::char;
use nom::combinator::opt;
use nom::sequence::delimited;

use super::names::Short;
use crate::text::number::{self, Mark, Unit};
use crate::text::quoted;
use crate::text::source::name_of;

const MAX_FIELDS: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    DefineContainerType,
    DefineOtherType,
    DefineValue,
    CreateContainer,
    DestroyContainer,
    SetState,
    PushState,
    PopState,
    ResetState,
    StartLink,
    EndLink,
    /// Variables and instants, which say nothing of calls.
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    Time,
    Alias,
    Name,
    Type,
    Container,
    Value,
    /// The container at which a link starts or ends.
    Endpoint,
    Key,
    Size,
}

#[derive(Clone)]
pub struct Definition {
    pub kind: Kind,
    fields: Vec<Option<Field>>,
}

/// How nearly every line opens: with a short event number and a plain time.
#[derive(Clone, Copy)]
pub struct Opening {
    pub id: Short,
    time: i64,
    length: u8,
}

impl Opening {
    #[inline]
    pub fn of(line: &[u8]) -> Option<Self> {
        let (id, rest) = line.split_at(line.iter().position(|byte| !byte.is_ascii_digit())?);
        let (rest, time) = plain_time(rest.strip_prefix(b" ").or(rest.strip_prefix(b"\t"))?)?;
        let [b' ' | b'\t', rest @ ..] = rest else {
            return None;
        };
        Some(Self {
            id: Short::of(id)?,
            time,
            length: (line.len() - rest.len()).try_into().ok()?,
        })
    }
}

/// A line as its time, the key that ends it if it is a link, and what lies between.
#[derive(Clone, Copy)]
pub struct Parts<'a> {
    pub time: i64,
    pub middle: &'a [u8],
    pub key: &'a [u8],
}

/// An event's fields, by [`Field`]. Those that it lacks are empty.
pub struct Fields<'a>([&'a [u8]; 9]);

impl<'a> std::ops::Index<Field> for Fields<'a> {
    type Output = [u8];

    fn index(&self, field: Field) -> &[u8] {
        self.0[field as usize]
    }
}

/// Takes the next field, quoted or not, from the front of a line.
#[inline(always)]
pub fn next_field<'a>(line: &mut &'a [u8]) -> Option<&'a [u8]> {
    let (rest, field) = match line.trim_ascii_start() {
        text @ [b'"', ..] => quoted_field(text)?,
        text => {
            let (field, rest) = text.split_at(
                text.iter()
                    .position(|&byte| byte <= b' ')
                    .unwrap_or(text.len()),
            );
            (!field.is_empty()).then_some((rest, field))?
        }
    };
    *line = rest;
    Some(field)
}

fn quoted_field(text: &[u8]) -> Option<(&[u8], &[u8])> {
    delimited(
        char::<_, ()>('"'),
        take_till(|byte| byte == b'"'),
        opt(char('"')),
    )
    .parse(text)
    .ok()
}

impl Definition {
    pub fn new(event: &[u8]) -> Self {
        let kind = match event {
            b"PajeDefineContainerType" => Kind::DefineContainerType,
            b"PajeDefineStateType" | b"PajeDefineLinkType" => Kind::DefineOtherType,
            b"PajeDefineEntityValue" => Kind::DefineValue,
            b"PajeCreateContainer" => Kind::CreateContainer,
            b"PajeDestroyContainer" => Kind::DestroyContainer,
            b"PajeSetState" => Kind::SetState,
            b"PajePushState" => Kind::PushState,
            b"PajePopState" => Kind::PopState,
            b"PajeResetState" => Kind::ResetState,
            b"PajeStartLink" => Kind::StartLink,
            b"PajeEndLink" => Kind::EndLink,
            _ => Kind::Other,
        };
        Self {
            kind,
            fields: Vec::new(),
        }
    }

    /// The second names are those of Paje before version 1.2.
    pub fn add_field(&mut self, name: &[u8]) -> Result<(), String> {
        self.fields
            .push(match name.to_ascii_lowercase().as_slice() {
                b"time" => Some(Field::Time),
                b"alias" => Some(Field::Alias),
                b"name" => Some(Field::Name),
                b"type" | b"entitytype" => Some(Field::Type),
                b"container" => Some(Field::Container),
                b"value" => Some(Field::Value),
                b"startcontainer" | b"sourcecontainer" | b"endcontainer" | b"destcontainer" => {
                    Some(Field::Endpoint)
                }
                b"key" => Some(Field::Key),
                b"size" => Some(Field::Size),
                _ => None,
            });
        (self.fields.len() <= MAX_FIELDS)
            .then_some(())
            .ok_or(format!(
                "an event has more fields than the limit of {MAX_FIELDS}"
            ))
    }

    /// Checks that the definition has what its kind of event needs.
    pub fn check(&self) -> Result<(), String> {
        let needed: &[Field] = match self.kind {
            Kind::DefineContainerType | Kind::DefineOtherType | Kind::DefineValue => &[Field::Name],
            Kind::CreateContainer | Kind::DestroyContainer => &[Field::Time, Field::Name],
            Kind::SetState | Kind::PushState => &[Field::Time, Field::Container, Field::Value],
            Kind::PopState | Kind::ResetState => &[Field::Time, Field::Container],
            Kind::StartLink | Kind::EndLink => &[Field::Time, Field::Endpoint, Field::Key],
            Kind::Other => &[],
        };
        let lacking = needed
            .iter()
            .find(|&&field| !self.fields.contains(&Some(field)));
        lacking.map_or(Ok(()), |field| {
            Err(format!(
                "the definition of Paje{:?} lacks its {field:?} field",
                self.kind
            ))
        })
    }

    /// Splits a line of the usual layout without looking at its fields one by one.
    #[inline(always)]
    pub fn split<'a>(&self, line: &'a [u8], opening: Opening) -> Option<Parts<'a>> {
        let [Some(Field::Time), .., last] = self.fields[..] else {
            return None;
        };
        let (time, middle) = (opening.time, &line[usize::from(opening.length)..]);
        if !matches!(self.kind, Kind::StartLink | Kind::EndLink) {
            return Some(Parts {
                time,
                middle,
                key: &[],
            });
        }
        let end = middle
            .iter()
            .rposition(|&byte| byte <= b' ' || byte == b'"')
            .filter(|_| last == Some(Field::Key))?;
        let is_word = middle[end] == b' ' && !self.fields.contains(&Some(Field::Size));
        is_word.then(|| Parts {
            time,
            middle: &middle[..end],
            key: &middle[end + 1..],
        })
    }

    #[inline]
    pub fn read<'a>(&self, mut line: &'a [u8]) -> Result<Fields<'a>, String> {
        let mut fields = Fields([&[]; 9]);
        for (index, field) in self.fields.iter().enumerate() {
            match (next_field(&mut line), field) {
                (Some(text), Some(field)) => fields.0[*field as usize] = text,
                // Tools define extra fields, and then leave them out of some events.
                (Some(_), None) | (None, None | Some(Field::Size)) => {}
                (None, _) => {
                    return Err(format!(
                        "the event has {index} of the {} fields in its definition",
                        self.fields.len()
                    ));
                }
            }
        }
        Ok(fields)
    }
}

/// Seconds as nanoseconds.
pub fn time(text: &[u8]) -> Result<i64, String> {
    plain_time(text)
        .filter(|(rest, _)| rest.is_empty())
        .map_or_else(|| unusual_time(text), |(_, time)| Ok(time))
}

/// Takes 1 to `MOST` digits from the front. Returns the rest and their value.
#[inline(always)]
pub fn digits<const MOST: usize>(text: &[u8]) -> Option<(&[u8], Nanos)> {
    let (mut count, mut value) = (0, 0);
    while let Some(digit @ 0..=9) = text
        .get(count)
        .filter(|_| count < MOST)
        .map(|byte| byte.wrapping_sub(b'0'))
    {
        (count, value) = (count + 1, 10 * value + Nanos::from(digit));
    }
    (count > 0).then(|| (&text[count..], value))
}

#[inline(always)]
fn plain_time(text: &[u8]) -> Option<(&[u8], i64)> {
    let (rest, seconds) = digits::<10>(text)?;
    let fraction = rest.strip_prefix(b".")?;
    let (mut rest, tenths) = short_fraction(fraction).or_else(|| {
        let (rest, kept) = digits::<10>(fraction)?;
        Some((
            rest,
            kept * 10_u64.pow((10 + rest.len() - fraction.len()) as u32),
        ))
    })?;
    while let [b'0'..=b'9', later @ ..] = rest {
        rest = later;
    }
    Some((
        rest,
        i64::try_from(seconds * 1_000_000_000 + (tenths + 5) / 10).ok()?,
    ))
}

/// Reads up to 7 decimals at once, as tenths of nanoseconds.
#[inline(always)]
fn short_fraction(text: &[u8]) -> Option<(&[u8], Nanos)> {
    const EACH: u64 = 0x0101_0101_0101_0101;
    let values = u64::from_le_bytes(*text.first_chunk()?) ^ (0x30 * EACH);
    // A byte's top bit is set here if it is no digit.
    let others = (values.wrapping_add(0x76 * EACH) | values) & (0x80 * EACH);
    let count @ 1..8 = others.trailing_zeros() as usize / 8 else {
        return None;
    };
    let digits = values & ((1 << (8 * count)) - 1);
    let pairs = (digits * 10 + (digits >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    Some((
        &text[count..],
        100 * (10_000 * (fours & 0xffff) + (fours >> 32)),
    ))
}

#[cold]
fn unusual_time(text: &[u8]) -> Result<i64, String> {
    let text = name_of(text);
    let time = number::time(&text.replace(',', "."), Unit::SECOND, Mark::Point)
        .and_then(|time| time.to_nanos());
    time.ok_or_else(|| format!("{} is not a time in seconds", quoted(&text)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quick_reading_of_a_time_agrees_with_the_careful_one() {
        for (whole, decimals) in ["0", "17", "1500000000"].into_iter().zip([
            "9999999999999",
            "0102030405060",
            "1234567894999",
        ]) {
            for (count, rest) in (1..=decimals.len())
                .flat_map(|count| [(count, " 2 8 9 10"), (count, "\té:/ 77 7"), (count, " 1")])
            {
                let text = format!("{whole}.{}", &decimals[..count]);
                let found = Opening::of(format!("12 {text}{rest}").as_bytes()).unwrap();
                assert_eq!(Ok(found.time), unusual_time(text.as_bytes()), "{text}");
                assert_eq!(usize::from(found.length), text.len() + 4);
            }
        }
    }
}
