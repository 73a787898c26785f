//! A square matrix of ranks, on a logarithmic colour scale.

use std::collections::BTreeMap;

use plotters::prelude::*;
use plotters::style::FontTransform;

use super::axis::Axis;
use super::{Canvas, Drawn, MARGIN, Plot, TITLE_HEIGHT, six_digits, text_width};

const SIDE: i32 = 300;
const MOST_CELLS: u32 = 64;
const TEXT: i32 = 13;

pub struct Heatmap {
    title: String,
    ranks: u32,
    ranks_per_cell: u32,
    cells: BTreeMap<(u32, u32), f64>,
    show: fn(f64) -> String,
}

/// From sand to deep blue, getting darker all the way, so that it also reads in grey.
fn colour(share: f64) -> RGBColor {
    let stops = [
        [238.0, 214.0, 130.0],
        [68.0, 170.0, 153.0],
        [40.0, 70.0, 170.0],
    ];
    let (from, to, share) = if share < 0.5 {
        (stops[0], stops[1], 2.0 * share)
    } else {
        (stops[1], stops[2], 2.0 * share - 1.0)
    };
    let [red, green, blue] =
        [0, 1, 2].map(|part| (from[part] + share * (to[part] - from[part])) as u8);
    RGBColor(red, green, blue)
}

impl Heatmap {
    /// `values` are (sender, receiver, value), each for `granularity` ranks. `show` puts a value in words.
    pub fn new(
        title: &str,
        ranks: u32,
        granularity: u32,
        values: impl Iterator<Item = (u32, u32, f64)>,
        show: fn(f64) -> String,
    ) -> Self {
        let (ranks_per_cell, mut cells) = (
            ranks.div_ceil(MOST_CELLS).next_multiple_of(granularity),
            BTreeMap::new(),
        );
        for (from, to, value) in values.filter(|(.., value)| *value > 0.0) {
            *cells
                .entry((from / ranks_per_cell, to / ranks_per_cell))
                .or_default() += value;
        }
        let title = if ranks_per_cell > 1 {
            format!("{title}, in blocks of {ranks_per_cell} ranks")
        } else {
            title.to_owned()
        };
        Self {
            title,
            ranks,
            ranks_per_cell,
            cells,
            show,
        }
    }
}

impl Plot for Heatmap {
    fn title(&self) -> &str {
        &self.title
    }

    fn height(&self) -> u32 {
        (TITLE_HEIGHT + SIDE + 56) as u32
    }

    fn draw<B: DrawingBackend<ErrorType: 'static>>(&self, canvas: &Canvas<B>) -> Drawn {
        let (left, top) = (
            MARGIN + 32 + text_width(&self.ranks.to_string(), TEXT),
            TITLE_HEIGHT + 6,
        );
        let offset = |rank: f64| {
            (rank.min(self.ranks.into()) / f64::from(self.ranks) * f64::from(SIDE)).round() as i32
        };
        let (least, most) = self
            .cells
            .values()
            .fold((f64::MAX, 0.0), |(least, most), &value| {
                (value.min(least), value.max(most))
            });
        // A scale of less than a decade would make a tiny difference look large.
        let least = if most > 1.01 * least {
            least.min(most / 10.0)
        } else {
            most
        };
        for (&(from, to), value) in &self.cells {
            let corner = |step: u32| {
                [to, from].map(|cell| offset(f64::from((cell + step) * self.ranks_per_cell)))
            };
            let ([x, y], [right, bottom]) = (corner(0), corner(1));
            let share = if most > least {
                (value / least).ln() / (most / least).ln()
            } else {
                1.0
            };
            canvas.rectangle(
                (left + x, top + y),
                (left + right, top + bottom),
                colour(share).filled(),
            )?;
        }
        canvas.rectangle(
            (left, top),
            (left + SIDE, top + SIDE),
            BLACK.stroke_width(canvas.scale as u32),
        )?;

        let mut axis =
            Axis::over([0.0, self.ranks.into()].into_iter(), false).ok_or("there are no ranks")?;
        axis.counts = true;
        for rank in axis
            .ticks()
            .into_iter()
            .filter(|&rank| rank < self.ranks.into())
        {
            let (text, middle) = (six_digits(rank), offset(rank + 0.5));
            canvas.text(
                &text,
                (left + middle - text_width(&text, TEXT) / 2, top + SIDE + 8),
                TEXT,
            )?;
            canvas.text(
                &text,
                (left - 6 - text_width(&text, TEXT), top + middle - 6),
                TEXT,
            )?;
        }
        canvas.text(
            "receiving rank",
            (
                left + (SIDE - text_width("receiving rank", TEXT)) / 2,
                top + SIDE + 28,
            ),
            TEXT,
        )?;
        let upright = canvas.font(TEXT).transform(FontTransform::Rotate270);
        canvas.area.draw_text(
            "sending rank",
            &upright,
            canvas.at((MARGIN, top + (SIDE + text_width("sending rank", TEXT)) / 2)),
        )?;

        let (key, steps) = (left + SIDE + 24, if most > least { 5 } else { 1 });
        for step in 0..steps {
            let (share, y) = (1.0 - f64::from(step) / 4.0, top + 24 * step);
            canvas.rectangle((key, y), (key + 20, y + 20), colour(share).filled())?;
            canvas.text(
                &(self.show)(least * (most / least).powf(share)),
                (key + 28, y + 4),
                TEXT,
            )?;
        }
        canvas.rectangle(
            (key, top + 24 * steps),
            (key + 20, top + 24 * steps + 20),
            BLACK.mix(0.4).stroke_width(canvas.scale as u32),
        )?;
        canvas.text("none", (key + 28, top + 24 * steps + 4), TEXT)
    }
}
