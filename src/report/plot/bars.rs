//! Horizontal bars, each under its name, so that long names have the whole width.

use plotters::prelude::*;

use super::axis::Axis;
use super::{
    Canvas, Drawn, MARGIN, PALETTE, Plot, TITLE_HEIGHT, WIDTH, fitted, six_digits, text_width,
};

const ROW: i32 = 34;
const AXIS_HEIGHT: i32 = 46;
const INDENT: i32 = 16;
const TEXT: i32 = 13;

struct Bar {
    name: String,
    value: f64,
    shown_value: String,
    depth: i32,
    is_secondary: bool,
}

pub struct Bars {
    title: String,
    axis_label: String,
    bars: Vec<Bar>,
}

impl Bars {
    pub fn new(title: &str, axis_label: &str) -> Self {
        Self {
            title: title.to_owned(),
            axis_label: axis_label.to_owned(),
            bars: Vec::new(),
        }
    }

    /// A secondary bar has another colour. `depth` indents the name, for a tree.
    pub fn add(
        &mut self,
        name: &str,
        value: f64,
        shown_value: String,
        depth: i32,
        is_secondary: bool,
    ) {
        let name = fitted(
            name,
            TEXT,
            WIDTH as i32 - 44 - depth * INDENT - text_width(&shown_value, TEXT),
        );
        self.bars.push(Bar {
            name,
            value,
            shown_value,
            depth,
            is_secondary,
        });
    }
}

impl Plot for Bars {
    fn title(&self) -> &str {
        &self.title
    }

    fn height(&self) -> u32 {
        (TITLE_HEIGHT + 4 + ROW * self.bars.len() as i32 + AXIS_HEIGHT) as u32
    }

    fn draw<B: DrawingBackend<ErrorType: 'static>>(&self, canvas: &Canvas<B>) -> Drawn {
        let values = self
            .bars
            .iter()
            .map(|bar| bar.value)
            .filter(|value| value.is_finite());
        let axis = Axis::over(values.chain([0.0]), false).ok_or("there is no value to show")?;
        let (left, right) = (MARGIN + 4, WIDTH as i32 - 20);
        let x = |value: f64| axis.map(&value, (left, right));
        let mut y = TITLE_HEIGHT + 4;
        for bar in &self.bars {
            canvas.text(
                &format!("{}: {}", bar.name, bar.shown_value),
                (left + bar.depth * INDENT, y),
                TEXT,
            )?;
            let colour = PALETTE[if bar.is_secondary { 4 } else { 0 }];
            canvas.rectangle(
                (x(0.0), y + 16),
                (x(bar.value).max(x(0.0) + 1), y + 27),
                colour.filled(),
            )?;
            y += ROW;
        }
        canvas.rectangle((left, y), (right, y + 1), BLACK.filled())?;
        for tick in axis.ticks() {
            canvas.rectangle((x(tick), y), (x(tick) + 1, y + 5), BLACK.filled())?;
            canvas.text(
                &six_digits(tick),
                (
                    (x(tick) - text_width(&six_digits(tick), TEXT) / 2).max(0),
                    y + 9,
                ),
                TEXT,
            )?;
        }
        canvas.text(
            &self.axis_label,
            (
                (WIDTH as i32 - text_width(&self.axis_label, TEXT)) / 2,
                y + 27,
            ),
            TEXT,
        )
    }
}
