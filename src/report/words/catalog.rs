//! The words for why an answer of `critpath model` may mislead.

use std::fmt::{Display, Formatter, Result};

use crate::catalog::result::Caveat;
use crate::wording::text::shorten;

/// The most letters of a key from the user's file.
const KEY_WIDTH: usize = 40;

impl Display for Caveat {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            Self::OfLibrary(warning) => f.write_str(warning),
            Self::CappedBySample => f.write_str(
                "the longest of so many tasks is capped by the sample's longest, \
                 so a long tail is understated; fit a law with `critpath model fit`",
            ),
            Self::NegativeResponseTime => f.write_str(
                "the think time exceeds a whole cycle, so the response time is negative; \
                 check gamma",
            ),
            Self::UnusedKey { model, key } => {
                write!(f, "{model} ignores \"{}\"", shorten(key, KEY_WIDTH))
            }
        }
    }
}
