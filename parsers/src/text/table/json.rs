//! Rows from JSON Lines, or from one array of objects.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde_json::value::RawValue;

pub type Object<'a> = BTreeMap<String, &'a RawValue>;

pub fn is_json(text: &str) -> bool {
    after_filler(text).starts_with('{')
}

/// Skips what lies between objects: blanks, an array's punctuation, and comment lines.
fn after_filler(mut text: &str) -> &str {
    loop {
        text = text.trim_start_matches(|c: char| c.is_whitespace() || matches!(c, '[' | ',' | ']'));
        if !super::is_comment(text) {
            return text;
        }
        text = text.trim_start_matches(|c| c != '\n' && c != '\r');
    }
}

/// Each object with its line. Numbers stay text, so that no digit is lost.
pub fn objects(text: &str) -> impl Iterator<Item = (u64, serde_json::Result<Object<'_>>)> {
    let (mut rest, mut line) = (text, 1);
    std::iter::from_fn(move || {
        let lines_in = |text: &str| text.matches('\n').count() as u64;
        let start = after_filler(rest);
        let first_line = line + lines_in(&rest[..rest.len() - start.len()]);
        let mut stream = serde_json::Deserializer::from_str(start).into_iter();
        let object = stream.next()?;
        let (read, after) = start.split_at(if object.is_ok() {
            stream.byte_offset()
        } else {
            start.len()
        });
        (rest, line) = (after, first_line + lines_in(read));
        Some((first_line, object))
    })
}

/// A value as the cell of a table. A list is its items with spaces between them.
pub fn cell(value: &RawValue) -> Cow<'_, str> {
    let text = value.get();
    let string = |text| {
        serde_json::from_str::<String>(text).map_or(Cow::from(text), |s| s.trim().to_owned().into())
    };
    match serde_json::from_str::<Vec<&RawValue>>(if text.starts_with('[') { text } else { "" }) {
        Ok(items) => items
            .iter()
            .map(|item| string(item.get()))
            .collect::<Vec<_>>()
            .join(" ")
            .into(),
        Err(_) if text == "null" => "".into(),
        Err(_) if text.starts_with('"') => string(text),
        Err(_) => text.into(),
    }
}

/// The error without its position, which counts from the start of the object.
pub fn cause(error: &serde_json::Error) -> String {
    let cause = error.to_string();
    format!(
        "not a JSON object: {}",
        cause.split(" at line ").next().unwrap_or(&cause)
    )
}

/// The line and the cause, if the text opens like JSON and its first object is not.
pub fn broken_start(text: &str) -> Option<(u64, String)> {
    let (line, object) = objects(text).next().filter(|_| is_json(text))?;
    Some((line, cause(&object.err().filter(|error| !error.is_eof())?)))
}
