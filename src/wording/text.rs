//! Keeps text from a trace harmless and short in a terminal.

/// Spells out control and direction-changing characters, so that a name cannot act as an escape code.
pub fn printable(text: &str) -> String {
    let acts = |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if acts(c) { shown.extend(c.escape_default()) } else { shown.push(c) }
    }
    shown
}

/// Cuts the middle out of a long name: a C++ name or a path says the most at its end.
pub fn shorten(text: &str, width: usize) -> String {
    let length = text.chars().count();
    if length <= width {
        return text.to_owned();
    }
    let head = width / 4;
    let tail = width.saturating_sub(head + 1);
    text.chars().take(head).chain(['…']).chain(text.chars().skip(length - tail)).collect()
}

/// "at solve.c:88", or "before MPI_Send".
pub fn at_site(site: &str) -> String {
    format!("{}{}", if site.starts_with("before ") { "" } else { "at " }, shorten(site, 60))
}

/// A word as a POSIX shell must be given it.
pub fn shell_quoted(word: &str) -> String {
    let is_plain =
        !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || "-_=:./,+@%".contains(c));
    if is_plain { word.to_owned() } else { format!("'{}'", word.replace('\'', "'\\''")) }
}

pub fn capitalised(sentence: &str) -> String {
    let mut letters = sentence.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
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
}
