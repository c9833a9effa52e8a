//! What was measured, as `results.json` has it.

use std::collections::BTreeMap;
use std::fs;

use anyhow::Result;
use serde::Serialize;

use crate::plan::{Case, Metric};
use crate::rig::Rig;

/// The figures of one run, by name.
pub type Sample = BTreeMap<&'static str, f64>;

#[derive(Serialize)]
pub struct Results {
    processor: String,
    cores: usize,
    kernel: String,
    tee: &'static str,
    seconds: f64,
    quick: bool,
    pub tables: Vec<Table>,
}

#[derive(Serialize)]
pub struct Table {
    pub name: &'static str,
    pub rows: Vec<Row>,
}

#[derive(Serialize)]
pub struct Row {
    pub series: String,
    pub group: String,
    /// One for each round.
    pub samples: Vec<Sample>,
}

impl Results {
    pub fn new(rig: &Rig) -> Result<Self> {
        let about = fs::read_to_string("/proc/cpuinfo")?;
        let model = about.lines().find_map(|line| line.strip_prefix("model name\t: "));
        Ok(Self {
            processor: model.unwrap_or("unknown").to_owned(),
            cores: std::thread::available_parallelism()?.get(),
            kernel: rustix::system::uname().release().to_string_lossy().into_owned(),
            tee: "simulated",
            seconds: rig.seconds,
            quick: rig.is_quick,
            tables: Vec::new(),
        })
    }
}

impl Table {
    pub fn row(&self, series: &str, group: &str) -> Option<&Row> {
        self.rows.iter().find(|row| row.series == series && row.group == group)
    }
}

impl Row {
    pub fn new(case: &Case) -> Self {
        Self { series: case.series.clone(), group: case.group.clone(), samples: Vec::new() }
    }

    pub fn figures(&self, metric: Metric) -> impl Iterator<Item = f64> {
        self.samples.iter().filter_map(move |sample| sample.get(metric.key).copied())
    }

    /// The median of the ratios to `base`, each taken within its round.
    pub fn ratio(&self, base: &Self, metric: Metric) -> Option<f64> {
        median(self.figures(metric).zip(base.figures(metric)).map(|(own, base)| own / base))
    }
}

pub fn median(figures: impl Iterator<Item = f64>) -> Option<f64> {
    let mut figures: Vec<_> = figures.collect();
    figures.sort_by(f64::total_cmp);
    figures.get(figures.len() / 2).copied()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::RATE;

    #[test]
    fn ratio_is_taken_within_each_round() {
        let row = |figures: [f64; 3]| Row {
            series: String::new(),
            group: String::new(),
            samples: figures.map(|figure| [(RATE.key, figure)].into()).into(),
        };
        assert_eq!(row([2.0, 30.0, 8.0]).ratio(&row([1.0, 10.0, 16.0]), RATE), Some(2.0));
    }
}
