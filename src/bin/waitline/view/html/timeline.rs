//! An episode as SVG: a row for each client, with its waits and its holds.

use waitline::lab::diagnosis::Episode;
use waitline::meter::Mode;
use waitline::model::MetricKind;

use super::axis::{Axis, Spacing};
use super::chart::{COLOURS, frame, text};

const WIDTH: f64 = 1120.0;
const LEFT: f64 = 96.0;
const RIGHT: f64 = WIDTH - 32.0;
const TOP: f64 = 44.0;
const ROW: f64 = 18.0;
/// So that a hold of a microsecond shows beside one of a millisecond.
const LEAST_WIDTH: f64 = 1.5;
const WAIT: &str = "#a9b1bd";
const STALL: &str = "#fbe3b5";

fn colour(mode: Mode) -> &'static str {
    match mode {
        Mode::Read => COLOURS[0],
        Mode::Upgradable => COLOURS[2],
        Mode::Upgrade => COLOURS[3],
        _ => COLOURS[1],
    }
}

fn bar([left, right]: [f64; 2], top: f64, height: f64, fill: &str) -> String {
    let width = (right - left).max(LEAST_WIDTH);
    format!(
        "<rect x=\"{left:.1}\" y=\"{top:.1}\" width=\"{width:.1}\" height=\"{height}\" fill=\"{fill}\"/>"
    )
}

/// `hold` gives the word for a hold in each mode.
pub(super) fn to_svg(episode: &Episode, title: &str, hold: impl Fn(Mode) -> String) -> String {
    let axis = Axis::new("time", MetricKind::Time, Spacing::Linear);
    let length = episode.length.max(1e-9);
    let x = |time: f64| LEFT + (RIGHT - LEFT) * time / length;
    let height = ROW * episode.rows.len() as f64;
    let bottom = TOP + height;

    let mut svg = frame("", WIDTH, bottom + 62.0, title);
    svg.extend((episode.stalls.iter()).map(|stall| bar(stall.map(x), TOP, height, STALL)));
    let ticks = axis.fit([length].into_iter()).ticks;
    for &tick in ticks.iter().filter(|&&tick| tick <= length) {
        svg += &format!(
            "<path d=\"M{:.1} {TOP}V{bottom}\" stroke=\"#e3e6eb\"/>",
            x(tick)
        );
        svg += &text(x(tick), bottom + 18.0, "middle", &axis.label(tick));
    }
    let mut key = vec![("wait".to_owned(), WAIT)];
    for (index, row) in episode.rows.iter().enumerate() {
        let top = TOP + ROW * index as f64;
        svg += &text(LEFT - 8.0, top + 13.0, "end", &row.client);
        for &(mode, [arrival, entered, left]) in &row.requests {
            let [waited, held] =
                [entered - arrival, left - entered].map(|time| MetricKind::Time.format(time));
            let wait =
                (entered > arrival).then(|| bar([arrival, entered].map(x), top + 7.0, 4.0, WAIT));
            svg += &format!(
                "<g><title>wait {waited}, {} {held}</title>{}{}</g>\n",
                hold(mode),
                wait.unwrap_or_default(),
                bar([entered, left].map(x), top + 3.0, 12.0, colour(mode)),
            );
            if key.iter().all(|it| it.1 != colour(mode)) {
                key.push((hold(mode), colour(mode)));
            }
        }
    }
    key.extend((!episode.stalls.is_empty()).then(|| ("stall of the machine".to_owned(), STALL)));
    for (index, (name, fill)) in key.iter().enumerate() {
        let left = LEFT + 150.0 * index as f64;
        svg += &bar([left, left + 20.0], bottom + 36.0, 10.0, fill);
        svg += &text(left + 26.0, bottom + 45.0, "start", name);
    }
    svg + "</svg>\n"
}

/// The words above an episode. It is the `worst`, or else the worst without a stall.
pub(super) fn title(episode: &Episode, is_worst: bool) -> String {
    let which = if is_worst { "" } else { " without a stall" };
    let [waited, start] = [episode.waited, episode.start].map(|time| MetricKind::Time.format(time));
    format!("the worst recorded episode{which}: {waited} of waiting, {start} after the first use")
}
