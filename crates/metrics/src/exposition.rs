//! Readings as Prometheus metrics.
//!
//! The library does not escape labels. Each is a number, a word of ours or a checked name.

use std::sync::Arc;
use std::{fmt, fs};

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, NoLabelSet, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;
use recipe_replica::{Count, Latencies};
use recipe_session::control::Report;

use crate::board::{Figures, Reading};

/// Prometheus's own text format, which every scraper and `promtool` read.
pub const MEDIA_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

type Gauge = (&'static str, &'static str, fn(&Figures) -> Option<u64>);

const GAUGES: &[Gauge] = &[
    ("leader", "1 if this replica is the leader or the head of the chain.", |figures| {
        Some(matches!(figures.role(), "leader" | "head").into())
    }),
    ("serving", "1 if this replica takes requests.", |figures| Some(figures.status.serving.into())),
    ("seats", "Seats in the shard.", |figures| Some(figures.status.members.len() as u64)),
    ("seats_healthy", "Seats that this replica knows to be healthy.", |figures| {
        Some(figures.status.members.iter().filter(|member| member.healthy).count() as u64)
    }),
    ("epoch", "Changes to the roster.", |figures| Some(figures.status.epoch)),
    ("position", "Batches of writes that are applied.", |figures| Some(report(figures)?.position)),
    ("lag_batches", "Batches by which this replica trails the furthest that it hears.", lag),
    ("store_keys", "Keys in the store.", |figures| Some(report(figures)?.keys)),
    ("store_used_bytes", "Capacity in use.", |figures| Some(report(figures)?.used_bytes)),
    ("store_capacity_bytes", "How much the store may hold.", |figures| {
        Some(figures.status.capacity_bytes)
    }),
    ("held_bytes", "Trusted memory that the log and open requests take.", |figures| {
        Some(report(figures)?.held_bytes)
    }),
    ("disk_logging", "1 if the disk takes writes without waiting for a snapshot.", |figures| {
        Some(figures.disk?.is_logging.into())
    }),
    ("disk_position", "Batches of writes that would survive a power cut.", |figures| {
        Some(figures.disk?.kept)
    }),
    ("disk_lag_batches", "Batches that are applied and not yet on disk.", |figures| {
        figures.disk.map(|disk| disk.applied.saturating_sub(disk.kept))
    }),
];

/// Counters that are one metric, told apart by a label.
struct Split {
    name: &'static str,
    help: &'static str,
    label: &'static str,
    parts: &'static [(&'static str, Count)],
}

const SPLITS: &[Split] = &[
    Split {
        name: "frames_refused",
        help: "Frames that were refused.",
        label: "cause",
        parts: &[("forged", Count::FramesForged), ("oversized", Count::FramesOversized)],
    },
    Split {
        name: "attestations",
        help: "Applicants that this replica admitted, or refused for their evidence.",
        label: "result",
        parts: &[("admitted", Count::Admissions), ("refused", Count::EvidenceRefused)],
    },
];

impl Split {
    fn covers(&self, count: Count) -> bool {
        self.name == count.name() || self.parts.iter().any(|&(_, part)| part == count)
    }
}

fn report(figures: &Figures) -> Option<&Report> {
    figures.own()?.report.as_ref()
}

fn lag(figures: &Figures) -> Option<u64> {
    let reports = figures.status.members.iter().filter_map(|member| member.report.as_ref());
    let furthest = reports.map(|report| report.position).max()?;
    Some(furthest.saturating_sub(report(figures)?.position))
}

fn resident_bytes() -> Option<u64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?;
    line.trim().strip_suffix(" kB")?.parse::<u64>().ok()?.checked_mul(1024)
}

pub fn encode(readings: Vec<Arc<Reading>>) -> Result<String, fmt::Error> {
    let (mut registry, mut body) = (Registry::default(), String::new());
    registry.register_collector(Box::new(Scrape(readings)));
    text::encode_registry(&mut body, &registry)?;
    Ok(body)
}

#[derive(Debug)]
struct Scrape(Vec<Arc<Reading>>);

impl Collector for Scrape {
    fn encode(&self, mut out: DescriptorEncoder) -> fmt::Result {
        self.identity(&mut out)?;
        self.gauges(&mut out)?;
        self.counters(&mut out)?;
        self.latencies(&mut out)?;
        let Some(bytes) = resident_bytes() else { return Ok(()) };
        let (name, help) = ("process_resident_memory_bytes", "Memory that the process occupies.");
        out.encode_descriptor(name, help, None, MetricType::Gauge)?.encode_gauge(&bytes)
    }
}

