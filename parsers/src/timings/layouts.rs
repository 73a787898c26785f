//! Finds the tables in a file, however they are laid out.

use std::io::Cursor;
use std::path::Path;

use calamine::{Data, Reader};

use super::sheet::{Row, Sheet};
use super::{columns, tools};
use crate::ReadError;
use crate::text::encoding::decode_or_guess;
use crate::text::foreign;
use crate::text::table::{Heading, is_numeric};

const MOST_TABLES: usize = 200;

type Merit<'a> = &'a dyn Fn(&[Heading]) -> usize;

/// `merit` says how much a row looks like the header that is wanted.
pub fn sheets(path: &Path, bytes: Vec<u8>, merit: Merit) -> Result<Vec<Sheet>, ReadError> {
    let failed = |cause: String| ReadError::new(path, cause);
    let (parts, guess) =
        if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
            (
                worksheets(bytes).map_err(|error| {
                    failed(format!(
                        "cannot be read as a spreadsheet ({error}); save the sheet as CSV"
                    ))
                })?,
                None,
            )
        } else {
            let (text, guess) = decode_or_guess(bytes);
            foreign::objection(&text).map_or(Ok(()), |cause| Err(failed(cause)))?;
            if let Some(sheet) = tools::read(&text) {
                return Ok(vec![
                    sheet.map_err(|(line, cause)| ReadError::at_line(path, line, cause))?,
                ]);
            }
            (sections(&plain(&text)), guess)
        };
    let mut sheets = Vec::new();
    for (name, text) in parts {
        if let Some(mut sheet) = Sheet::parse(path, &text, merit)? {
            sheet.warnings.extend(guess.clone());
            sheets.push(Sheet {
                name,
                ..upright(sheet)
            });
        }
    }
    let best = sheets
        .iter()
        .map(|sheet| merit(&sheet.headings).min(2))
        .max();
    sheets.retain(|sheet| Some(merit(&sheet.headings).min(2)) == best);
    Ok(sheets)
}

/// Each worksheet's name, and its cells as text with a line for each row.
fn worksheets(bytes: Vec<u8>) -> Result<Vec<(String, String)>, calamine::Error> {
    let cell = |data: &Data| match data {
        // A cell formatted as a time holds days.
        Data::DateTime(time) if time.is_duration() || time.as_f64() < 366.0 => {
            format!("{:.6} s", time.as_f64() * 86400.0)
        }
        Data::DurationIso(time) => time.replace(['P', 'T'], "").to_lowercase(),
        // With an exponent, 1.234 cannot be taken for a thousand and more.
        Data::Float(value) if value.fract() != 0.0 => format!("{value:e}"),
        other => other.to_string().replace(['\t', '\n', '\r', '"'], " "),
    };
    let mut book = calamine::open_workbook_auto_from_rs(Cursor::new(bytes))?;
    let names = book.sheet_names();
    let of_sheet = |name: String| {
        let cells = book.worksheet_range(&name)?;
        let rows = cells
            .rows()
            .map(|row| row.iter().map(cell).collect::<Vec<_>>().join("\t") + "\n");
        Ok((
            name,
            plain(
                &("\n".repeat(cells.start().map_or(0, |start| start.0 as usize))
                    + &rows.collect::<String>()),
            ),
        ))
    };
    names.into_iter().take(MOST_TABLES).map(of_sheet).collect()
}

fn is_rule(line: &str) -> bool {
    line.contains("--") && line.trim().chars().all(|letter| "-:| ".contains(letter))
}

