//! The grammar of a `.prv` file.
//!
//! ```text
//! #Paraver (date):duration[_unit]:nodes[(cpus,…)]:applications:tasks(threads:node,…)[,communicators]:…
//! c:application:communicator:size:task:…
//! 1:cpu:application:task:thread:begin:end:state
//! 2:cpu:application:task:thread:time:type:value:…
//! 3:cpu:application:task:thread:logical send:physical send:cpu:application:task:thread:logical receive:physical receive:bytes:tag
//! ```

use critpath_trace::MAX_RANKS;
use nom::bytes::complete::{tag, take_till, take_while};
use nom::character::complete::{alpha1, char, one_of, u32, u64};
use nom::combinator::{not, opt};
use nom::multi::{many1, separated_list1};
use nom::sequence::{delimited, preceded, separated_pair, terminated};
use nom::{IResult, Parser};

pub struct Header {
    /// In nanoseconds, as is `unit`.
    pub duration: u64,
    pub unit: u64,
    /// For each application, the node of each task.
    pub applications: Vec<Vec<u32>>,
}

fn bracketed(text: &[u8]) -> IResult<&[u8], &[u8]> {
    delimited(char('('), take_till(|byte| byte == b')'), char(')')).parse(text)
}

pub fn header(line: &[u8]) -> Result<Header, String> {
    let date = (
        tag("#Paraver"),
        take_while(|byte| byte == b' '),
        bracketed,
        char(':'),
    );
    let duration = (terminated(u64, decimals), opt(preceded(char('_'), alpha1)));
    let nodes = (char(':'), u32, opt(bracketed), char(':'), u32);
    let tasks = separated_list1(
        char(','),
        separated_pair(u32, char(':'), u32).map(|(_, node)| node),
    );
    // Merged traces can have a comma, and no count of communicators, between two applications.
    let communicators = opt((char(','), u32, not(char('('))));
    let application = delimited(
        (one_of(":,"), u32, char('(')),
        tasks,
        (char(')'), communicators),
    );
    let parsed = (
        preceded(date, duration),
        preceded(nodes, many1(application)),
    )
        .parse(line);
    let (_, ((duration, unit), applications)) = parsed.map_err(|_| {
        "the header does not have the form #Paraver (date):duration:nodes:applications:tasks(threads:node,…)"
    })?;
    let unit = match unit.unwrap_or(b"us") {
        b"ns" => 1,
        b"us" => 1_000,
        b"ms" => 1_000_000,
        b"s" | b"sec" => 1_000_000_000,
        _ => return Err("the header's unit of time is none of ns, us, ms and s".into()),
    };
    if applications.iter().map(Vec::len).sum::<usize>() > MAX_RANKS as usize {
        return Err(format!(
            "the header lists more tasks than the limit of {MAX_RANKS}"
        ));
    }
    Ok(Header {
        duration: duration.saturating_mul(unit),
        unit,
        applications,
    })
}

/// Old tools write times and values with decimals.
fn decimals(text: &[u8]) -> IResult<&[u8], Option<&[u8]>> {
    opt(preceded(
        char('.'),
        take_while(|byte: u8| byte.is_ascii_digit()),
    ))
    .parse(text)
}

/// Reads the numbers after a record's first letter. A negative one wraps around.
pub fn fields(mut rest: &[u8], fields: &mut Vec<u64>) -> Option<()> {
    fields.clear();
    while !matches!(rest, [] | [b':']) {
        let (after, value) = match preceded(char::<_, ()>(':'), u64).parse(rest) {
            Ok((after @ ([] | [b':', ..]), value)) => (after, value),
            _ => unusual_field(rest).ok()?,
        };
        fields.push(value);
        rest = after;
    }
    Some(())
}

#[cold]
fn unusual_field(text: &[u8]) -> IResult<&[u8], u64> {
    delimited(char(':'), nom::character::complete::i128, decimals)
        .map(|value| value as u64)
        .parse(text)
}