type Labels<'a> = Vec<(&'static str, &'a str)>;

impl Scrape {
    fn admitted(&self) -> impl Iterator<Item = (usize, &Figures)> {
        self.0.iter().filter_map(|reading| Some((reading.shard, reading.figures.as_ref()?)))
    }

    fn identity(&self, out: &mut DescriptorEncoder) -> fmt::Result {
        let name = "recipe_replica_info";
        let help = "What this replica is and runs.";
        let mut metric = out.encode_descriptor(name, help, None, MetricType::Gauge)?;
        for (shard, figures) in self.admitted() {
            let build = figures.own().and_then(|own| own.build.as_ref());
            let labels = [
                ("shard", shard.to_string()),
                ("seat", figures.status.witness.to_string()),
                ("protocol", figures.status.protocol.to_string()),
                ("role", figures.role().to_owned()),
                ("tee", build.map(|build| build.tee.to_string()).unwrap_or_default()),
                ("version", env!("CARGO_PKG_VERSION").to_owned()),
            ];
            metric.encode_family(&labels)?.encode_gauge(&1)?;
        }
        Ok(())
    }

    fn gauges(&self, out: &mut DescriptorEncoder) -> fmt::Result {
        let ready = (self.0.iter())
            .map(|reading| (reading.shard, Vec::new(), reading.why_unready().is_none().into()));
        family(out, "ready", "1 if this replica passes /readyz.", MetricType::Gauge, ready)?;
        GAUGES.iter().try_for_each(|&(name, help, read)| {
            let samples = (self.admitted())
                .filter_map(|(shard, figures)| Some((shard, Vec::new(), read(figures)?)));
            family(out, name, help, MetricType::Gauge, samples)
        })
    }

    fn counters(&self, out: &mut DescriptorEncoder) -> fmt::Result {
        for Split { name, help, label, parts } in SPLITS {
            let samples = self.admitted().flat_map(|(shard, figures)| {
                parts.iter().map(move |&(value, count)| {
                    (shard, vec![(*label, value)], figures.counters.get(count))
                })
            });
            family(out, &format!("{name}_total"), help, MetricType::Counter, samples)?;
        }
        let is_whole = |count: &&Count| !SPLITS.iter().any(|split| split.covers(**count));
        Count::ALL.iter().filter(is_whole).try_for_each(|&count| {
            let samples = (self.admitted())
                .map(|(shard, figures)| (shard, Vec::new(), figures.counters.get(count)));
            let name = format!("{}_total", count.name());
            family(out, &name, count.meaning(), MetricType::Counter, samples)
        })
    }

    fn latencies(&self, out: &mut DescriptorEncoder) -> fmt::Result {
        let name = "recipe_request_duration_seconds";
        let help = "Time from taking a request until its answer left.";
        let mut metric = out.encode_descriptor(name, help, None, MetricType::Histogram)?;
        for (shard, Figures { counters, .. }) in self.admitted() {
            for (kind, latencies) in [("read", &counters.reads), ("write", &counters.writes)] {
                let (shard, buckets) = (shard.to_string(), buckets(latencies));
                let (sum, count) = (latencies.sum(), buckets.iter().map(|bucket| bucket.1).sum());
                (metric.encode_family(&[("shard", shard.as_str()), ("kind", kind)])?)
                    .encode_histogram::<NoLabelSet>(sum.as_secs_f64(), count, &buckets, None)?;
            }
        }
        Ok(())
    }
}

fn buckets(latencies: &Latencies) -> Vec<(f64, u64)> {
    let seconds = |us: u128| us as f64 / 1e6;
    (latencies.buckets())
        .map(|(bound, count)| (bound.map_or(f64::INFINITY, |b| seconds(b.as_micros())), count))
        .collect()
}

/// Writes samples of a shard, further labels and a value.
///
/// In this format a counter's samples have the name of their family, as a gauge's do.
fn family<'a>(
    out: &mut DescriptorEncoder,
    name: &str,
    help: &str,
    kind: MetricType,
    mut samples: impl Iterator<Item = (usize, Labels<'a>, u64)>,
) -> fmt::Result {
    let name = format!("recipe_{name}");
    let mut metric = out.encode_descriptor(&name, help, None, kind)?;
    samples.try_for_each(|(shard, labels, value)| {
        let shard = shard.to_string();
        let labels = [vec![("shard", shard.as_str())], labels].concat();
        metric.encode_family(&labels)?.encode_gauge(&value)
    })
}