/// "100 ± 2 ms" and "100 ms +/- 2 ms" are "100 ms".
fn without_spreads(line: &str) -> String {
    let has_decimal_commas = line.contains([';', '|', '\t']);
    let (mut kept, mut rest) = (String::new(), line);
    while let Some((at, sign)) = ["±", "+/-", "+-"]
        .iter()
        .filter_map(|sign| Some((rest.find(sign)?, sign)))
        .min()
    {
        let (before, after) = (
            rest[..at].trim_end_matches(' '),
            rest[at + sign.len()..].trim_start_matches(' '),
        );
        let beyond = after.trim_start_matches(|c: char| {
            c.is_ascii_digit() || c == '.' || c == ',' && has_decimal_commas
        });
        if beyond.len() == after.len() {
            kept += &rest[..at + sign.len()];
            rest = &rest[at + sign.len()..];
            continue;
        }
        let exponent = beyond
            .strip_prefix("e-")
            .or(beyond.strip_prefix("e+"))
            .map(|digits| digits.trim_start_matches(|c: char| c.is_ascii_digit()));
        let beyond = exponent.unwrap_or(beyond).trim_start_matches('%');
        let unit = Some(beyond.trim_start_matches(' ')).filter(|unit| {
            before.ends_with(char::is_alphabetic) && unit.starts_with(char::is_alphabetic)
        });
        (kept, rest) = (
            kept + before,
            unit.map_or(beyond, |unit| unit.trim_start_matches(char::is_alphabetic)),
        );
    }
    kept + rest
}

/// The same lines with plain cells between separators.
fn plain(text: &str) -> String {
    if text.trim_start().starts_with(['{', '[']) || !text.contains('\n') {
        return text.to_owned();
    }
    let mut lines: Vec<String> = text.split('\n').map(str::to_owned).collect();
    // Fixed columns over a rule, as `sacct` prints them, may have empty cells.
    if let Some(rule) = lines
        .iter()
        .skip(1)
        .take(3)
        .find(|line| is_rule(line) && !line.contains('|') && line.trim().contains(' '))
    {
        let starts: Vec<_> = rule
            .match_indices(" -")
            .map(|(at, _)| at + 1)
            .filter(|&at| !rule[..at].trim().is_empty())
            .collect();
        let cut = |line: &str| {
            line.chars()
                .enumerate()
                .flat_map(|(at, letter)| {
                    starts
                        .contains(&at)
                        .then_some('\t')
                        .into_iter()
                        .chain([letter])
                })
                .collect()
        };
        let fits = |line: &String| {
            starts
                .iter()
                .all(|&at| line.chars().nth(at - 1).is_none_or(char::is_whitespace))
        };
        if lines.iter().all(fits) {
            lines = lines.iter().map(|line| cut(line)).collect();
        }
    }
    // R and pandas give the column of row names no heading.
    let words = |line: &String| line.split_whitespace().count();
    let first_word = |line: &String| {
        line.split_whitespace()
            .next()
            .unwrap_or_default()
            .to_owned()
    };
    if let [header, first, second, ..] = &lines[..] {
        let numbers =
            [first, second].map(|line| first_word(line).trim_matches('"').parse::<u32>().ok());
        let has_row_names = first_word(first).starts_with('"')
            || numbers == [Some(0), Some(1)]
            || numbers == [Some(1), Some(2)];
        let are_numbers = first
            .split_whitespace()
            .skip(1)
            .all(|word| word.starts_with(|c: char| c == '"' || c.is_ascii_digit()));
        if has_row_names
            && are_numbers
            && words(header) > 1
            && words(first) == words(header) + 1
            && !header.contains([',', ';', '|', '#'])
            && !first.contains([',', ';'])
        {
            lines[0] = format!(
                "id{}{header}",
                if header.contains('\t') { '\t' } else { ' ' }
            );
        }
    }
    let without_emphasis = |line: String| match line.contains('|') {
        true => line
            .split('|')
            .map(|cell| {
                cell.replace("**", "")
                    .trim_matches(['*', '_', '`', ' '])
                    .to_owned()
            })
            .collect::<Vec<_>>()
            .join("|"),
        false => line,
    };
    lines
        .into_iter()
        .map(|line| without_emphasis(without_spreads(&line)))
        .collect::<Vec<_>>()
        .join("\n")
}

