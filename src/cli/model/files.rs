//! The files that the command reads: JSON, and columns of numbers.

use std::io::Read;
use std::path::Path;

use critpath_parsers::{Mark, timings};
use serde_json::{Map, Value};

use crate::catalog::Entry;
use crate::catalog::inputs::number_value;
use crate::cli::output;
use crate::wording::text::shorten;
use crate::{Error, Result};

const MOST_BYTES: u64 = 256 << 20;

/// Words by which a header tells that it is one.
const TIMES: [&str; 5] = ["time", "elapsed", "sec", "duration", "wall"];

/// `-` is standard input.
fn bytes(path: &Path) -> Result<Vec<u8>> {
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
    Ok(bytes)
}

fn text(path: &Path) -> Result<String> {
    decoded(path, bytes(path)?)
}

fn decoded(path: &Path, bytes: Vec<u8>) -> Result<String> {
    let text = critpath_parsers::decode_text(bytes);
    match text
        .trim_start_matches('\u{feff}')
        .trim_end_matches(['\x1a', '\0'])
    {
        blank if blank.trim().is_empty() => Err(Error::at(path, "the file is empty")),
        text => Ok(text.to_owned()),
    }
}

/// Python writes NaN and Infinity into JSON. As text they reach the check that names their parameter.
fn parse_json(path: &Path, text: &str) -> Result<Value> {
    serde_json::from_str(text).or_else(|error| {
        let quoted = text
            .replace("NaN", "\"nan\"")
            .replace("-Infinity", "\"-inf\"")
            .replace("Infinity", "\"inf\"");
        serde_json::from_str(&quoted)
            .map_err(|_| Error::at(path, format!("not valid JSON: {error}")))
    })
}

pub fn json(path: &Path) -> Result<Value> {
    parse_json(path, &text(path)?)
}

/// What is no finite number stays text, for the model to accept or to refuse by name.
pub fn scalar(text: &str) -> Value {
    let text = text.trim();
    let number = || {
        text.parse::<f64>()
            .ok()
            .filter(|number| number.is_finite())
            .map(number_value)
    };
    text.parse::<u64>()
        .ok()
        .map(Value::from)
        .or_else(number)
        .unwrap_or_else(|| text.into())
}

/// A comma within a cell is a decimal mark, unless it could be one between thousands, as in 1,234.
fn number_or_text(cell: &str) -> Value {
    let has_decimal_comma = cell.contains(',') && Mark::shown_by(cell) == Some(Ok(Mark::Comma));
    has_decimal_comma
        .then(|| scalar(&cell.replace(',', ".")))
        .filter(Value::is_number)
        .unwrap_or_else(|| scalar(cell))
}

/// The rows of numbers below any title and header, all equally long.
fn numbers(path: &Path, text: &str) -> Result<Vec<Vec<Value>>> {
    let mut rows = Vec::<Vec<Value>>::new();
    let mut seen_words = false;
    for (index, line) in text.replace("\r\n", "\n").split(['\n', '\r']).enumerate() {
        let separator = [';', '\t', ',', ' ']
            .into_iter()
            .find(|&c| line.trim().contains(c))
            .unwrap_or(',');
        let cells = line
            .split(separator)
            .map(|cell| cell.trim().trim_matches('"').trim());
        let cells: Vec<&str> = cells.filter(|cell| !cell.is_empty()).collect();
        let row: Vec<Value> = cells.iter().map(|cell| number_or_text(cell)).collect();
        let fault =
            |problem: String| Err(Error::at(path, format!("line {}: {problem}", index + 1)));
        let Some(first) = cells.first() else { continue };
        // A spreadsheet's errors, such as #DIV/0! and #N/A, are no comments.
        let is_comment = first.starts_with('#') && !first.ends_with(['!', '?']) && *first != "#N/A";
        let is_words = first.starts_with(char::is_alphabetic) && first.parse::<f64>().is_err();
        // Words under a title are a header only if they name a column; otherwise they are a bad first value.
        let names_a_column = TIMES.iter().any(|word| line.to_lowercase().contains(word));
        if rows.is_empty() && (is_comment || is_words && (!seen_words || names_a_column)) {
            seen_words |= is_words;
        } else if is_comment {
            continue;
        } else if let Some(word) = row.iter().find_map(Value::as_str) {
            return fault(format!(
                "\"{}\" is not a number like 1234.5",
                shorten(word, 40)
            ));
        } else if rows.first().is_some_and(|first| first.len() != row.len()) {
            return fault(format!(
                "{} values where earlier lines have {}",
                row.len(),
                rows[0].len()
            ));
        } else {
            rows.push(row);
        }
    }
    if rows.is_empty() {
        Err(Error::at(path, "the file has no numbers"))
    } else {
        Ok(rows)
    }
}

