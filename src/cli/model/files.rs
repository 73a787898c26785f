//! The files that the command reads: JSON, and columns of numbers.

use std::io::Read;
use std::path::Path;

use critpath_parsers::Mark;
use serde_json::{Map, Value};

use super::catalog::Entry;
use super::options::scalar;
use crate::cli::output;
use crate::wording::text::shorten;
use crate::{Error, Result};

const MOST_BYTES: u64 = 256 << 20;

/// Words by which a header tells what its column holds.
const COUNTS: &[&str] = &["proc", "rank", "core", "node", "thread", "load", "user", "cpus"];
const RATES: &[&str] = &["throughput", "speedup", "rate", "/s", "per s", "per_s"];
const TIMES: &[&str] = &["time", "elapsed", "sec", "duration", "wall"];

fn mentions(text: &str, words: &[&str]) -> bool {
    words.iter().any(|word| text.contains(word))
}

/// Reads text in any common encoding. `-` is standard input.
fn text(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    let mut fill = |source: &mut dyn Read| source.take(MOST_BYTES + 1).read_to_end(&mut bytes);
    let read = if path == Path::new("-") {
        fill(&mut std::io::stdin())
    } else {
        std::fs::File::open(path).and_then(|mut file| fill(&mut file))
    };
    if read.map_err(|error| Error::at(path, error))? as u64 > MOST_BYTES {
        return Err(Error::at(path, "the file is larger than 256 MiB"));
    }
    let text = critpath_parsers::decode_text(bytes);
    match text.trim_start_matches('\u{feff}').trim_end_matches(['\x1a', '\0']) {
        blank if blank.trim().is_empty() => Err(Error::at(path, "the file is empty")),
        text => Ok(text.to_owned()),
    }
}

/// Python writes NaN and Infinity into JSON. As text they reach the check that names their parameter.
fn parse_json(path: &Path, text: &str) -> Result<Value> {
    serde_json::from_str(text).or_else(|error| {
        let quoted =
            text.replace("NaN", "\"nan\"").replace("-Infinity", "\"-inf\"").replace("Infinity", "\"inf\"");
        serde_json::from_str(&quoted).map_err(|_| Error::at(path, format!("not valid JSON: {error}")))
    })
}

pub fn json(path: &Path) -> Result<Value> {
    parse_json(path, &text(path)?)
}

/// A comma within a cell is a decimal mark, unless it could be one between thousands, as in 1,234.
fn number_or_text(cell: &str) -> Value {
    let has_decimal_comma = cell.contains(',') && Mark::shown_by(cell) == Some(Ok(Mark::Comma));
    has_decimal_comma
        .then(|| scalar(&cell.replace(',', ".")))
        .filter(Value::is_number)
        .unwrap_or_else(|| scalar(cell))
}

/// The last line of words before the numbers, in lower case, and the rows of numbers, all equally long.
fn table(path: &Path, text: &str) -> Result<(Vec<String>, Vec<Vec<Value>>)> {
    let (mut header, mut rows) = (Vec::new(), Vec::<Vec<Value>>::new());
    let mut seen_words = false;
    for (index, line) in text.replace("\r\n", "\n").split(['\n', '\r']).enumerate() {
        let separator = [';', '\t', ',', ' '].into_iter().find(|&c| line.trim().contains(c)).unwrap_or(',');
        let cells = line.split(separator).map(|cell| cell.trim().trim_matches('"').trim());
        let cells: Vec<&str> = cells.filter(|cell| !cell.is_empty()).collect();
        let row: Vec<Value> = cells.iter().map(|cell| number_or_text(cell)).collect();
        let fault = |problem: String| Err(Error::at(path, format!("line {}: {problem}", index + 1)));
        let Some(first) = cells.first() else { continue };
        // A spreadsheet's errors, such as #DIV/0! and #N/A, are no comments.
        let is_comment = first.starts_with('#') && !first.ends_with(['!', '?']) && *first != "#N/A";
        let is_words = first.starts_with(char::is_alphabetic) && first.parse::<f64>().is_err();
        // Words under a title are a header only if they name a column; otherwise they are a bad first value.
        let names_a_column = [COUNTS, RATES, TIMES].iter().any(|words| mentions(&line.to_lowercase(), words));
        if rows.is_empty() && (is_comment || is_words && (!seen_words || names_a_column)) {
            header = cells.iter().filter(|cell| **cell != "#").map(|cell| cell.to_lowercase()).collect();
            seen_words |= is_words;
        } else if is_comment {
            continue;
        } else if let Some(word) = row.iter().find_map(Value::as_str) {
            return fault(format!("\"{}\" is not a number like 1234.5", shorten(word, 40)));
        } else if rows.first().is_some_and(|first| first.len() != row.len()) {
            return fault(format!("{} values where earlier lines have {}", row.len(), rows[0].len()));
        } else {
            rows.push(row);
        }
    }
    if rows.is_empty() { Err(Error::at(path, "the file has no numbers")) } else { Ok((header, rows)) }
}

fn sample_in(path: &Path, text: &str) -> Result<Vec<Value>> {
    if let Ok(times) = serde_json::from_str(text) {
        return Ok(times);
    }
    let rows = table(path, text)?.1;
    if rows.len() > 1 && rows[0].len() > 1 {
        return Err(Error::at(path, format!("{} columns; give one time a line, like 1234.5", rows[0].len())));
    }
    Ok(rows.concat())
}

pub fn sample(path: &Path) -> Result<Vec<Value>> {
    sample_in(path, &text(path)?)
}

fn scaling_in(path: &Path, text: &str) -> Result<Map<String, Value>> {
    let (header, rows) = table(path, text)?;
    if rows[0].len() != 2 {
        return Err(Error::at(
            path,
            format!("there must be 2 columns, processors and throughput or time, not {}", rows[0].len()),
        ));
    }
    let says = |column: usize, words| header.get(column).is_some_and(|name| mentions(name, words));
    let measured = usize::from(says(0, COUNTS) || !says(1, COUNTS) || says(1, RATES) || says(1, TIMES));
    let is_rate = says(measured, RATES);
    let is_time = !is_rate && says(measured, TIMES);
    if !is_rate && !is_time {
        let advice = "the second column is read as throughput; head it \"time\" if it holds times";
        output::warn(&[format!("{}: {advice}", path.display())]);
    }
    let column = |key: &str, at: usize| (key.to_owned(), rows.iter().map(|row| row[at].clone()).collect());
    Ok(Map::from_iter([
        column("p", 1 - measured),
        column(if is_time { "times" } else { "throughput" }, measured),
    ]))
}

/// What the model's FILE may hold.
pub fn help(model: &Entry) -> &'static str {
    match (model.parameter("sample"), model.parameter("throughput")) {
        (Some(_), _) => "Task times, one a line, or a JSON object of inputs",
        (_, Some(_)) => {
            "Two columns, processors and throughput (or time, if headed so), or a JSON object of inputs"
        }
        _ => "A JSON object of inputs, as in a batch; options override it",
    }
}

pub fn inputs(path: &Path, model: &Entry) -> Result<Map<String, Value>> {
    let text = text(path)?;
    let is_object = text.trim_start().starts_with('{');
    if !is_object && model.parameter("sample").is_some() {
        Ok(Map::from_iter([("sample".to_owned(), sample_in(path, &text)?.into())]))
    } else if !is_object && model.parameter("throughput").is_some() {
        scaling_in(path, &text)
    } else if let Value::Object(inputs) = parse_json(path, &text)? {
        Ok(inputs)
    } else {
        Err(Error::at(path, "not a JSON object of inputs"))
    }
}