/// The tables of a document, each with its title. Each keeps its line numbers.
fn sections(text: &str) -> Vec<(String, String)> {
    let lines: Vec<_> = text
        .split('\n')
        .map(|line| line.trim_end_matches('\r'))
        .collect();
    let is_header = |line: &str| {
        columns::merit(
            &line
                .split(['|', ',', ';', '\t'])
                .map(Heading::new)
                .collect::<Vec<_>>(),
        ) == 2
    };
    let is_row = |line: &str| {
        line.split(['|', ',', ';', '\t', ' '])
            .filter(|cell| is_numeric(cell))
            .count()
            > 1
    };
    let title_above = |at: usize| {
        lines[..at]
            .iter()
            .rev()
            .find(|line| !line.trim().is_empty())
            .filter(|line| !is_row(line) && !is_header(line))
    };
    let is_start = |&at: &usize| {
        let is_markdown = lines[at].contains('|')
            && lines
                .get(at + 1)
                .is_some_and(|next| is_rule(next) && next.contains('|'));
        is_markdown || !is_row(lines[at]) && is_header(lines[at]) && title_above(at).is_some()
    };
    let starts: Vec<_> = (0..lines.len())
        .filter(is_start)
        .take(MOST_TABLES)
        .collect();
    let first = starts.first().copied().filter(|&first| {
        lines[..first]
            .iter()
            .any(|line| is_header(line) && !is_rule(line))
            && !lines[first].contains('|')
    });
    let starts: Vec<_> = first.map(|_| 0).into_iter().chain(starts).collect();
    if starts.len() < 2 {
        return vec![(String::new(), text.to_owned())];
    }
    let section = |(index, &start): (usize, &usize)| {
        let body = &lines[start..starts.get(index + 1).copied().unwrap_or(lines.len())];
        let body = &body[..if body[0].contains('|') {
            body.iter().take_while(|line| line.contains('|')).count()
        } else {
            body.iter()
                .rposition(|line| is_row(line))
                .map_or(0, |last| last + 1)
        }];
        let since = index.checked_sub(1).map_or(0, |before| starts[before]);
        let title = lines[since..start]
            .iter()
            .rfind(|line| line.starts_with('#'))
            .or(title_above(start));
        (
            title
                .map_or("", |title| title.trim_matches(['#', ' ', ':', ',', ';']))
                .to_owned(),
            "\n".repeat(start) + &body.join("\n") + "\n",
        )
    };
    starts.iter().enumerate().map(section).collect()
}

/// Turns a table that has the ranks along its first row.
fn upright(mut sheet: Sheet) -> Sheet {
    let starts_with_count = |row: &&Row| {
        row.1
            .iter()
            .find(|cell| !cell.is_empty())
            .is_some_and(|cell| !is_numeric(cell) && columns::is_count(&Heading::new(cell)))
    };
    // Such a row has too many numbers to have been taken for a header.
    if let Some((_, cells)) = sheet
        .rows
        .first()
        .filter(starts_with_count)
        .filter(|_| !sheet.has_header)
    {
        (sheet.headings, sheet.has_header) =
            (cells.iter().map(|cell| Heading::new(cell)).collect(), true);
        sheet.rows.remove(0);
    }
    let filled: Vec<_> = sheet.all(|heading| !heading.text.is_empty());
    let [label, ref counts @ ..] = filled[..] else {
        return sheet;
    };
    let is_turned = counts.len() > 1
        && columns::is_count(&sheet.headings[label])
        && counts
            .iter()
            .all(|&column| is_numeric(&sheet.headings[column].text))
        && sheet.values(label).iter().all(|cell| !is_numeric(cell));
    if !is_turned {
        return sheet;
    }
    let across = |column: usize| {
        [sheet.headings[column].text.clone()]
            .into_iter()
            .chain(sheet.rows.iter().map(|(_, cells)| cells[column].clone()))
            .collect::<Vec<_>>()
    };
    let line = sheet.rows.first().map_or(1, |row| row.0);
    let turned = Sheet::new(
        across(label),
        counts
            .iter()
            .map(|&column| (line, across(column)))
            .collect(),
    );
    Sheet {
        usual_mark: sheet.usual_mark,
        warnings: sheet.warnings,
        ..turned
    }
}
