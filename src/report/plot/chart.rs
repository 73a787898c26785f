//! Lines, points, columns and bands over two labelled axes.

use plotters::prelude::*;

use super::axis::Axis;
use super::{
    Canvas, Drawn, MARGIN, PALETTE, Plot, TITLE_HEIGHT, WIDTH, fitted, six_digits, text_width,
};

const BODY_HEIGHT: i32 = 290;
const LEGEND_ROW: i32 = 19;
const TEXT: i32 = 13;

#[derive(Clone, Copy, PartialEq)]
pub enum Look {
    Line,
    /// The line to look at among several.
    Bold,
    /// A reference, such as a bound.
    Dashed,
    Points,
    /// The measurements among models.
    Measured,
    /// From 0 up to each point, this wide.
    Columns(f64),
    /// The points are its outline. It takes the colour of the next series.
    Band,
}

struct Series {
    name: String,
    points: Vec<(f64, f64)>,
    look: Look,
    colour: RGBColor,
}

/// A chart with labelled axes, and a legend below if it has several series.
#[derive(Default)]
pub struct Chart {
    title: String,
    labels: (String, String),
    logarithmic: (bool, bool),
    highest: Option<f64>,
    series: Vec<Series>,
}

impl Chart {
    pub fn new(title: &str, x_label: &str, y_label: &str) -> Self {
        let labels = (
            fitted(x_label, TEXT, 460),
            fitted(y_label, TEXT, BODY_HEIGHT - 20),
        );
        Self {
            title: title.to_owned(),
            labels,
            ..Self::default()
        }
    }

    /// Makes either axis logarithmic. Points at 0 or below on such an axis are left out.
    pub fn logarithmic(self, x: bool, y: bool) -> Self {
        Self {
            logarithmic: (x, y),
            ..self
        }
    }

    /// Ends the vertical axis here. Lines stop where they pass it.
    pub fn up_to(self, highest: f64) -> Self {
        Self {
            highest: Some(highest),
            ..self
        }
    }

    pub fn line(self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.with(Look::Line, name, points)
    }

    pub fn points(self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.with(Look::Points, name, points)
    }

    pub fn with(
        mut self,
        look: Look,
        name: &str,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        let in_family = |family: fn(Look) -> bool| {
            self.series
                .iter()
                .filter(|series| family(series.look))
                .count()
        };
        let colour = match look {
            Look::Measured => BLACK,
            Look::Dashed => [BLACK, RGBColor(140, 140, 140), PALETTE[4], PALETTE[3]]
                [in_family(|look| look == Look::Dashed) % 4],
            _ => {
                PALETTE[in_family(|look| {
                    !matches!(look, Look::Measured | Look::Dashed | Look::Band)
                }) % PALETTE.len()]
            }
        };
        let fits =
            |value: f64, logarithmic: bool| value.abs() < 1e300 && (value > 1e-300 || !logarithmic);
        let points = points
            .into_iter()
            .filter(|&(x, y)| fits(x, self.logarithmic.0) && fits(y, self.logarithmic.1));
        let points: Vec<_> = points.collect();
        let look = if points.len() == 1 && matches!(look, Look::Line | Look::Bold) {
            Look::Points
        } else {
            look
        };
        if !points.is_empty() {
            self.series.push(Series {
                name: fitted(name, TEXT, 480),
                points,
                look,
                colour,
            });
        }
        self
    }

    /// The place of each entry, from the legend's top left corner.
    fn legend(&self) -> Vec<(i32, i32)> {
        let (mut x, mut y) = (0, 0);
        let place = |series: &Series| {
            let width = 42 + text_width(&series.name, TEXT);
            if x > 0 && x + width > WIDTH as i32 - MARGIN {
                (x, y) = (0, y + LEGEND_ROW);
            }
            x += width;
            (x - width, y)
        };
        self.series
            .iter()
            .filter(|_| self.series.len() > 1)
            .map(place)
            .collect()
    }

    fn axes(&self) -> Option<(Axis, Axis)> {
        let xs = self.series.iter().flat_map(|series| {
            let half = if let Look::Columns(width) = series.look {
                width / 2.0
            } else {
                0.0
            };
            series
                .points
                .iter()
                .flat_map(move |(x, _)| [x - half, x + half])
        });
        let points = || self.series.iter().flat_map(|series| &series.points);
        let ys = points()
            .map(|point| point.1.min(self.highest.unwrap_or(f64::MAX)))
            .chain(self.highest);
        let mut x_axis = Axis::over(xs, self.logarithmic.0)?;
        x_axis.counts = points().all(|(x, _)| x.fract() == 0.0);
        Some((
            x_axis,
            Axis::over(
                ys.chain((!self.logarithmic.1).then_some(0.0)),
                self.logarithmic.1,
            )?,
        ))
    }

