//! Lines and points with error bars, as SVG.

use super::axis::{Axis, Scale};
use super::escape;

const WIDTH: f64 = 560.0;
const LEFT: f64 = 80.0;
const RIGHT: f64 = WIDTH - 32.0;
const TOP: f64 = 44.0;
const BOTTOM: f64 = 280.0;
const LEGEND_TOP: f64 = BOTTOM + 64.0;
const LEGEND_ROW: f64 = 18.0;
/// Told apart with any common kind of colour blindness.
pub(super) const COLOURS: [&str; 5] = ["#0b6bbf", "#d55e00", "#00875f", "#b0559a", "#6b7280"];

#[derive(Clone, Debug)]
pub(crate) struct Chart {
    pub(crate) title: String,
    pub(crate) x: Axis,
    pub(crate) y: Axis,
    pub(crate) series: Vec<Series>,
}

#[derive(Clone, Debug)]
pub(crate) struct Series {
    /// What is plotted, and where the figures came from.
    pub(crate) name: String,
    pub(crate) source: &'static str,
    pub(crate) mark: Mark,
    /// Series about the same thing share a colour, and a row of the legend.
    pub(crate) colour: usize,
    pub(crate) points: Vec<Dot>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Mark {
    Line,
    DashedLine,
    Dots,
    Rings,
    /// For figures that cannot be relied on.
    Crosses,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Dot {
    pub(crate) x: f64,
    pub(crate) y: f64,
    /// How far the error bar reaches below it, and above.
    pub(crate) error: [f64; 2],
}

/// A chart's scales, from values to pixels.
struct Canvas {
    x: Scale,
    y: Scale,
}

impl Canvas {
    fn x(&self, value: f64) -> f64 {
        LEFT + (RIGHT - LEFT) * self.x.share(value)
    }

    fn y(&self, value: f64) -> f64 {
        BOTTOM - (BOTTOM - TOP) * self.y.share(value)
    }
}

impl Chart {
    /// `attributes` go into the opening tag as they are.
    pub(super) fn to_svg(&self, attributes: &str) -> String {
        let dots = self.series.iter().flat_map(|series| &series.points);
        let canvas = Canvas {
            x: self.x.fit(dots.clone().map(|dot| dot.x)),
            y: self.y.fit(dots.map(|dot| dot.y + dot.error[1])),
        };
        let (legend, rows) = self.legend();
        let height = LEGEND_TOP + LEGEND_ROW * rows as f64;
        let mut svg = frame(attributes, WIDTH, height, &self.title);
        svg += &self.grid(&canvas);
        svg.extend(self.series.iter().map(|series| self.plot(series, &canvas)));
        svg + &legend + "</svg>\n"
    }

    fn grid(&self, canvas: &Canvas) -> String {
        let (mut lines, mut labels) = (String::new(), String::new());
        for &tick in &canvas.x.ticks {
            let x = canvas.x(tick);
            lines += &format!("M{x:.1} {TOP}V{BOTTOM}");
            labels += &text(x, BOTTOM + 18.0, "middle", &self.x.label(tick));
        }
        for &tick in &canvas.y.ticks {
            let y = canvas.y(tick);
            lines += &format!("M{LEFT} {y:.1}H{RIGHT}");
            labels += &text(LEFT - 8.0, y + 4.0, "end", &self.y.label(tick));
        }
        let x_title = text(LEFT.midpoint(RIGHT), BOTTOM + 38.0, "middle", &self.x.title);
        let y_title = text(-TOP.midpoint(BOTTOM), 18.0, "middle", &self.y.title);
        format!(
            "<path d=\"{lines}\" stroke=\"#e3e6eb\"/>\n{labels}{x_title}\
             <g transform=\"rotate(-90)\">{y_title}</g>\n"
        )
    }

    fn plot(&self, series: &Series, canvas: &Canvas) -> String {
        let place = |dot: &Dot| (canvas.x(dot.x), canvas.y(dot.y));
        if series.is_line() {
            return series.line(series.points.iter().map(place));
        }
        let draw = |dot: &Dot| {
            let (x, y) = place(dot);
            let (top, bottom) = (
                canvas.y(dot.y + dot.error[1]),
                canvas.y(dot.y - dot.error[0]),
            );
            let bar = (dot.error != [0.0; 2]).then(|| {
                format!(
                    "<path d=\"M{x:.1} {top:.1}m-4 0h8m-4 0V{bottom:.1}m-4 0h8\" stroke=\"{}\" \
                     fill=\"none\"/>",
                    series.colour()
                )
            });
            let (at, value) = (self.x.label(dot.x), self.y.label(dot.y));
            let tip = escape(&format!(
                "{}, {}: {value} at {at}",
                series.name, series.source
            ));
            let (bar, dot) = (bar.unwrap_or_default(), series.dot(x, y));
            format!("<g><title>{tip}</title>{bar}{dot}</g>\n")
        };
        series.points.iter().map(draw).collect()
    }

    /// The legend, and the number of its rows.
    fn legend(&self) -> (String, usize) {
        const NAMES_END: f64 = 150.0;
        const COLUMN: f64 = 100.0;
        let rows: Vec<_> = self.series.chunk_by(|a, b| a.colour == b.colour).collect();
        let mut legend = String::new();
        for (row, group) in rows.iter().enumerate() {
            let y = LEGEND_TOP + LEGEND_ROW * row as f64;
            legend += &text(NAMES_END - 12.0, y, "end", &group[0].name);
            for (column, series) in group.iter().enumerate() {
                let x = NAMES_END + COLUMN * column as f64;
                legend += &if series.is_line() {
                    series.line([(x, y - 4.0), (x + 20.0, y - 4.0)].into_iter())
                } else {
                    series.dot(x + 10.0, y - 4.0)
                };
                legend += &text(x + 26.0, y, "start", series.source);
            }
        }
        (legend, rows.len())
    }
}

impl Axis {
    pub(super) fn label(&self, value: f64) -> String {
        if value == 0.0 {
            return "0".to_owned();
        }
        self.kind.format(value)
    }
}

impl Series {
    /// A line through one point would not show.
    fn is_line(&self) -> bool {
        matches!(self.mark, Mark::Line | Mark::DashedLine) && self.points.len() > 1
    }

    fn colour(&self) -> &'static str {
        COLOURS[self.colour % COLOURS.len()]
    }

    fn line(&self, points: impl Iterator<Item = (f64, f64)>) -> String {
        let points: Vec<_> = points.map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
        let stroke = match self.mark {
            Mark::DashedLine => "stroke-width=\"1.3\" stroke-dasharray=\"5 4\"",
            _ => "stroke-width=\"2\"",
        };
        let (points, colour) = (points.join(" "), self.colour());
        format!("<polyline points=\"{points}\" fill=\"none\" stroke=\"{colour}\" {stroke}/>\n")
    }

    fn dot(&self, x: f64, y: f64) -> String {
        let colour = self.colour();
        if self.mark == Mark::Crosses {
            return format!(
                "<path d=\"M{x:.1} {y:.1}m-4-4l8 8m0-8l-8 8\" stroke=\"{colour}\" stroke-width=\"1.5\"/>"
            );
        }
        let fill = if self.mark == Mark::Dots {
            colour
        } else {
            "#fff"
        };
        format!(
            "<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"3.5\" fill=\"{fill}\" stroke=\"{colour}\"/>"
        )
    }
}

/// The opening tag, the background and the title.
pub(super) fn frame(attributes: &str, width: f64, height: f64, title: &str) -> String {
    let title = escape(title);
    format!(
        "<svg{attributes} viewBox=\"0 0 {width} {height}\" width=\"{width}\" \
         height=\"{height}\" role=\"img\" aria-label=\"{title}\" \
         font-family=\"system-ui, sans-serif\" font-size=\"12\" fill=\"#3b4454\">\n\
         <rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n\
         <text x=\"16\" y=\"24\" font-size=\"14\" font-weight=\"600\">{title}</text>\n"
    )
}

pub(super) fn text(x: f64, y: f64, anchor: &str, words: &str) -> String {
    let words = escape(words);
    format!("<text x=\"{x:.1}\" y=\"{y:.1}\" text-anchor=\"{anchor}\">{words}</text>\n")
}
