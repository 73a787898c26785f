//! Keeps the experiments of one table apart: its sizes, versions, machines or threads.

use std::collections::{BTreeMap, BTreeSet};

use super::columns;
use super::sheet::{Sheet, loose_number};
use crate::text::quoted;
use crate::text::table::Heading;

/// Stands for every value of a column, whose rows are then repeats.
const ANY: &str = "*";

const SIZES: [&str; 12] = [
    "size",
    "n",
    "problem",
    "grid",
    "mesh",
    "cells",
    "atoms",
    "particles",
    "elements",
    "resolution",
    "nx",
    "dofs",
];
const SETTINGS: [&str; 22] = [
    "version",
    "variant",
    "machine",
    "system",
    "cluster",
    "partition",
    "compiler",
    "config",
    "configuration",
    "case",
    "input",
    "dataset",
    "algorithm",
    "method",
    "solver",
    "mode",
    "program",
    "benchmark",
    "app",
    "command",
    "region",
    "scaling",
];

fn is_meant(cell: &str, value: &str) -> bool {
    value == ANY
        || cell.eq_ignore_ascii_case(value)
        || loose_number(cell).is_some_and(|number| Some(number) == loose_number(value))
}

fn offer<'a>(option: &str, values: impl IntoIterator<Item = &'a str>) -> String {
    let mut seen = BTreeSet::new();
    let values: Vec<_> = values
        .into_iter()
        .filter(|value| seen.insert(*value))
        .take(9)
        .collect();
    let shown: Vec<_> = values
        .iter()
        .take(8)
        .map(|value| quoted(value))
        .chain((values.len() > 8).then(|| "…".to_owned()))
        .collect();
    let example = format!("{option}={}", values.first().unwrap_or(&""));
    let is_plain = example
        .chars()
        .all(|letter| letter.is_alphanumeric() || "=_-.".contains(letter));
    format!(
        "({}); pick one, as with --where {}",
        shown.join(", "),
        if is_plain {
            example
        } else {
            format!("'{}'", example.replace('\'', r"'\''"))
        }
    )
}

/// Picks one of a file's tables by its name or number, and returns the conditions that are left.
pub fn pick_sheet(
    mut sheets: Vec<Sheet>,
    conditions: &[(String, String)],
) -> Result<(Sheet, Vec<(String, String)>), String> {
    let has_several = sheets.len() > 1 || sheets.iter().any(|sheet| !sheet.name.is_empty());
    let (own, rest): (Vec<_>, Vec<_>) = conditions
        .iter()
        .cloned()
        .partition(|(name, _)| has_several && ["table", "sheet"].contains(&name.as_str()));
    let is_unique = |name: &str| {
        !name.is_empty() && sheets.iter().filter(|sheet| sheet.name == name).count() == 1
    };
    let names: Vec<_> = (1..)
        .zip(&sheets)
        .map(|(number, sheet)| {
            if is_unique(&sheet.name) {
                sheet.name.clone()
            } else {
                number.to_string()
            }
        })
        .collect();
    let fits = |index: &usize| {
        own.iter()
            .all(|(_, value)| is_meant(&names[*index], value) || *value == (index + 1).to_string())
    };
    match (0..sheets.len()).filter(fits).collect::<Vec<_>>()[..] {
        [index] => Ok((sheets.swap_remove(index), rest)),
        _ if sheets.is_empty() => Err(
            "neither a trace nor a table with a column of ranks and a column of times".to_owned(),
        ),
        _ => Err(format!(
            "the file holds tables of different experiments {}",
            offer("table", names.iter().map(String::as_str))
        )),
    }
}

/// Keeps the rows that meet the conditions, and returns the columns that those are about.
pub fn pick_rows(sheet: &mut Sheet, conditions: &[(String, String)]) -> Result<Vec<usize>, String> {
    let pick = |(name, value): &(String, String)| {
        let column = columns::named(sheet, name, "--where")?;
        if !sheet
            .rows
            .iter()
            .any(|(_, cells)| is_meant(&cells[column], value))
        {
            return Err(format!(
                "no row has {} in column {} {}",
                quoted(value),
                sheet.listed([column]),
                offer(name, sheet.values(column))
            ));
        }
        sheet
            .rows
            .retain(|(_, cells)| is_meant(&cells[column], value));
        Ok(column)
    };
    conditions.iter().map(pick).collect()
}

/// An error if the rows belong to several experiments. Else the columns that change with the ranks: first those of sizes, then others.
pub fn check(sheet: &Sheet, count: usize, settled: &[usize]) -> Result<[Vec<usize>; 2], String> {
    let mut changing = [Vec::new(), Vec::new()];
    for (column, heading) in sheet.headings.iter().enumerate() {
        if column == count
            || settled.contains(&column)
            || columns::is_outcome(heading)
            || !sheet.varies(column)
        {
            continue;
        }
        let (mut counts_of, mut values_at) = (
            BTreeMap::<&str, BTreeSet<&str>>::new(),
            BTreeMap::<&str, BTreeSet<&str>>::new(),
        );
        for (_, cells) in sheet
            .rows
            .iter()
            .filter(|(_, cells)| !cells[column].is_empty())
        {
            counts_of
                .entry(&cells[column])
                .or_default()
                .insert(&cells[count]);
            values_at
                .entry(&cells[count])
                .or_default()
                .insert(&cells[column]);
        }
        let (is_size, is_setting) = (
            heading.has_any(&SIZES),
            heading.has_any(&SETTINGS) || heading.text.starts_with("parameter_"),
        );
        let is_numeric = counts_of.keys().all(|value| loose_number(value).is_some());
        let series = counts_of.values().filter(|counts| counts.len() > 1).count();
        let differs = match values_at.values().any(|values| values.len() > 1) {
            true => {
                is_size
                    || is_setting
                    || is_numeric
                        && (columns::is_count(heading) || columns::is_ranks_per_node(heading))
                    || series > 1 && 2 * series > counts_of.len()
            }
            false => is_threads_of_each(sheet, heading, column, count),
        };
        if differs {
            return Err(format!(
                "the rows are different experiments, which column {} tells apart {}. If they are repeats, give --where '{}={ANY}'",
                sheet.listed([column]),
                offer(&heading.text, sheet.values(column)),
                heading.text.replace('\'', "")
            ));
        }
        changing[usize::from(!is_size)]
            .extend((is_size || is_setting && !heading.has_any(&["command"])).then_some(column));
    }
    Ok(changing)
}

/// A column of all threads would grow with the ranks.
fn is_threads_of_each(sheet: &Sheet, heading: &Heading, column: usize, count: usize) -> bool {
    let ratio = |(_, cells): &(u64, Vec<String>)| {
        Some(loose_number(&cells[column])? / loose_number(&cells[count])?)
    };
    let ratios: Vec<_> = sheet.rows.iter().filter_map(ratio).collect();
    let names_threads = heading
        .words
        .iter()
        .any(|word| word.trim_end_matches('s').ends_with("thread") || word == "omp")
        || heading.key() == "cpuspertask";
    names_threads
        && columns::is_ranks(&sheet.headings[count])
        && ratios.windows(2).any(|pair| pair[0] != pair[1])
}
