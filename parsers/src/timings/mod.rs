//! Tables of timings: a row for each run, with its number of ranks and its time or throughput.

mod columns;
mod experiments;
mod layouts;
mod sheet;
#[cfg(test)]
mod tests;
mod tidy;
mod tools;

use std::path::Path;

use critpath_trace::MAX_RANKS;

use self::sheet::{Sheet, loose_number};
use crate::ReadError;
pub use crate::text::number::Mark;
use crate::text::number::{self, Unit};
use crate::text::source::Source;
use crate::text::table::{Heading, MarkEvidence, Table, is_missing};
use crate::text::{Faults, quoted};

/// What the user says about a table. A column is given by its name or by its number, from 1.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// `--x`
    pub x: Option<String>,
    /// `--time`
    pub time: Option<String>,
    /// `--throughput`
    pub throughput: Option<String>,
    /// `--decimal point|comma`
    pub decimal: Option<Mark>,
    /// `--where`: columns, each with its value.
    pub conditions: Vec<(String, String)>,
    /// `--weak`
    pub weak: bool,
    /// As a law of scaling is usually fitted: to any load above 0, and to a throughput unless the table says otherwise.
    pub is_of_loads: bool,
    pub flags: Flags,
}

/// What the command calls the options that name a column, for messages that suggest them.
#[derive(Clone, Copy, Debug)]
pub struct Flags {
    pub time: &'static str,
    pub throughput: &'static str,
}