fn sample_in(path: &Path, text: &str) -> Result<Vec<Value>> {
    if let Ok(times) = serde_json::from_str(text) {
        return Ok(times);
    }
    let rows = numbers(path, text)?;
    if rows.len() > 1 && rows[0].len() > 1 {
        return Err(Error::at(
            path,
            format!(
                "{} columns; give one time a line, like 1234.5",
                rows[0].len()
            ),
        ));
    }
    Ok(rows.concat())
}

pub fn sample(path: &Path) -> Result<Vec<Value>> {
    sample_in(path, &text(path)?)
}

fn scaling_in(
    path: &Path,
    bytes: Vec<u8>,
    options: timings::Options,
) -> Result<Map<String, Value>> {
    // Here --time and --throughput give values.
    let flags = timings::Flags {
        time: "--time-column",
        throughput: "--rate-column",
    };
    let table = timings::parse(
        path,
        bytes,
        &timings::Options {
            is_of_loads: true,
            weak: true,
            flags,
            ..options
        },
    );
    let table = table.map_err(|error| Error::Input(error.to_string()))?;
    output::warn(
        &table
            .warnings
            .iter()
            .map(|warning| format!("{}: {warning}", path.display()))
            .collect::<Vec<_>>(),
    );
    output::note(&format!("{} gives {}", path.display(), table.columns_taken));
    let column = |key: &str, of: fn(&timings::Reading) -> f64| {
        (key.to_owned(), table.runs.iter().map(of).collect())
    };
    Ok(Map::from_iter([
        column("p", |run| run.count),
        column(
            if table.is_throughput {
                "throughput"
            } else {
                "times"
            },
            |run| run.value,
        ),
    ]))
}

/// What the model's FILE may hold.
pub fn help(model: &Entry) -> &'static str {
    match (model.parameter("sample"), model.parameter("throughput")) {
        (Some(_), _) => "Task times, one a line, or a JSON object of inputs",
        (_, Some(_)) => {
            "A table of timings or throughputs, as `predict` reads it, or a JSON object of inputs"
        }
        _ => "A JSON object of inputs, as in a batch; options override it",
    }
}

pub fn inputs(path: &Path, model: &Entry, options: timings::Options) -> Result<Map<String, Value>> {
    let bytes = bytes(path)?;
    let text = decoded(path, bytes.clone())?;
    let is_object = text.trim_start().starts_with('{');
    let is_of_a_tool = ["\"results\"", "\"params\"", "\"measurements\""]
        .iter()
        .any(|key| text.contains(key))
        || text.contains("}\n{");
    if !is_object && model.parameter("sample").is_some() {
        Ok(Map::from_iter([(
            "sample".to_owned(),
            sample_in(path, &text)?.into(),
        )]))
    } else if (!is_object || is_of_a_tool) && model.parameter("throughput").is_some() {
        scaling_in(path, bytes, options)
    } else if let Value::Object(inputs) = parse_json(path, &text)? {
        Ok(inputs)
    } else {
        Err(Error::at(path, "not a JSON object of inputs"))
    }
}
