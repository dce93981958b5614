//! The axes, colours and labels that all plots share.

use std::collections::HashSet;
use std::ops::Range;

use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use unicode_width::UnicodeWidthStr;

use crate::base::order::ends;
use crate::base::text::{shortened, without_knots};
use crate::base::{Result, error};

/// Narrow enough that the text can still be read on a phone.
const WIDTH: u32 = 440;
const HEIGHT: u32 = 320;
const FONT: (&str, u32) = ("sans-serif", 16);
/// Pixels of a line of text, and of a wide character in it.
const LINE: i32 = 14;
const CHARACTER: i32 = 8;
const ROW_HEIGHT: u32 = 24;
/// Longer names are cut beside a plot. The tables have them whole.
const NAME_CHARS: usize = 20;
/// Of points closer than this many pixels only one is drawn, which bounds the size of a plot.
const CELL: i32 = 4;
/// Rows of a plot with a row for each term or coefficient.
pub const MOST_ROWS: usize = 40;

pub const BLUE: RGBColor = RGBColor(0, 90, 160);
pub const ORANGE: RGBColor = RGBColor(204, 85, 0);
pub const GREY: RGBColor = RGBColor(150, 156, 163);
const INK: RGBColor = RGBColor(35, 39, 43);
const FAINT: RGBColor = RGBColor(232, 234, 237);

pub type Drawn = std::result::Result<(), DrawingAreaErrorKind<std::io::Error>>;

pub struct Axis {
    title: String,
    range: Range<f64>,
    /// Values are divided by this, since ticks cannot be placed at 1e-100.
    unit: f64,
    whole: bool,
}

impl Axis {
    /// An axis with room for the finite `values`.
    pub fn covering(title: &str, values: impl IntoIterator<Item = f64>) -> Self {
        let [low, high] = ends(values.into_iter().filter(|value| value.is_finite()));
        let (low, high) = if low <= high { (low, high) } else { (0.0, 1.0) };
        let size = low.abs().max(high.abs());
        let power = if !size.is_normal() || (1e-2..1e6).contains(&size) {
            0
        } else {
            size.log10().floor() as i32
        };
        let unit = 10f64.powi(power);
        let low = low / unit;
        let high = high / unit;
        let margin = if high - low > 1e-4 * size / unit && size.is_normal() {
            0.07 * (high - low)
        } else {
            (0.1 * size / unit).max(0.5)
        };
        let title = if power == 0 { title.to_owned() } else { format!("{title} (× 1e{power})") };
        Axis { title, range: low - margin..high + margin, unit, whole: false }
    }

    /// Makes room for a label under the lowest value.
    pub fn with_room_below(mut self) -> Self {
        self.range.start -= 0.06 * (self.range.end - self.range.start);
        self
    }

    /// Labels only whole numbers.
    pub fn whole(self) -> Self {
        Axis { whole: self.unit == 1.0, ..self }
    }

    fn label(&self, value: f64) -> String {
        if self.whole && (value - value.round()).abs() > 1e-6 {
            String::new()
        } else {
            ((value * 1e6).round() / 1e6 + 0.0).to_string()
        }
    }
}

pub struct Canvas<'a, 'b> {
    root: &'a DrawingArea<SVGBackend<'b>, Shift>,
    chart: ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>,
    units: (f64, f64),
    /// The boxes of all that is drawn, as left, top, right and bottom.
    taken: Vec<[i32; 4]>,
}

fn style(colour: &RGBColor, horizontal: HPos) -> TextStyle<'_> {
    FONT.into_font().color(colour).pos(Pos::new(horizontal, VPos::Center))
}

impl Canvas<'_, '_> {
    fn pixel(&self, (x, y): (f64, f64)) -> (i32, i32) {
        let within = |value: f64, range: Range<f64>| {
            if value.is_nan() { range.start } else { value.clamp(range.start, range.end) }
        };
        self.chart.backend_coord(&(
            within(x / self.units.0, self.chart.x_range()),
            within(y / self.units.1, self.chart.y_range()),
        ))
    }

    fn occupy(&mut self, (x, y): (i32, i32), reach: i32) {
        self.taken.push([x - reach, y - reach, x + reach, y + reach]);
    }

    pub fn points(
        &mut self,
        points: impl IntoIterator<Item = (f64, f64)>,
        radius: u32,
        style: ShapeStyle,
    ) -> Drawn {
        let mut cells = HashSet::new();
        for point in points {
            let (x, y) = self.pixel(point);
            if cells.insert((x / CELL, y / CELL)) {
                self.occupy((x, y), radius as i32 - 1);
                self.root.draw(&Circle::new((x, y), radius, style))?;
            }
        }
        Ok(())
    }

    pub fn line(
        &mut self,
        points: impl IntoIterator<Item = (f64, f64)>,
        colour: RGBColor,
        width: u32,
    ) -> Drawn {
        let pixels: Vec<(i32, i32)> = points.into_iter().map(|point| self.pixel(point)).collect();
        for &[(x, y), (to_x, to_y)] in pixels.array_windows() {
            let steps = 1 + (to_x - x).abs().max((to_y - y).abs()) / CELL;
            for k in 0..steps {
                self.occupy((x + (to_x - x) * k / steps, y + (to_y - y) * k / steps), 1);
            }
        }
        self.root.draw(&PathElement::new(pixels, colour.stroke_width(width)))
    }

