//! Keeps text from a trace harmless and short in a terminal.

use std::ops::Range;

/// Spells out control and direction-changing characters, so that a name cannot act as an escape code.
pub fn printable(text: &str) -> String {
    let acts =
        |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if acts(c) {
            shown.extend(c.escape_default())
        } else {
            shown.push(c)
        }
    }
    shown
}

/// Drops from the names in a text what says least: offsets in modules, template arguments, and then outer
/// namespaces. If that is not enough it cuts the middle out, since a path says the most at its end.
pub fn shorten(text: &str, width: usize) -> String {
    let mut text = text.to_owned();
    while text.chars().count() > width {
        let Some(part) = module_in(&text)
            .or_else(|| arguments_in(&text))
            .or_else(|| namespace_in(&text))
        else {
            break;
        };
        text.replace_range(part, "");
    }
    let length = text.chars().count();
    if length <= width {
        return text;
    }
    let head = width / 4;
    let tail = width.saturating_sub(head + 1);
    text.chars()
        .take(head)
        .chain(['…'])
        .chain(text.chars().skip(length - tail))
        .collect()
}

/// Such as " (libsolver.so+0x1a2b)".
fn module_in(text: &str) -> Option<Range<usize>> {
    text.match_indices(" (").find_map(|(start, _)| {
        let (inside, _) = text[start..].split_once(')')?;
        (inside.contains("+0x") || inside.contains(".so")).then(|| start..start + inside.len() + 1)
    })
}

fn arguments_in(text: &str) -> Option<Range<usize>> {
    let follows_name = |&(at, _): &(usize, _)| {
        text[..at].ends_with(char::is_alphanumeric) && !text[..at].ends_with("operator")
    };
    let (start, _) = text.match_indices('<').find(follows_name)?;
    let mut depth = 0;
    let closes = |character| {
        depth += i32::from(character == '<') - i32::from(character == '>');
        depth == 0
    };
    Some(start..start + text[start..].find(closes)? + 1)
}

/// The outermost of a name that has at least two, so that a method keeps its class.
fn namespace_in(text: &str) -> Option<Range<usize>> {
    let word = text
        .split(' ')
        .find(|word| word.matches("::").count() > 1)?;
    let start = text.find(word)?;
    Some(start..start + word.find("::")? + 2)
}

/// A word as a POSIX shell must be given it.
pub fn shell_quoted(word: &str) -> String {
    let is_plain = !word.is_empty()
        && word
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || "-_=:./,+@%".contains(c));
    if is_plain {
        word.to_owned()
    } else {
        format!("'{}'", word.replace('\'', "'\\''"))
    }
}

pub fn capitalised(sentence: &str) -> String {
    let mut letters = sentence.chars();
    letters
        .next()
        .into_iter()
        .flat_map(char::to_uppercase)
        .chain(letters)
        .collect()
}

/// Breaks a paragraph at spaces, with `first` before its first line and as much blank before the rest.
pub fn wrap(first: &str, paragraph: &str) -> String {
    const WIDTH: usize = 100;
    let indent = first.chars().count();
    let (mut wrapped, mut column) = (first.to_owned(), indent);
    for word in printable(paragraph).split(' ') {
        let length = word.chars().count();
        if column > indent && column + 1 + length > WIDTH {
            wrapped.push('\n');
            wrapped.push_str(&" ".repeat(indent));
            column = indent;
        } else if column > indent {
            wrapped.push(' ');
            column += 1;
        }
        wrapped.push_str(word);
        column += length;
    }
    wrapped + "\n"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escape_codes_are_spelled_out() {
        assert_eq!(printable("a\x1b[2Jb\n\u{9b}é"), "a\\u{1b}[2Jb\\n\\u{9b}é");
    }

    #[test]
    fn long_names_keep_both_ends() {
        assert_eq!(shorten("abcdefghij", 7), "a…fghij");
        assert_eq!(shorten("abc", 7), "abc");
    }

    #[test]
    fn long_names_first_lose_what_says_least() {
        let name = "in MD::Comm<MD::Cell<int>>::reverse (libmd.so+0x1a)";
        let shorter = [
            "in MD::Comm<MD::Cell<int>>::reverse",
            "in MD::Comm::reverse",
            "in Comm::reverse",
        ];
        assert_eq!([40, 30, 18].map(|width| shorten(name, width)), shorter);
    }
}
