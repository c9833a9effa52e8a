//! What was measured.

use std::fmt::Display;
use std::time::Duration;

use hdrhistogram::Histogram;
use serde::Serialize;

use crate::Settings;

const LATENCY_NS_MAX: u64 = 3600 * 1_000_000_000;
const BAR_WIDTH: u64 = 40;

/// The results of a run. Latencies are those of the operations that ended after the warm-up.
#[derive(Clone, Debug, Serialize)]
pub struct Report {
    /// The load, with the seconds for which it was measured.
    #[serde(flatten)]
    pub settings: Settings,
    /// How many operations were acknowledged, and found right, while the clock ran.
    pub operations: u64,
    /// Their rate.
    pub ops_per_second: u64,
    /// The median latency in microseconds.
    pub p50_us: u64,
    /// The 99th percentile.
    pub p99_us: u64,
    /// The 99.9th percentile.
    pub p999_us: u64,
    /// The longest latency.
    pub max_us: u64,
    /// With a rate, how many operations were due and had not started at the end. The latencies
    /// leave them out.
    pub backlog: u64,
    /// How many operations failed or had a wrong answer, warm-up included.
    pub errors: u64,
    /// What went wrong first.
    pub first_error: Option<String>,
    #[serde(skip)]
    latencies_ns: Histogram<u64>,
}

impl Report {
    /// The latencies as lines of text: a bar for each doubling, from the fastest to the slowest.
    pub fn histogram(&self) -> String {
        let mut rows = [0; u64::BITS as usize];
        for step in self.latencies_ns.iter_recorded() {
            let bound_us = microseconds(step.value_iterated_to()).next_power_of_two();
            rows[bound_us.ilog2() as usize] += step.count_at_value();
        }
        let tallest = rows.into_iter().max().unwrap_or_default();
        let start = rows.iter().position(|&count| count > 0).unwrap_or_default();
        let end = rows.iter().rposition(|&count| count > 0).map_or(0, |last| last + 1);
        let line = |row: usize| {
            let percent = 100.0 * rows[row] as f64 / self.latencies_ns.len() as f64;
            let bar = "#".repeat((rows[row] * BAR_WIDTH).div_ceil(tallest) as usize);
            format!("<= {:>7} us {percent:>6.2} % {bar}", 1u64 << row).trim_end().to_owned() + "\n"
        };
        (start..end).map(line).collect()
    }
}

fn microseconds(nanoseconds: u64) -> u64 {
    (nanoseconds + 500) / 1000
}

/// The counts of a run that is under way.
pub(crate) struct Tally {
    latencies_ns: Histogram<u64>,
    operations: u64,
    errors: u64,
    first_error: Option<String>,
}

impl Tally {
    pub(crate) fn new() -> Self {
        let latencies_ns = Histogram::new_with_max(LATENCY_NS_MAX, 3).expect("the range is valid");
        Self { latencies_ns, operations: 0, errors: 0, first_error: None }
    }

    pub(crate) fn operations(&self) -> u64 {
        self.operations
    }

    pub(crate) fn succeed(&mut self, latency: Duration, in_time: bool) {
        self.operations += u64::from(in_time);
        self.latencies_ns.saturating_record(latency.as_nanos() as u64);
    }

    pub(crate) fn fail(&mut self, error: impl Display) {
        self.errors += 1;
        self.first_error.get_or_insert_with(|| error.to_string());
    }

    pub(crate) fn report(&self, settings: Settings, backlog: u64) -> Report {
        let quantile_us = |quantile| microseconds(self.latencies_ns.value_at_quantile(quantile));
        Report {
            settings,
            operations: self.operations(),
            ops_per_second: (self.operations() as f64 / settings.seconds).round() as u64,
            p50_us: quantile_us(0.5),
            p99_us: quantile_us(0.99),
            p999_us: quantile_us(0.999),
            max_us: quantile_us(1.0),
            backlog,
            errors: self.errors,
            first_error: self.first_error.clone(),
            latencies_ns: self.latencies_ns.clone(),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn report() -> Report {
        let mut tally = Tally::new();
        for latency_us in [100, 100, 100, 400] {
            tally.succeed(Duration::from_micros(latency_us), true);
        }
        tally.fail("first");
        tally.fail("second");
        tally.report(Settings { seconds: 2.0, ..Settings::default() }, 0)
    }

    #[test]
    fn json_has_the_settings_and_the_figures() {
        let expected = json!({
            "read_percent": 90, "value_size": 256, "keys": 10_000, "in_flight": 800, "seconds": 2.0,
            "consistency": "linearizable", "operations": 4, "ops_per_second": 2,
            "p50_us": 100, "p99_us": 400, "p999_us": 400, "max_us": 400,
            "update_percent": 10, "insert_percent": 0, "scan_percent": 0,
            "read_modify_write_percent": 0, "distribution": "zipfian", "scan_length_max": 100,
            "rate": null, "operation_count": null, "backlog": 0, "errors": 2, "first_error": "first",
        });
        assert_eq!(serde_json::to_value(report()).unwrap(), expected);
    }

    #[test]
    fn histogram_spans_the_latencies_that_occurred() {
        let expected = "<=     128 us  75.00 % ########################################\n\
                        <=     256 us   0.00 %\n\
                        <=     512 us  25.00 % ##############\n";
        assert_eq!(report().histogram(), expected);
        assert_eq!(Tally::new().report(Settings::default(), 0).histogram(), "");
    }
}
