//! Holds the results against the project's targets.

use std::fmt::Write;
use std::ops::RangeInclusive;

use recipe_protocols::NAMES as PROTOCOLS;

use crate::plan::{MEDIAN, Metric, PROCESSOR, R, RATE, TAIL};
use crate::results::{Results, Row, median};

/// A series and a group.
type Place<'a> = [&'a str; 2];

fn at_least(bound: f64) -> RangeInclusive<f64> {
    bound..=f64::INFINITY
}

fn at_most(bound: f64) -> RangeInclusive<f64> {
    0.0..=bound
}

struct Report<'a> {
    results: &'a Results,
    text: String,
}

impl<'a> Report<'a> {
    fn row(&self, table: &str, [series, group]: Place<'_>) -> Option<&'a Row> {
        self.results.tables.iter().find(|it| it.name == table)?.row(series, group)
    }

    fn ratio(&self, table: &str, own: Place<'_>, base: Place<'_>, metric: Metric) -> Option<f64> {
        self.row(table, own)?.ratio(self.row(table, base)?, metric)
    }

    /// Leaves out a target whose experiment did not run.
    fn judge(&mut self, what: &str, figure: Option<f64>, target: RangeInclusive<f64>) {
        let Some(figure) = figure else { return };
        let verdict = if target.contains(&figure) { "met" } else { "MISSED" };
        let (side, bound) =
            if target.end().is_finite() { ("<=", target.end()) } else { (">=", target.start()) };
        let _ = writeln!(self.text, "{what:58} {figure:6.2} {side} {bound:<5} {verdict}");
    }

    fn judge_protocol(&mut self, name: &str) {
        let bounds = if name == "abd" { [1.5, 1.0] } else { [2.5, 1.5] };
        for (group, bound) in ["90 % reads", "50 % reads"].into_iter().zip(bounds) {
            let rate = self.ratio("yardstick", [name, group], [R, R], RATE);
            self.judge(&format!("{name}: {group}, in R"), rate, at_least(bound));
            let spread = self.row("yardstick", [name, group]).and_then(|row| {
                median(row.figures(TAIL).zip(row.figures(MEDIAN)).map(|(p99, p50)| p99 / p50))
            });
            self.judge(&format!("{name}: {group}, p99 over p50"), spread, at_most(3.0));
        }
        let group = "one write in flight";
        let latency = self.ratio("one-write", [name, group], ["one Redis", group], MEDIAN);
        self.judge(&format!("{name}: a lone write's latency over Redis's"), latency, at_most(4.0));
        for (base, bound) in [("integrity-only", 0.9), ("unshielded", 0.65)] {
            let rate = self.ratio("protection", ["confidential", name], [base, name], RATE);
            self.judge(&format!("{name}: confidential over {base}"), rate, at_least(bound));
        }
        let bytes =
            self.ratio("values", [name, "4 KiB"], [name, "256 B"], RATE).map(|it| 16.0 * it);
        self.judge(&format!("{name}: bytes a second, 4 KiB over 256 B"), bytes, at_least(3.0));
        let writes = self.ratio("durability", [name, "sync"], ["etcd", "sync"], RATE);
        self.judge(&format!("{name}: synced writes over etcd's"), writes, at_least(10.0));
        let idle = self.row("idle", [name, "idle"]).and_then(|row| median(row.figures(PROCESSOR)));
        self.judge(&format!("{name}: % of a core when idle"), idle, at_most(1.0));
    }
}

pub fn report(results: &Results) -> String {
    let mut report = Report { results, text: String::new() };
    PROTOCOLS.iter().for_each(|name| report.judge_protocol(name));
    for (what, table, own, base, bound) in [
        (
            "a million keys over 10,000",
            "keys",
            "1,000,000 Zipfian",
            ["raft", "10,000 Zipfian"],
            0.6,
        ),
        ("udp over uring", "transports", "udp", ["raft", "uring"], 0.7),
        ("GET through the gateway, in R", "gateway", "GET", [R, R], 0.6),
    ] {
        let rate = report.ratio(table, ["raft", own], base, RATE);
        report.judge(&format!("raft: {what}"), rate, at_least(bound));
    }
    report.text
}