    /// The points, cut off where they pass the top.
    fn visible(&self, series: &Series) -> Vec<(f64, f64)> {
        let (top, points) = (self.highest.unwrap_or(f64::MAX), &series.points);
        let scale = |value: f64, logarithmic: bool| if logarithmic { value.ln() } else { value };
        let mut visible = Vec::new();
        for (index, &(x, y)) in points.iter().enumerate() {
            let is_joined = !matches!(
                series.look,
                Look::Points | Look::Measured | Look::Columns(_)
            );
            if let Some(&(from_x, from_y)) = points[..index]
                .last()
                .filter(|from| is_joined && (from.1 > top) != (y > top))
            {
                let [from_y, y, top_y] = [from_y, y, top].map(|y| scale(y, self.logarithmic.1));
                let share = (top_y - from_y) / (y - from_y);
                visible.push((
                    if self.logarithmic.0 {
                        from_x * (x / from_x).powf(share)
                    } else {
                        from_x + share * (x - from_x)
                    },
                    top,
                ));
            }
            visible.extend((y <= top).then_some((x, y)));
        }
        visible
    }
}

/// Draws a series whose points are in the canvas's pixels. `base` is where 0 lies, and `half` is half a column.
fn draw_series<B: DrawingBackend<ErrorType: 'static>>(
    canvas: &Canvas<B>,
    series: &Series,
    pixels: Vec<(i32, i32)>,
    base: i32,
    half: i32,
) -> Drawn {
    let (area, scale, colour) = (&canvas.area, canvas.scale, series.colour);
    let stroke = |width: i32| colour.stroke_width((width * scale) as u32);
    match series.look {
        Look::Line => area.draw(&PathElement::new(pixels, stroke(2)))?,
        Look::Bold => area.draw(&PathElement::new(pixels, stroke(4)))?,
        Look::Dashed => area.draw(&plotters::element::DashedPathElement::new(
            pixels,
            6 * scale,
            4 * scale,
            stroke(1),
        ))?,
        Look::Band => area.draw(&Polygon::new(pixels, colour.mix(0.2)))?,
        Look::Points | Look::Measured => {
            let radius = if pixels.len() > 30 { 2 } else { 4 };
            pixels
                .into_iter()
                .try_for_each(|at| area.draw(&Circle::new(at, radius * scale, colour.filled())))?;
        }
        Look::Columns(_) => {
            let column =
                |(x, y)| Rectangle::new([(x - half, y), (x + half.max(1), base)], colour.filled());
            pixels
                .into_iter()
                .filter(|&(_, y)| y != base)
                .try_for_each(|at| area.draw(&column(at)))?;
        }
    }
    Ok(())
}

impl Plot for Chart {
    fn title(&self) -> &str {
        &self.title
    }

    fn height(&self) -> u32 {
        (TITLE_HEIGHT
            + BODY_HEIGHT
            + MARGIN
            + self.legend().last().map_or(0, |(_, y)| y + LEGEND_ROW + 4)) as u32
    }

    fn draw<B: DrawingBackend<ErrorType: 'static>>(&self, canvas: &Canvas<B>) -> Drawn {
        let ((x_axis, y_axis), scale) = (
            self.axes().ok_or("there is no finite point to show")?,
            canvas.scale,
        );
        let widest = y_axis
            .ticks()
            .into_iter()
            .map(|tick| text_width(&six_digits(tick), TEXT))
            .max()
            .unwrap_or(0);
        let body = canvas.area.clone().shrink(
            canvas.at((0, TITLE_HEIGHT)),
            canvas.at((WIDTH as i32, BODY_HEIGHT)),
        );
        let mut chart = ChartBuilder::on(&body)
            .margin_top(6 * scale)
            .margin_left(MARGIN * scale)
            .margin_right(22 * scale)
            .x_label_area_size(44 * scale)
            .y_label_area_size((widest + 32) * scale)
            .build_cartesian_2d(x_axis, y_axis)?;
        chart
            .configure_mesh()
            .x_desc(&self.labels.0)
            .y_desc(&self.labels.1)
            .label_style(canvas.font(TEXT))
            .axis_style(BLACK.stroke_width(scale as u32))
            .set_all_tick_mark_size(4 * scale)
            .bold_line_style(BLACK.mix(0.12).stroke_width(scale as u32))
            .max_light_lines(0)
            .draw()?;
        let pixel = |point: (f64, f64)| chart.backend_coord(&point);
        for series in &self.series {
            let (x, _) = series.points[0];
            let (base, half) = match series.look {
                Look::Columns(width) => (
                    pixel((x, 0.0)).1,
                    (pixel((x + 0.45 * width, 0.0)).0 - pixel((x, 0.0)).0).min(40 * scale),
                ),
                _ => (0, 0),
            };
            draw_series(
                canvas,
                series,
                self.visible(series).into_iter().map(pixel).collect(),
                base,
                half,
            )?;
        }
        for (series, (x, y)) in self.series.iter().zip(self.legend()) {
            let (x, y) = (x + MARGIN, y + TITLE_HEIGHT + BODY_HEIGHT + 14);
            let sample: &[(i32, i32)] = match series.look {
                Look::Line | Look::Bold | Look::Dashed => &[(x, y), (x + 24, y)],
                Look::Points | Look::Measured => &[(x + 12, y)],
                Look::Columns(_) => &[(x + 12, y - 6)],
                Look::Band => &[(x, y - 6), (x + 24, y - 6), (x + 24, y + 6), (x, y + 6)],
            };
            draw_series(
                canvas,
                series,
                sample.iter().map(|&at| canvas.at(at)).collect(),
                (y + 6) * scale,
                8 * scale,
            )?;
            canvas.text(&series.name, (x + 29, y - 6), TEXT)?;
        }
        Ok(())
    }
}
