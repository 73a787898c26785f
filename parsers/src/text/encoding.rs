//! Turns the bytes of a text file into a string, whichever way an editor or a spreadsheet saved it.

use std::borrow::Cow;

use encoding_rs::{Encoding, WINDOWS_1252};

/// So much of a file's start is used to guess its code page.
pub const TELLING_BYTES: usize = 1 << 20;

/// The bytes of a code unit and whether they are big-endian, for UTF-16 and UTF-32.
pub fn wide_form(bytes: &[u8]) -> Option<(usize, bool)> {
    // Without a byte-order mark, the zero bytes of the first two letters tell.
    match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=255, 0, 0, 0, 1..=255, 0, 0, 0, ..] => Some((4, false)),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=255, 0, 0, 0, 1..=255, ..] => Some((4, true)),
        [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0, ..] => Some((2, false)),
        [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255, ..] => Some((2, true)),
        _ => None,
    }
}

/// UTF-8, with each byte that is not read as Windows-1252.
pub fn narrow(bytes: &[u8]) -> Cow<'_, str> {
    std::str::from_utf8(bytes)
        .map(Cow::from)
        .unwrap_or_else(|_| {
            bytes
                .utf8_chunks()
                .flat_map(|chunk| {
                    [
                        chunk.valid().into(),
                        WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0,
                    ]
                })
                .collect::<String>()
                .into()
        })
}

/// The likeliest code page of text that is not UTF-8. Lone accents and units say too little, and are taken for Western.
pub fn code_page(bytes: &[u8]) -> &'static Encoding {
    let start = &bytes[..bytes.len().min(TELLING_BYTES)];
    let invalid: usize = start.utf8_chunks().map(|chunk| chunk.invalid().len()).sum();
    let is_mostly_utf8 = 3 * invalid < start.iter().filter(|byte| !byte.is_ascii()).count();
    if is_mostly_utf8
        || start.contains(&0)
        || !start
            .windows(3)
            .any(|run| run.iter().all(|byte| !byte.is_ascii()))
    {
        return WINDOWS_1252;
    }
    let mut detector = chardetng::EncodingDetector::new(chardetng::Iso2022JpDetection::Deny);
    detector.feed(start, true);
    detector.guess(None, chardetng::Utf8Detection::Deny)
}

/// Text in a code page, or without one in UTF-8.
pub fn narrow_in<'a>(page: Option<&'static Encoding>, bytes: &'a [u8]) -> Cow<'a, str> {
    match page.filter(|&page| page != WINDOWS_1252) {
        Some(page) => page.decode_without_bom_handling(bytes).0,
        None => narrow(bytes),
    }
}

pub fn doubt_about(page: &'static Encoding) -> String {
    format!(
        "the file is not in UTF-8, and was read as {}; if names look wrong, save it as UTF-8",
        page.name()
    )
}

/// Drops byte-order marks.
pub fn trim_start(text: &mut String) {
    text.drain(..text.len() - text.trim_start_matches('\u{feff}').len());
}

/// DOS tools end a file with Ctrl-Z, and a killed job can leave a block of zeros.
pub fn trim_end(text: &mut String) {
    text.truncate(text.trim_end_matches(['\x1a', '\0']).len());
}

pub fn decode(bytes: Vec<u8>) -> String {
    decode_or_guess(bytes).0
}

/// The text, and a warning if its encoding is a guess.
pub fn decode_or_guess(bytes: Vec<u8>) -> (String, Option<String>) {
    let mut doubt = None;
    let mut text: String = match wide_form(&bytes) {
        None => String::from_utf8(bytes).unwrap_or_else(|error| {
            let page = code_page(error.as_bytes());
            doubt = Some(doubt_about(page));
            narrow_in(Some(page), error.as_bytes()).into_owned()
        }),
        Some((width, big_endian)) => {
            let push = |unit: u32, byte: &u8| unit << 8 | u32::from(*byte);
            let units = bytes.chunks_exact(width).map(|unit| {
                if big_endian {
                    unit.iter().fold(0, push)
                } else {
                    unit.iter().rev().fold(0, push)
                }
            });
            let known = |letter: Option<char>| letter.unwrap_or(char::REPLACEMENT_CHARACTER);
            match width {
                2 => char::decode_utf16(units.map(|unit| unit as u16))
                    .map(|c| known(c.ok()))
                    .collect(),
                _ => units.map(char::from_u32).map(known).collect(),
            }
        }
    };
    trim_start(&mut text);
    trim_end(&mut text);
    (text, doubt)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_code_page_is_guessed_with_a_warning() {
        let text = "число процессов;время работы\n1;10\n";
        let (read, doubt) = decode_or_guess(encoding_rs::WINDOWS_1251.encode(text).0.into_owned());
        assert!(read == text && doubt.unwrap().contains("windows-1251"));
    }

    #[test]
    fn every_encoding_gives_the_same_text() {
        let text = "time (µs) – 1";
        let wide =
            |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
        let marked = format!("\u{feff}{text}");
        for bytes in [
            marked.clone().into_bytes(),
            b"time (\xb5s) \x96 1".to_vec(),
            wide(&marked, u16::to_le_bytes),
            wide(text, u16::to_be_bytes),
            marked
                .chars()
                .flat_map(|letter| u32::from(letter).to_le_bytes())
                .collect(),
        ] {
            assert_eq!(decode(bytes), text);
        }
    }
}
