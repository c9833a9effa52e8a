//! Draws an experiment as SVG: bars by group, or for an open loop a curve for each series.

use std::fmt::Write;

use crate::plan::{Experiment, Metric, R, RATE, TAIL};
use crate::results::{Row, Table, median};

const WIDTH: f64 = 760.0;
const HEIGHT: f64 = 360.0;
// The edges of the plot.
const LEFT: f64 = 64.0;
const RIGHT: f64 = WIDTH - 24.0;
const TOP: f64 = 92.0;
const BOTTOM: f64 = HEIGHT - 44.0;
const BAR_WIDTH_MAX: f64 = 64.0;
/// Okabe and Ito's colours, which the colour-blind can tell apart.
const COLOURS: [&str; 4] = ["#0072b2", "#e69f00", "#009e73", "#cc79a7"];
const FAINT: &str = "#e2e2e2";

struct Canvas(String);

impl Canvas {
    fn text(&mut self, (x, y): (f64, f64), anchor: &str, size: u8, text: &str) {
        let text = text.replace('&', "&amp;").replace('<', "&lt;");
        let place = format!(r#"x="{x:.1}" y="{y:.1}" text-anchor="{anchor}""#);
        let _ = writeln!(self.0, r#"<text {place} font-size="{size}">{text}</text>"#);
    }

    fn line(&mut self, points: &[(f64, f64)], colour: &str, width: u8) {
        let points: Vec<_> = points.iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
        let style = format!(r#"fill="none" stroke="{colour}" stroke-width="{width}""#);
        let _ = writeln!(self.0, r#"<polyline points="{}" {style}/>"#, points.join(" "));
    }

    fn block(&mut self, (x, y): (f64, f64), (width, height): (f64, f64), colour: &str) {
        let size = format!(r#"width="{width:.1}" height="{height:.1}""#);
        let _ = writeln!(self.0, r#"<rect x="{x:.1}" y="{y:.1}" {size} fill="{colour}"/>"#);
    }

    fn level(&mut self, y: f64, label: &str, colour: &str) {
        self.line(&[(LEFT, y), (RIGHT, y)], colour, 1);
        self.text((LEFT - 8.0, y + 4.0), "end", 12, label);
    }
}

pub fn draw(experiment: &Experiment, table: &Table) -> String {
    let rows: Vec<_> = table.rows.iter().filter(|row| row.series != R).collect();
    let (series, base) = (distinct(&rows, |row| &row.series), table.row(R, R));
    let mut canvas = Canvas(format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{WIDTH}\" height=\"{HEIGHT}\" \
         viewBox=\"0 0 {WIDTH} {HEIGHT}\" font-family=\"sans-serif\" fill=\"#222\">\n"
    ));
    canvas.block((0.0, 0.0), (WIDTH, HEIGHT), "#fff");
    canvas.text((16.0, 26.0), "start", 17, experiment.title);
    let in_r = "multiples of R, the GET rate of one Redis under redis-benchmark";
    let unit = if base.is_some() { in_r } else { experiment.metric.unit };
    canvas.text((16.0, 46.0), "start", 12, &format!("{unit}; no TEE hardware"));
    let mut x = LEFT;
    for name in series.iter().filter(|_| series.len() > 1) {
        canvas.block((x, 60.0), (12.0, 12.0), colour(name, &series));
        canvas.text((x + 17.0, 71.0), "start", 13, name);
        x += 40.0 + 7.5 * name.len() as f64;
    }
    if experiment.metric.key == TAIL.key {
        curves(&mut canvas, &rows, &series);
    } else {
        bars(&mut canvas, &rows, &series, experiment.metric, base);
    }
    canvas.0 + "</svg>\n"
}

fn bars(canvas: &mut Canvas, rows: &[&Row], series: &[&str], metric: Metric, base: Option<&Row>) {
    let value = |row: &Row| match base {
        Some(base) => row.ratio(base, metric),
        None => median(row.figures(metric)),
    };
    let highest = rows.iter().filter_map(|row| value(row)).fold(0.01, f64::max);
    let decade = 10f64.powf((highest / 5.0).log10().floor());
    let steps = [1.0, 2.0, 5.0, 10.0].map(|factor| factor * decade);
    let step = steps.into_iter().find(|step| highest <= 5.0 * step).unwrap_or(highest);
    let levels = (highest / step).ceil();
    let y = |value: f64| BOTTOM - (BOTTOM - TOP) * value / (levels * step);
    for level in (0..=levels as u8).map(|level| f64::from(level) * step) {
        canvas.level(y(level), &short(level), if level == 0.0 { "#888" } else { FAINT });
    }
    let groups = distinct(rows, |row| &row.group);
    let room = (RIGHT - LEFT) / groups.len() as f64;
    let width = BAR_WIDTH_MAX.min(0.88 * room / series.len() as f64);
    for (index, group) in groups.iter().enumerate() {
        let middle = LEFT + room * (index as f64 + 0.5);
        canvas.text((middle, BOTTOM + 22.0), "middle", 13, group);
        let members: Vec<_> = rows.iter().filter(|row| row.group == *group).collect();
        for (place, row) in members.iter().enumerate() {
            let Some(value) = value(row) else { continue };
            let x = middle + width * (place as f64 - members.len() as f64 / 2.0);
            let size = (width - 2.0, BOTTOM - y(value));
            canvas.block((x + 1.0, y(value)), size, colour(&row.series, series));
            let type_size = if width < 40.0 { 9 } else { 12 };
            canvas.text((x + width / 2.0, y(value) - 4.0), "middle", type_size, &short(value));
        }
    }
}

/// Latency over the rate that was reached, both on logarithmic scales.
fn curves(canvas: &mut Canvas, rows: &[&Row], series: &[&str]) {
    let figure = |row: &Row, metric| median(row.figures(metric)).unwrap_or(1.0).max(1.0).log10();
    let decades = |metric| {
        let figures = || rows.iter().map(move |row| figure(row, metric));
        let lowest = figures().fold(f64::MAX, f64::min).floor();
        (lowest, figures().fold(lowest + 1.0, f64::max).ceil())
    };
    let ((slowest, fastest), (soonest, latest)) = (decades(RATE), decades(TAIL));
    let x = |rate: f64| LEFT + (RIGHT - LEFT) * (rate - slowest) / (fastest - slowest);
    let y = |time: f64| BOTTOM - (BOTTOM - TOP) * (time - soonest) / (latest - soonest);
    for decade in soonest as i32..=latest as i32 {
        canvas.level(y(decade.into()), &short(10f64.powi(decade)), FAINT);
    }
    for decade in slowest as i32..=fastest as i32 {
        let x = x(decade.into());
        canvas.line(&[(x, TOP), (x, BOTTOM)], FAINT, 1);
        canvas.text((x, BOTTOM + 16.0), "middle", 12, &short(10f64.powi(decade)));
    }
    canvas.text(((LEFT + RIGHT) / 2.0, BOTTOM + 34.0), "middle", 13, RATE.unit);
    for name in series {
        let own = rows.iter().filter(|row| row.series == *name);
        let points: Vec<_> = own.map(|row| (x(figure(row, RATE)), y(figure(row, TAIL)))).collect();
        canvas.line(&points, colour(name, series), 2);
        for (x, y) in points {
            canvas.block((x - 3.0, y - 3.0), (6.0, 6.0), colour(name, series));
        }
    }
}

fn distinct<'a>(rows: &[&'a Row], label: impl Fn(&'a Row) -> &'a String) -> Vec<&'a str> {
    let mut labels = Vec::new();
    for label in rows.iter().map(|row| label(row).as_str()) {
        if !labels.contains(&label) {
            labels.push(label);
        }
    }
    labels
}

/// Peers are grey.
fn colour(name: &str, series: &[&str]) -> &'static str {
    match name {
        "one Redis" => "#a8a8a8",
        "etcd" => "#444",
        _ => COLOURS[series.iter().take_while(|other| **other != name).count() % COLOURS.len()],
    }
}

/// A number in at most three digits.
fn short(value: f64) -> String {
    let (value, suffix) = match value {
        999_500.0.. => (value / 1e6, "M"),
        999.5.. => (value / 1e3, "k"),
        _ => (value, ""),
    };
    let places = usize::from(value < 100.0) + usize::from(value < 10.0);
    let rounded: f64 = format!("{value:.places$}").parse().expect("it is a number");
    format!("{rounded}{suffix}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_shortened_to_three_digits() {
        let texts = [0.0, 0.016, 2.5, 38.44, 999.7, 812_345.0, 1_204_000.0].map(short);
        assert_eq!(texts, ["0", "0.02", "2.5", "38.4", "1k", "812k", "1.2M"]);
    }
}
