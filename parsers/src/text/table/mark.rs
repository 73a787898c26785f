//! Decides whether a table writes a decimal point or a decimal comma.

use crate::text::number::Mark;
use crate::text::quoted;

#[derive(Default)]
pub struct MarkEvidence {
    shown: Option<Mark>,
    /// The first cell such as `1,234`, with its mark and line.
    doubtful: Option<(Mark, u64, String)>,
    has_small_integers: bool,
}

impl MarkEvidence {
    pub fn add(&mut self, line: u64, cell: &str) {
        match Mark::shown_by(cell) {
            Some(Ok(mark)) => self.shown = self.shown.or(Some(mark)),
            Some(Err(mark)) => {
                _ = self
                    .doubtful
                    .get_or_insert_with(|| (mark, line, quoted(cell)))
            }
            None => {
                self.has_small_integers |= cell
                    .parse()
                    .is_ok_and(|value: u32| (1..1000).contains(&value))
            }
        }
    }

    pub fn is_settled(&self) -> bool {
        self.shown.is_some()
    }

    /// The mark, and a warning if it is a guess. An error comes with its line.
    pub fn mark(self, usual: Mark, advice: &str) -> Result<(Mark, Option<String>), (u64, String)> {
        let Some((mark, line, cell)) = self.doubtful.filter(|_| self.shown.is_none()) else {
            return Ok((self.shown.unwrap_or(Mark::Point), None));
        };
        let symbol = mark.symbol();
        if mark == usual {
            Ok((mark, None))
        } else if self.has_small_integers {
            Err((
                line,
                format!("the '{symbol}' in {cell} may mark decimals or thousands; {advice}"),
            ))
        } else {
            Ok((
                mark,
                Some(format!(
                    "the '{symbol}' in {cell} was read as a decimal mark; if it groups thousands, {advice}"
                )),
            ))
        }
    }
}