impl Default for Flags {
    fn default() -> Self {
        Self {
            time: "--time",
            throughput: "--throughput",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reading {
    /// A whole number, unless the table is of loads.
    pub count: f64,
    /// Seconds or a throughput. Positive and finite.
    pub value: f64,
}

#[derive(Clone, Debug)]
pub struct Timings {
    /// In the order of the file, with repeated runs apart. Never empty.
    pub runs: Vec<Reading>,
    pub is_throughput: bool,
    /// A sentence that says which columns were taken, and in what unit.
    pub columns_taken: String,
    pub warnings: Vec<String>,
}

/// The columns to read.
struct Choice {
    count: usize,
    measured: Vec<usize>,
    is_throughput: bool,
}

pub fn read(path: &Path, options: &Options) -> Result<Timings, ReadError> {
    let mut source = Source::open(path)?;
    let bytes = source.bytes()?;
    if source.is_cut {
        Err(ReadError::new(path, "the gzip data stops short"))
    } else {
        parse(path, bytes, options)
    }
}

/// `path` names the bytes in messages.
pub fn parse(path: &Path, bytes: Vec<u8>, options: &Options) -> Result<Timings, ReadError> {
    let failed = |cause: String| ReadError::new(path, cause);
    let wanted: Vec<_> = [&options.x, &options.time, &options.throughput]
        .into_iter()
        .flatten()
        .collect();
    let merit = |headings: &[Heading]| {
        let is_there = |name: &&&String| {
            headings
                .iter()
                .any(|heading| heading.text.eq_ignore_ascii_case(name))
        };
        columns::merit(headings) + wanted.iter().filter(is_there).count()
    };
    let (mut sheet, conditions) =
        experiments::pick_sheet(layouts::sheets(path, bytes, &merit)?, &options.conditions)
            .map_err(failed)?;
    if sheet.rows.is_empty() {
        return Err(failed("the table has a header but no rows".to_owned()));
    }
    tidy::tidy(&mut sheet);
    if sheet.rows.is_empty() {
        return Err(failed("no run of the table ended well".to_owned()));
    }
    let picked = experiments::pick_rows(&mut sheet, &conditions).map_err(failed)?;
    let mut warnings = std::mem::take(&mut sheet.warnings);
    let choice = choose(&sheet, options, &mut warnings).map_err(failed)?;
    if sheet.has_rows_for_each_metric {
        sheet.rows.retain(|(_, cells)| {
            choice
                .measured
                .iter()
                .any(|&column| !cells[column].is_empty())
        });
    }
    let mut evidence = MarkEvidence::default();
    sheet.rows.iter().for_each(|(line, cells)| {
        choice
            .measured
            .iter()
            .for_each(|&column| evidence.add(*line, &cells[column]))
    });
    let guess = || evidence.mark(sheet.usual_mark, "give --decimal point or --decimal comma");
    let (mark, doubt) = options
        .decimal
        .map_or_else(guess, |mark| Ok((mark, None)))
        .map_err(|(line, cause)| ReadError::at_line(path, line, cause))?;
    warnings.extend(doubt);
    let runs = choice
        .runs(&mut sheet, mark, options, &mut warnings)
        .map_err(|(line, cause)| ReadError::at_line(path, line, cause))?;
    if runs.is_empty() {
        return Err(failed(format!(
            "no row has a value in {}",
            sheet.listed(choice.measured)
        )));
    }
    let [sizes, settings] = experiments::check(
        &sheet,
        choice.count,
        &[picked, choice.measured.clone()].concat(),
    )
    .map_err(failed)?;
    warnings.extend(sizes.first().filter(|_| !options.weak).map(|&column| {
        format!("column {} changes with the ranks; if each rank's share of the problem stays the same, give --weak", sheet.listed([column]))
    }));
    warnings.extend(settings.first().map(|&column| {
        format!(
            "column {} changes with the ranks, and the runs were taken for one series",
            sheet.listed([column])
        )
    }));
    let unit = sheet.headings[choice.measured[0]]
        .unit_name()
        .unwrap_or("s");
    let columns_taken = format!(
        "ranks from column {}, {} from {}{}",
        sheet.listed([choice.count]),
        if choice.is_throughput {
            "throughput"
        } else {
            "time"
        },
        sheet.listed(choice.measured),
        if choice.is_throughput {
            String::new()
        } else {
            format!(" (plain numbers in {unit})")
        }
    );
    Ok(Timings {
        runs,
        is_throughput: choice.is_throughput,
        columns_taken,
        warnings,
    })
}

/// The values at the least and the greatest count, if those differ.
fn ends(points: impl Iterator<Item = (f64, f64)> + Clone) -> Option<[f64; 2]> {
    let by_count = |a: &(f64, f64), b: &(f64, f64)| a.0.total_cmp(&b.0);
    let (first, last) = points
        .clone()
        .min_by(by_count)
        .zip(points.max_by(by_count))?;
    (first.0 < last.0).then_some([first.1, last.1])
}

fn choose(table: &Sheet, options: &Options, warnings: &mut Vec<String>) -> Result<Choice, String> {
    let Flags { time, throughput } = options.flags;
    let named = match (&options.time, &options.throughput) {
        (Some(name), _) => Some((vec![columns::named(table, name, time)?], false)),
        (_, Some(name)) => Some((vec![columns::named(table, name, throughput)?], true)),
        _ => None,
    };
    let taken = named.as_ref().map_or(&[][..], |(columns, _)| columns);
    let count = match &options.x {
        Some(name) => columns::named(table, name, "--x")?,
        None => columns::count(table, taken)?,
    };
    if taken.contains(&count) {
        return Err(format!(
            "column {} cannot be both the ranks and the measurement",
            table.listed([count])
        ));
    }
    let found = match named {
        None => columns::measurements(table, count, options.flags)?,
        named => named,
    };
    if let Some((measured, is_throughput)) = found {
        return Ok(Choice {
            count,
            measured,
            is_throughput,
        });
    }
    let may_be_measured = |&column: &usize| {
        column != count
            && !table.values(column).is_empty()
            && !columns::is_ideal(&table.headings[column])
    };
    let others: Vec<_> = (0..table.headings.len()).filter(may_be_measured).collect();
    // Nobody models a throughput that ends below its start, so a lone column that does is a time.
    let falls = |column: usize| {
        let point =
            |(_, cells): &sheet::Row| loose_number(&cells[count]).zip(loose_number(&cells[column]));
        ends(table.rows.iter().filter_map(point)).is_some_and(|[first, last]| last < first)
    };
    match others[..] {
        [column]
            if (options.is_of_loads || falls(column))
                && !table.headings[column].key().contains("efficiency") =>
        {
            let (name, is_throughput) = (table.listed([column]), !falls(column));
            warnings.push(match is_throughput {
                true => format!("column {name} is read as throughput; if it holds times, give {time}"),
                false => format!("column {name} falls as ranks are added, so it was taken as a time; if it is a rate, give {throughput}"),
            });
            Ok(Choice {
                count,
                measured: others,
                is_throughput,
            })
        }
        _ => Err(format!(
            "cannot tell which column holds a time or a throughput; name it with {time} or {throughput}: {}",
            columns::every_name(table)
        )),
    }
}

impl Choice {
    /// Keeps only the rows that are runs. An error comes with its line.
    fn runs(
        &self,
        table: &mut Sheet,
        mark: Mark,
        options: &Options,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<Reading>, (u64, String)> {
        let (mut runs, mut notes, mut gaps) = (Vec::new(), Faults::default(), Faults::default());
        for row in std::mem::take(&mut table.rows) {
            let (line, cells) = &row;
            let wrong = |column: usize, expected: &str| {
                let cause = format!(
                    "{} in column {} is not {expected}",
                    quoted(&cells[column]),
                    table.listed([column])
                );
                (*line, cause)
            };
            // "4 cores", but not "4 k".
            let count = cells[self.count].as_str();
            let is_noun = |word: &str| word.len() > 2 && word.chars().all(char::is_alphabetic);
            let count = count
                .rsplit_once(' ')
                .filter(|(_, word)| is_noun(word))
                .map_or(count, |(number, _)| number);
            let is_alone = cells.iter().filter(|cell| !cell.is_empty()).count() == 1;
            let is_summary = cells
                .iter()
                .take(self.count + 1)
                .any(|cell| is_summary(cell));
            let ranks = number::integer(count, mark)
                .filter(|ranks| (1..=MAX_RANKS.into()).contains(ranks))
                .map(|ranks| ranks as f64);
            let load = || loose_number(count).filter(|&load| options.is_of_loads && load > 0.0);
            let Some(count) = ranks.or_else(load).filter(|_| !is_summary) else {
                if is_summary || is_alone {
                    notes.add(*line);
                    continue;
                }
                return Err(wrong(
                    self.count,
                    &format!("a number of ranks from 1 to {MAX_RANKS}"),
                ));
            };
            for &column in &self.measured {
                let cell = &cells[column];
                if is_missing(cell) {
                    gaps.add(*line);
                    continue;
                }
                let (value, expected) = match self.is_throughput {
                    true => (
                        number::number(cell.trim_end_matches(['x', '×']), mark),
                        "a throughput above 0",
                    ),
                    false => {
                        let unit = table.headings[column].unit().unwrap_or(Unit::SECOND);
                        let lacks_seconds = table.headings[column].is_hours_and_minutes()
                            && cell.matches(':').count() == 1;
                        let cell = if lacks_seconds {
                            &format!("{cell}:00")
                        } else {
                            cell
                        };
                        (number::time(cell, unit, mark), "a time above 0")
                    }
                };
                let value = value
                    .map(|value| value.to_f64())
                    .filter(|&value| value > 0.0);
                let value = value.ok_or_else(|| match Mark::shown_by(cell) {
                    Some(Ok(own)) if own != mark => wrong(
                        column,
                        &format!(
                            "written with '{}' before its decimals, as the table is",
                            mark.symbol()
                        ),
                    ),
                    _ => wrong(column, expected),
                })?;
                runs.push(Reading { count, value });
            }
            table.rows.push(row);
        }
        warnings.extend(notes.warning("a total or a note, which was left out"));
        warnings.extend(gaps.warning("a run has no measurement, and was left out"));
        let heading = &table.headings[self.measured[0]];
        if let Some(unit) = heading.unknown_unit().filter(|_| !self.is_throughput) {
            warnings.push(format!(
                "{} is no unit of time, so the times were taken as seconds",
                quoted(unit)
            ));
        }
        if heading.unit_name() == Some("min")
            && !heading.text.contains(['(', '[', '/'])
            && !self.is_throughput
        {
            warnings.push(format!(
                "{} was taken to be in minutes; if it is a minimum in seconds, call the column \"time\"",
                quoted(&heading.text)
            ));
        }
        Ok(runs)
    }
}

fn is_summary(cell: &str) -> bool {
    let words = [
        "total", "totals", "sum", "summe", "gesamt", "mean", "average", "avg", "median",
    ];
    Heading::new(cell).has_any(&words)
}

/// Whether a file starts with a header that names both a count and a measurement.
pub(crate) fn has_header(path: &Path, head: &str) -> bool {
    Table::find(path, head, columns::merit)
        .is_some_and(|table| columns::merit(&table.headings) == 2)
}
