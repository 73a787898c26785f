//! Compares results with those that a release gave, which lie in `tests/data/released`.
//!
//! A result may gain keys, and a sentence may be reworded. After a correction, `STORE_RESULTS=1` writes the files anew.

use std::fs;

use serde_json::Value;

use super::in_project;

/// The keys of sentences, and of lists of them.
const SENTENCES: [&str; 7] = [
    "warnings",
    "assumptions",
    "changes",
    "text",
    "skipped",
    "what",
    "of",
];

/// Another processor or library may round the last digits otherwise, and a fit multiplies that.
const RELATIVE_ROUNDING: f64 = 1e-6;
const ABSOLUTE_ROUNDING: f64 = 1e-12;

#[track_caller]
pub fn assert_as_released(name: &str, result: &Value) {
    let file = in_project("tests/data/released").join(format!("{name}.json"));
    if std::env::var_os("STORE_RESULTS").is_some_and(|value| value == "1") {
        fs::write(&file, one_line_a_key(result)).unwrap();
    }
    let text = fs::read(&file).unwrap_or_else(|error| panic!("{}: {error}", file.display()));
    let stored: Value = serde_json::from_slice(&text).unwrap();
    let breaks = breaks(&stored, result);
    assert!(breaks.is_empty(), "{name}:\n{}", breaks.join("\n"));
}

fn one_line_a_key(result: &Value) -> String {
    let entries = result.as_object().unwrap().iter();
    let lines: Vec<String> = entries
        .map(|(key, value)| format!("  {key:?}: {value}"))
        .collect();
    format!("{{\n{}\n}}\n", lines.join(",\n"))
}

/// A line for each place at which `found` does not keep what `stored` offers.
pub fn breaks(stored: &Value, found: &Value) -> Vec<String> {
    let mut breaks = Vec::new();
    compare("", stored, Some(found), &mut breaks);
    breaks
}

fn compare(path: &str, stored: &Value, found: Option<&Value>, breaks: &mut Vec<String>) {
    let Some(found) = found else {
        breaks.push(format!("{path} is gone"));
        return;
    };
    let key = path.rsplit('/').next().unwrap();
    if SENTENCES.contains(&key) && is_prose(stored) {
        if !is_prose(found) || found.is_array() != stored.is_array() {
            breaks.push(format!("{path} is {found}, and was {stored}"));
        }
        return;
    }
    match (stored, found) {
        (Value::Object(stored), Value::Object(found)) => {
            for (key, value) in stored {
                compare(&format!("{path}/{key}"), value, found.get(key), breaks);
            }
        }
        // A release may add a warning, or a model at any place in the list.
        (Value::Array(stored), Value::Array(_)) if key == "warnings" && stored.is_empty() => {}
        (Value::Array(stored), Value::Array(found)) if key == "models" => {
            for model in stored {
                let same = found.iter().find(|other| other["name"] == model["name"]);
                compare(&format!("{path}/{}", model["name"]), model, same, breaks);
            }
        }
        (Value::Array(stored), Value::Array(found)) => {
            if found.len() != stored.len() {
                breaks.push(format!(
                    "{path} has {} items, and had {}",
                    found.len(),
                    stored.len()
                ));
            }
            for (index, (stored, found)) in stored.iter().zip(found).enumerate() {
                compare(&format!("{path}/{index}"), stored, Some(found), breaks);
            }
        }
        _ if is_same(stored, found) => {}
        _ => breaks.push(format!("{path} is {found}, and was {stored}")),
    }
}

/// Whether this is a sentence, or a list that holds some.
fn is_prose(value: &Value) -> bool {
    match value {
        Value::String(text) => !text.is_empty(),
        Value::Array(items) => !items.is_empty() && items.iter().all(is_prose),
        _ => false,
    }
}

/// Counts must be equal, and other numbers within rounding.
fn is_same(stored: &Value, found: &Value) -> bool {
    match (stored.as_f64(), found.as_f64()) {
        (Some(before), Some(now)) if stored.is_f64() => {
            (now - before).abs() <= RELATIVE_ROUNDING * before.abs() + ABSOLUTE_ROUNDING
        }
        _ => stored == found,
    }
}
