//! Static plots, as SVG and PNG. The one font is built in, so none need be installed.

mod axis;
mod bars;
mod chart;
mod heatmap;

use plotters::coord::Shift;
use plotters::prelude::*;

pub use self::bars::Bars;
pub use self::chart::{Chart, Look};
pub use self::heatmap::Heatmap;
use crate::wording::text::{printable, shorten};
use crate::{Error, Result};

/// Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
const PALETTE: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];
const FONT: &str = "sans-serif";
const WIDTH: u32 = 560;
const MARGIN: i32 = 8;
const TITLE_HEIGHT: i32 = 32;

/// Pixels of a PNG for each unit of a plot: 300 dots an inch at a width of 14 cm.
const PNG_SCALE: u32 = 3;

/// Six significant digits at most, with an exponent only where the plain form would be long.
pub fn six_digits(value: f64) -> String {
    let rounded: f64 = format!("{value:.5e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e7).contains(&rounded.abs()) {
        format!("{}", rounded + 0.0)
    } else {
        format!("{rounded:e}")
    }
}

type Drawn = std::result::Result<(), Box<dyn std::error::Error>>;

/// A drawing area in a plot's own units.
pub struct Canvas<B: DrawingBackend> {
    area: DrawingArea<B, Shift>,
    scale: i32,
}

impl<B: DrawingBackend<ErrorType: 'static>> Canvas<B> {
    fn font(&self, size: i32) -> TextStyle<'static> {
        // SVG gets its sizes divided by this, and a bitmap by about that.
        let correction = if self.scale == 1 { 1.24 } else { 1.16 };
        (FONT, f64::from(size * self.scale) * correction)
            .into_font()
            .color(&BLACK)
    }

    fn at(&self, (x, y): (i32, i32)) -> (i32, i32) {
        (x * self.scale, y * self.scale)
    }

    /// `at` is the top left corner.
    fn text(&self, text: &str, at: (i32, i32), size: i32) -> Drawn {
        Ok(self.area.draw_text(text, &self.font(size), self.at(at))?)
    }

    fn rectangle(&self, from: (i32, i32), to: (i32, i32), style: ShapeStyle) -> Drawn {
        Ok(self
            .area
            .draw(&Rectangle::new([self.at(from), self.at(to)], style))?)
    }
}

fn register_font() {
    static REGISTERED: std::sync::Once = std::sync::Once::new();
    REGISTERED.call_once(|| {
        drop(plotters::style::register_font(
            FONT,
            FontStyle::Normal,
            dejavu::sans::regular(),
        ))
    });
}

/// The width of text in the built-in font, which is as wide as any that a viewer is likely to use.
fn text_width(text: &str, size: i32) -> i32 {
    register_font();
    (FONT, f64::from(size) * 1.17)
        .into_font()
        .box_size(text)
        .map_or(0, |(width, _)| width as i32)
}

/// Printable, and cut in the middle until it fits.
fn fitted(text: &str, size: i32, width: i32) -> String {
    let text = printable(&shorten(text, 120));
    let shorter = (1..=text.chars().count())
        .rev()
        .map(|length| shorten(&text, length));
    shorter
        .into_iter()
        .find(|text| text_width(text, size) <= width)
        .unwrap_or_default()
}

pub trait Plot {
    fn title(&self) -> &str;

    /// With the title.
    fn height(&self) -> u32;

    fn draw<B: DrawingBackend<ErrorType: 'static>>(&self, canvas: &Canvas<B>) -> Drawn;

    fn to_svg(&self) -> Result<String> {
        let mut svg = String::new();
        render(
            self,
            SVGBackend::with_string(&mut svg, (WIDTH, self.height())),
            1,
        )?;
        Ok(svg)
    }

    fn to_png(&self) -> Result<Vec<u8>> {
        let (width, height) = (WIDTH * PNG_SCALE, self.height() * PNG_SCALE);
        let (mut pixels, mut file) = (vec![0; 3 * width as usize * height as usize], Vec::new());
        render(
            self,
            BitMapBackend::with_buffer(&mut pixels, (width, height)),
            PNG_SCALE as i32,
        )?;
        let mut encoder = png::Encoder::new(&mut file, width, height);
        encoder.set_color(png::ColorType::Rgb);
        encoder
            .write_header()
            .and_then(|mut writer| writer.write_image_data(&pixels))
            .map_err(cannot_plot)?;
        Ok(file)
    }
}

fn cannot_plot(cause: impl std::fmt::Display) -> Error {
    Error::Input(format!("cannot plot: {cause}"))
}

fn render<B: DrawingBackend<ErrorType: 'static>>(
    plot: &(impl Plot + ?Sized),
    backend: B,
    scale: i32,
) -> Result<()> {
    let canvas = Canvas {
        area: backend.into_drawing_area(),
        scale,
    };
    let draw = || -> Drawn {
        canvas.area.fill(&WHITE)?;
        canvas.text(
            &fitted(plot.title(), 16, WIDTH as i32 - 2 * MARGIN),
            (MARGIN, MARGIN),
            16,
        )?;
        plot.draw(&canvas)?;
        Ok(canvas.area.present()?)
    };
    draw().map_err(cannot_plot)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_text_and_unusable_points_are_left_out() {
        let points = [(1.0, 2.0), (0.0, 1.0), (2.0, f64::NAN), (1000.0, 3.0)];
        let chart = Chart::new("<script>", "ranks", "speedup").logarithmic(true, false);
        let svg = chart
            .line("model", points)
            .points("measured", points)
            .to_svg()
            .unwrap();
        assert!(svg.contains("&lt;script&gt;") && svg.contains("speedup") && !svg.contains("NaN"));
        assert_eq!(
            svg.matches("<circle").count(),
            3,
            "two points and the legend's"
        );
        assert!(Chart::new("", "", "").to_svg().is_err());
    }

    #[test]
    fn a_long_name_is_cut_to_fit() {
        let cut = fitted(&"W".repeat(500), 13, 300);
        assert!(cut.contains('…') && (270..=300).contains(&text_width(&cut, 13)));
    }
}
