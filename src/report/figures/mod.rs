//! The plots of a report. The page and `--plots` show the same ones.

pub mod analysis;
pub mod comparison;
pub mod prediction;
mod tasks;

use super::plot::{Bars, Chart, Heatmap, Plot};
use crate::Result;

pub struct Section {
    pub title: &'static str,
    pub figures: Vec<Figure>,
}

enum Drawing {
    Chart(Chart),
    Bars(Bars),
    Heatmap(Heatmap),
}

pub struct Figure {
    /// The name of its files.
    pub name: &'static str,
    pub caption: String,
    drawing: Drawing,
}

macro_rules! whichever {
    ($figure:expr, $method:ident) => {
        match &$figure.drawing {
            Drawing::Chart(plot) => plot.$method(),
            Drawing::Bars(plot) => plot.$method(),
            Drawing::Heatmap(plot) => plot.$method(),
        }
    };
}

impl Figure {
    fn new(name: &'static str, drawing: Drawing, caption: impl Into<String>) -> Self {
        Self {
            name,
            caption: caption.into(),
            drawing,
        }
    }

    pub fn title(&self) -> &str {
        whichever!(self, title)
    }

    pub fn to_svg(&self) -> Result<String> {
        whichever!(self, to_svg)
    }

    pub fn to_png(&self) -> Result<Vec<u8>> {
        whichever!(self, to_png)
    }
}
