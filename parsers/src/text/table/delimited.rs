//! Splits text into rows of cells.

use std::borrow::Cow;

use nom::branch::alt;
use nom::bytes::complete::{tag, take_till, take_till1, take_while};
use nom::character::complete::char;
use nom::combinator::{eof, peek, recognize};
use nom::multi::many0_count;
use nom::sequence::{delimited, terminated};
use nom::{IResult, Parser};

/// The separators, in the order in which they win a tie. A space stands for any run of blanks.
pub const SEPARATORS: [char; 5] = ['\t', ';', ',', '|', ' '];
pub const MAX_COLUMNS: usize = 16384;

/// The rest of a table's text.
#[derive(Clone, Copy)]
pub struct Cursor<'a> {
    pub rest: &'a str,
    pub separator: char,
    /// The number of the line at which `rest` begins.
    pub line: u64,
    /// A cell has begun with a quote that the text does not close.
    has_open_quote: bool,
}

fn ends_line(letter: char) -> bool {
    matches!(letter, '\n' | '\r')
}

/// Runs `parser`, and sets `flag` if that leaves nothing of the text.
fn consumed_all<'a>(
    mut parser: impl Parser<&'a str, Output = &'a str, Error = nom::error::Error<&'a str>>,
    flag: &mut bool,
) -> impl FnMut(&'a str) -> IResult<&'a str, &'a str> {
    move |text| {
        let (rest, parsed) = parser.parse(text)?;
        *flag |= rest.is_empty();
        Ok((rest, parsed))
    }
}

impl<'a> Cursor<'a> {
    pub fn new(rest: &'a str, separator: char, line: u64) -> Self {
        Self {
            rest,
            separator,
            line,
            has_open_quote: false,
        }
    }

    /// Whether the rows so far would be the same if the text went on.
    pub fn is_sure(&self) -> bool {
        !self.has_open_quote && self.rest.len() >= "\r\n".len()
    }

    fn cell(&mut self, text: &'a str) -> IResult<&'a str, Cow<'a, str>> {
        let separator = self.separator;
        let ends = move |c: char| c == separator || ends_line(c) || (separator == ' ' && c == '\t');
        let padding = || take_while(move |c: char| c == ' ' && separator != ' ');
        let inside = recognize(many0_count(alt((take_till1(|c| c == '"'), tag("\"\"")))));
        let inside = consumed_all(inside, &mut self.has_open_quote);
        let end = peek(alt((
            eof,
            recognize(nom::character::complete::satisfy(ends)),
        )));
        let quoted = terminated(
            delimited((padding(), char('"')), inside, (char('"'), padding())),
            end,
        );
        let unescape = |cell: &'a str| match cell.trim() {
            cell if cell.contains('"') => cell.replace("\"\"", "\"").into(),
            cell => Cow::from(cell),
        };
        alt((
            quoted.map(unescape),
            take_till(ends).map(|cell: &str| cell.trim().into()),
        ))
        .parse(text)
    }

    /// Reads the next row, empty or not, and returns the number of its line.
    pub fn next_row(&mut self, cells: &mut Vec<Cow<'a, str>>) -> Option<u64> {
        cells.clear();
        let (line, mut rest) = (self.line, Some(self.rest).filter(|rest| !rest.is_empty())?);
        loop {
            if self.separator == ' ' {
                rest = rest.trim_start_matches([' ', '\t']);
            }
            let (after, cell) = self.cell(rest).ok()?;
            if rest.starts_with('"') {
                self.line += cell.matches('\n').count() as u64;
            }
            cells.extend((cells.len() <= MAX_COLUMNS).then_some(cell));
            let mut letters = after.chars();
            let next = letters.next();
            rest = letters.as_str();
            if next.is_none_or(ends_line) {
                // Python's csv module on Windows can write \r\r\n.
                let line_end = rest
                    .strip_prefix('\n')
                    .or(rest.strip_prefix("\r\n"))
                    .filter(|_| next == Some('\r'));
                (self.rest, self.line) = (line_end.unwrap_or(rest), self.line + 1);
                return Some(line);
            }
        }
    }
}