    /// Shades between a lower and an upper line, each given at the same places.
    pub fn band(&mut self, spans: &[(f64, [f64; 2])], colour: RGBColor) -> Drawn {
        let lower = spans.iter().map(|&(x, ends)| (x, ends[0]));
        let upper = spans.iter().rev().map(|&(x, ends)| (x, ends[1]));
        let pixels: Vec<(i32, i32)> = lower.chain(upper).map(|point| self.pixel(point)).collect();
        self.root.draw(&Polygon::new(pixels, colour.mix(0.2).filled()))
    }

    /// Marks points, and labels each where there is room beside it.
    pub fn mark(&mut self, points: &[((f64, f64), String)], radius: u32) -> Drawn {
        let pixels: Vec<(i32, i32)> = points.iter().map(|point| self.pixel(point.0)).collect();
        let reach = radius as i32;
        for &pixel in pixels.iter() {
            self.occupy(pixel, reach);
        }
        pixels
            .iter()
            .try_for_each(|&pixel| self.root.draw(&Circle::new(pixel, radius, ORANGE.filled())))?;
        let (across, down) = self.chart.plotting_area().get_pixel_range();
        for ((x, y), (_, text)) in pixels.into_iter().zip(points) {
            let width = CHARACTER * text.width() as i32;
            let gap = reach + 3;
            let corners = [
                (x + gap, y - LINE / 2),
                (x - gap - width, y - LINE / 2),
                (x - width / 2, y - gap - LINE),
                (x - width / 2, y + gap),
                (x + gap, y - gap - LINE),
                (x + gap, y + gap),
                (x - gap - width, y - gap - LINE),
            ];
            let is_free = |a: &[i32; 4]| {
                a[0] >= across.start
                    && a[2] <= WIDTH as i32
                    && a[1] >= 0
                    && a[3] <= down.end
                    && self
                        .taken
                        .iter()
                        .all(|b| a[2] < b[0] || b[2] < a[0] || a[3] < b[1] || b[3] < a[1])
            };
            if let Some(place) = corners
                .map(|(left, top)| [left, top, left + width, top + LINE])
                .into_iter()
                .find(is_free)
            {
                self.root.draw_text(
                    text,
                    &style(&ORANGE, HPos::Center),
                    (place[0] + width / 2, place[1] + LINE / 2),
                )?;
                // A space on each side, or the labels 7 and 9 would read as 79.
                self.taken.push([place[0] - CHARACTER, place[1], place[2] + CHARACTER, place[3]]);
            }
        }
        Ok(())
    }
}

/// The vertical axis: numbers, or a named row at each of 0, −1, −2, …
pub enum Side<'a> {
    Numbers(Axis),
    Rows(&'a [String]),
}

/// An SVG image of the axes and whatever `draw` adds. It scales to its container.
pub fn plot(x: Axis, side: Side, draw: impl FnOnce(&mut Canvas) -> Drawn) -> Result<String> {
    let (y, names): (Axis, Vec<String>) = match side {
        Side::Numbers(axis) => (axis, Vec::new()),
        Side::Rows(names) => (
            Axis {
                title: String::new(),
                range: 0.4 - names.len().max(1) as f64..0.6,
                unit: 1.0,
                whole: true,
            },
            names.iter().map(|name| shortened(&without_knots(name), NAME_CHARS)).collect(),
        ),
    };
    let height =
        if y.title.is_empty() { 70 + ROW_HEIGHT * names.len().max(1) as u32 } else { HEIGHT };
    let left = names
        .iter()
        .map(|name| CHARACTER * name.width() as i32 + 12)
        .max()
        .unwrap_or(70)
        .min(WIDTH as i32 / 2);
    let mut svg = String::new();
    let paint = |root: DrawingArea<SVGBackend, Shift>| {
        root.fill(&WHITE)?;
        let mut chart = ChartBuilder::on(&root)
            .margin_top(10)
            .margin_right(22)
            .x_label_area_size(46)
            .y_label_area_size(left)
            .build_cartesian_2d(x.range.clone(), y.range.clone())?;
        let x_label = |value: &f64| x.label(*value);
        let y_label = |value: &f64| y.label(*value);
        let font = FONT.into_font().color(&INK);
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(&x.title)
            .y_desc(&y.title)
            .label_style(font.clone())
            .axis_desc_style(font)
            .max_light_lines(0)
            .bold_line_style(FAINT)
            .axis_style(GREY);
        let ticks = if x.whole && x.range.end < 20.0 { 12 } else { 6 };
        mesh.x_labels(ticks)
            .y_labels(if y.title.is_empty() { 0 } else { 7 })
            .x_label_formatter(&x_label)
            .y_label_formatter(&y_label)
            .draw()?;
        let mut canvas = Canvas { root: &root, chart, units: (x.unit, y.unit), taken: Vec::new() };
        for (row, name) in names.iter().enumerate() {
            root.draw_text(
                name,
                &style(&INK, HPos::Right),
                (left - 6, canvas.pixel((0.0, -(row as f64))).1),
            )?;
        }
        draw(&mut canvas).and_then(|()| root.present())
    };
    paint(SVGBackend::with_string(&mut svg, (WIDTH, height)).into_drawing_area())
        .map_err(|cause| error!(Io, "cannot draw a plot: {cause}"))?;
    Ok(svg)
}
