//! A text that can be read several times, of which only a window is in memory.

use std::ops::ControlFlow;
use std::path::Path;

use encoding_rs::Encoding;

use super::encoding;
use super::source::Source;
use crate::ReadError;

#[derive(Clone, Copy)]
pub enum Text<'a> {
    Whole(&'a str),
    File(&'a TextFile<'a>),
}

/// A part of a text, which ends with a line.
#[derive(Clone, Copy)]
pub struct Window<'a> {
    pub text: &'a str,
    pub is_last: bool,
}

/// Whether to stop, or else how many bytes of a window were used.
pub type Progress<T> = ControlFlow<T, usize>;

impl Text<'_> {
    /// Each window begins with what `visit` left of the one before. Returns what `visit` stopped
    /// with, if it did.
    pub fn scan<T>(
        self,
        mut visit: impl FnMut(Window) -> Result<Progress<T>, ReadError>,
    ) -> Result<Option<T>, ReadError> {
        let text = match self {
            Self::Whole(text) => text,
            Self::File(file) => match &file.wide_text {
                Some(text) => text,
                None => return file.scan(visit),
            },
        };
        let is_last = true;
        Ok(visit(Window { text, is_last })?.break_value())
    }
}

pub struct TextFile<'a> {
    path: &'a Path,
    /// In bytes. A program that is still running may add more, which no scan sees.
    length: u64,
    /// Unless it is UTF-8.
    code_page: Option<&'static Encoding>,
    /// UTF-16 and UTF-32 are rare, and held whole.
    wide_text: Option<String>,
    /// A warning, if the encoding is a guess.
    pub guess: Option<String>,
    /// The compressed data stopped short. The line in which it did is left out.
    pub is_cut: bool,
}

impl<'a> TextFile<'a> {
    /// Goes through the file once, since any byte may tell that it is damaged, or not in UTF-8.
    pub fn open(path: &'a Path) -> Result<Self, ReadError> {
        let mut lines = Source::open(path)?.into_lines(u64::MAX);
        let mut start = Vec::new();
        let mut length = 0;
        let mut is_utf8 = true;
        while let Some(piece) = lines.next_piece()? {
            let wanted = encoding::TELLING_BYTES - start.len();
            start.extend(&piece.bytes[..wanted.min(piece.bytes.len())]);
            length += piece.bytes.len() as u64;
            is_utf8 &= std::str::from_utf8(piece.bytes).is_ok();
        }
        let mut file = Self {
            path,
            length,
            code_page: None,
            wide_text: None,
            guess: None,
            is_cut: lines.is_cut(),
        };
        if encoding::wide_form(&start).is_some() {
            let mut text = Source::open(path)?.text()?;
            if file.is_cut {
                drop_unended_line(&mut text);
            }
            file.wide_text = Some(text);
        } else if !is_utf8 {
            file.code_page = Some(encoding::code_page(&start));
            file.guess = file.code_page.map(encoding::doubt_about);
        }
        Ok(file)
    }

    fn scan<T>(
        &self,
        mut visit: impl FnMut(Window) -> Result<Progress<T>, ReadError>,
    ) -> Result<Option<T>, ReadError> {
        let mut lines = Source::open(self.path)?.into_lines(self.length);
        let mut text = String::new();
        let mut is_first = true;
        let mut left = 0;
        while let Some(piece) = lines.next_piece()? {
            text.push_str(&encoding::narrow_in(self.code_page, piece.bytes));
            if std::mem::take(&mut is_first) {
                encoding::trim_start(&mut text);
            }
            let is_last = piece.is_last;
            if is_last {
                encoding::trim_end(&mut text);
            }
            if is_last && self.is_cut {
                drop_unended_line(&mut text);
            }
            // What was left is parsed again, so a long record must not be tried at every piece.
            if !is_last && text.len() < 2 * left {
                continue;
            }
            let window = Window {
                text: &text,
                is_last,
            };
            match visit(window)? {
                ControlFlow::Break(found) => return Ok(Some(found)),
                ControlFlow::Continue(used) => drop(text.drain(..used)),
            }
            left = text.len();
        }
        Ok(None)
    }
}

fn drop_unended_line(text: &mut String) {
    text.truncate(text.rfind(['\n', '\r']).map_or(0, |end| end + 1));
}
