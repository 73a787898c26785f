//! Rows from JSON Lines, or from one array of objects.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::ControlFlow::{self, Break, Continue};

use serde_json::value::RawValue;

use crate::ReadError;
use crate::text::stream::Text;

pub type Object<'a> = BTreeMap<String, &'a RawValue>;

/// `None` if the text holds nothing yet that tells.
pub fn is_json(text: &str) -> Option<bool> {
    after_filler(text).chars().next().map(|first| first == '{')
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

fn lines_in(text: &str) -> u64 {
    memchr::memchr_iter(b'\n', text.as_bytes()).count() as u64
}

struct Next<'a> {
    line: u64,
    object: serde_json::Result<Object<'a>>,
    /// With the filler before it. Nothing follows a broken object.
    length: usize,
}

/// The first object of a text that begins at `line`. Numbers stay text, so that no digit is lost.
fn next_object(text: &str, line: u64) -> Option<Next<'_>> {
    let start = after_filler(text);
    let filler = &text[..text.len() - start.len()];
    let mut stream = serde_json::Deserializer::from_str(start).into_iter();
    let object = stream.next()?;
    Some(Next {
        line: line + lines_in(filler),
        length: match object {
            Ok(_) => filler.len() + stream.byte_offset(),
            Err(_) => text.len(),
        },
        object,
    })
}

/// Visits each object with its line, until `visit` stops, as it must at one that is broken.
pub fn for_each_object<T>(
    text: Text,
    mut visit: impl FnMut(u64, serde_json::Result<Object>) -> Result<ControlFlow<T>, ReadError>,
) -> Result<Option<T>, ReadError> {
    let mut line = 1;
    text.scan(|window| {
        let mut rest = window.text;
        while let Some(next) = next_object(rest, line) {
            if !window.is_last && next.object.as_ref().is_err_and(|error| error.is_eof()) {
                break;
            }
            if let Break(found) = visit(next.line, next.object)? {
                return Ok(Break(found));
            }
            line += lines_in(&rest[..next.length]);
            rest = &rest[next.length..];
        }
        Ok(Continue(window.text.len() - rest.len()))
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
    let first = next_object(text, 1).filter(|_| is_json(text) == Some(true))?;
    let error = first.object.err().filter(|error| !error.is_eof())?;
    Some((first.line, cause(&error)))
}
