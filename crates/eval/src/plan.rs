//! The experiments. Whatever a case leaves unsaid is as in the yardstick.

use recipe_bench::{Distribution, Mix, Settings};
use recipe_protocols::NAMES as PROTOCOLS;

/// The series, and the group, of the rate that others are divided by.
pub const R: &str = "R";

/// What is measured.
#[derive(Clone)]
pub enum Subject {
    /// `recipe bench` with these flags.
    Recipe(String),
    /// The same with the shield taken away.
    Unshielded(String),
    /// One Redis under our load generator.
    Redis,
    /// Three members of etcd under our load generator, on a RAM disk or a real one.
    Etcd { on_disk: bool },
    /// `redis-benchmark` GET on one Redis, which is R.
    Yardstick,
    /// `redis-benchmark` GET through the gateway.
    Gateway,
    /// The processor time of a cluster that nobody asks anything.
    Idle(&'static str),
    /// The verification of the recorded evidence of this TEE.
    Attestation(&'static str),
}

pub struct Case {
    pub series: String,
    pub group: String,
    pub subject: Subject,
    pub load: Settings,
    pub is_pinned: bool,
}

#[derive(Clone, Copy)]
pub struct Metric {
    pub key: &'static str,
    pub unit: &'static str,
}

pub const RATE: Metric = Metric { key: "ops_per_second", unit: "operations per second" };
pub const MEDIAN: Metric = Metric { key: "p50_us", unit: "µs at the median" };
pub const TAIL: Metric = Metric { key: "p99_us", unit: "µs at the 99th percentile" };
pub const PROCESSOR: Metric = Metric { key: "core_percent", unit: "% of a core for each replica" };

pub struct Experiment {
    pub name: &'static str,
    pub title: &'static str,
    pub metric: Metric,
    /// Those that have a target take the median of three.
    pub rounds: usize,
    pub cases: Vec<Case>,
}

fn case(series: &str, group: impl ToString, subject: Subject, load: Settings) -> Case {
    Case { series: series.to_owned(), group: group.to_string(), subject, load, is_pinned: true }
}

fn reads(percent: u8) -> Settings {
    Settings { mix: Mix::reads(percent), ..Settings::default() }
}

fn recipe(protocol: &str, flags: &str) -> Subject {
    Subject::Recipe(format!("--protocol {protocol} {flags}"))
}

/// A group for each variant, and in it a bar for each of the protocols.
fn grid(protocols: &[&str], variants: &[(&str, &str, Settings)]) -> Vec<Case> {
    let cases = variants.iter().flat_map(|&(group, flags, load)| {
        protocols.iter().map(move |protocol| case(protocol, group, recipe(protocol, flags), load))
    });
    cases.collect()
}

fn with_r(cases: impl IntoIterator<Item = Case>) -> Vec<Case> {
    [case(R, R, Subject::Yardstick, Settings::default())].into_iter().chain(cases).collect()
}

fn peers(group: &str, load: Settings) -> [Case; 2] {
    [
        case("one Redis", group, Subject::Redis, load),
        case("etcd", group, Subject::Etcd { on_disk: false }, load),
    ]
}

fn yardstick() -> Vec<Case> {
    with_r([("90 % reads", reads(90)), ("50 % reads", reads(50))].into_iter().flat_map(
        |(group, load)| grid(PROTOCOLS, &[(group, "", load)]).into_iter().chain(peers(group, load)),
    ))
}

fn unpinned() -> Vec<Case> {
    let cases = yardstick().into_iter().filter(|it| !matches!(it.subject, Subject::Etcd { .. }));
    cases.map(|case| Case { is_pinned: false, ..case }).collect()
}

fn mixes() -> Vec<Case> {
    let mix = |percent| grid(PROTOCOLS, &[(&format!("{percent} % reads"), "", reads(percent))]);
    [50, 75, 90, 95, 99].into_iter().flat_map(mix).collect()
}

fn values() -> Vec<Case> {
    let sizes = [("256 B", 256), ("1 KiB", 1024), ("4 KiB", 4096)];
    grid(
        PROTOCOLS,
        &sizes.map(|(name, value_size)| (name, "", Settings { value_size, ..reads(90) })),
    )
}

fn keys() -> Vec<Case> {
    let load = |keys, distribution| Settings { keys, distribution, ..reads(90) };
    let variants = [
        ("10,000 Zipfian", "", load(10_000, Distribution::Zipfian)),
        ("1,000,000 Zipfian", "", load(1_000_000, Distribution::Zipfian)),
        ("10,000 uniform", "", load(10_000, Distribution::Uniform)),
    ];
    grid(&["raft"], &variants)
}

fn protection() -> Vec<Case> {
    let cases = PROTOCOLS.iter().flat_map(|&protocol| {
        [
            ("confidential", recipe(protocol, "")),
            ("integrity-only", recipe(protocol, "--integrity-only")),
            ("unshielded", Subject::Unshielded(format!("--protocol {protocol}"))),
        ]
        .map(|(series, subject)| case(series, protocol, subject, reads(90)))
    });
    cases.collect()
}

fn consistency() -> Vec<Case> {
    let variants = [
        ("linearizable", "", reads(99)),
        ("lease", "--consistency lease --lease-drift-percent 5", reads(99)),
        ("sequential", "--consistency sequential", reads(99)),
    ];
    grid(&["raft", "chain"], &variants)
}

/// A group for each value of `flag`.
fn sweep(protocols: &[&str], flag: &str, values: &[&str]) -> Vec<Case> {
    let group = |value: &&str| grid(protocols, &[(value, &format!("{flag} {value}"), reads(90))]);
    values.iter().flat_map(group).collect()
}

fn durability() -> Vec<Case> {
    let mut cases = Vec::new();
    for (group, on_disk) in [("memory", false), ("sync", true)] {
        cases.extend(grid(PROTOCOLS, &[(group, &format!("--durability {group}"), reads(0))]));
        cases.push(case("etcd", group, Subject::Etcd { on_disk }, reads(0)));
    }
    cases
}

fn latency() -> Vec<Case> {
    let curve = |series, subject: Subject, rates: &[u64]| -> Vec<_> {
        let load = |rate| Settings { rate: Some(rate), ..reads(90) };
        rates.iter().map(|&rate| case(series, rate, subject.clone(), load(rate))).collect()
    };
    let rates = [1_000, 10_000, 100_000, 200_000, 400_000];
    let ours = PROTOCOLS.iter().flat_map(|protocol| curve(protocol, recipe(protocol, ""), &rates));
    let etcd = curve("etcd", Subject::Etcd { on_disk: false }, &[300, 1_000, 2_000]);
    ours.chain(curve("one Redis", Subject::Redis, &rates)).chain(etcd).collect()
}

fn one_write() -> Vec<Case> {
    let (group, load) = ("one write in flight", Settings { in_flight: 1, keys: 100, ..reads(0) });
    grid(PROTOCOLS, &[(group, "", load)]).into_iter().chain(peers(group, load)).collect()
}

fn transports() -> Vec<Case> {
    sweep(&["raft"], "--transport", &["uring", "tcp", "udp"])
}

fn loss() -> Vec<Case> {
    sweep(PROTOCOLS, "--transport udp --loss-percent", &["0", "5"])
}

pub fn experiments() -> Vec<Experiment> {
    let rate = |name, title, rounds, cases| Experiment { name, title, metric: RATE, rounds, cases };
    let gateway = with_r([case("raft", "GET", Subject::Gateway, reads(100))]);
    let idle = PROTOCOLS.iter().map(|it| case(it, "idle", Subject::Idle(it), reads(0))).collect();
    let tees =
        ["sgx", "tdx", "snp"].map(|it| case("verify", it, Subject::Attestation(it), reads(0)));
    vec![
        rate("yardstick", "Three replicas and their load, all on one core", 3, yardstick()),
        rate("unpinned", "The same on every core", 1, unpinned()),
        rate("mixes", "By share of reads", 1, mixes()),
        rate("values", "By size of value", 3, values()),
        rate("keys", "By number and popularity of keys", 3, keys()),
        rate("protection", "What the shield costs", 3, protection()),
        rate("consistency", "By consistency, at 99 % reads", 1, consistency()),
        rate(
            "replicas",
            "By number of replicas",
            1,
            sweep(PROTOCOLS, "--replicas", &["3", "5", "7"]),
        ),
        rate("shards", "By number of shards", 3, sweep(&["raft"], "--shards", &["1", "2", "4"])),
        rate("durability", "Writes only, in memory and on disk", 1, durability()),
        rate("transports", "By transport", 3, transports()),
        rate("loss", "Over udp through relays, by % lost, repeated and reordered", 1, loss()),
        rate("gateway", "redis-benchmark through the gateway", 3, gateway),
        Experiment { metric: TAIL, ..rate("latency", "Latency under an open loop", 1, latency()) },
        Experiment { metric: MEDIAN, ..rate("one-write", "Latency without load", 3, one_write()) },
        Experiment { metric: PROCESSOR, ..rate("idle", "An idle cluster", 1, idle) },
        Experiment { metric: MEDIAN, ..rate("attestation", "Verifying evidence", 1, tees.into()) },
    ]
}
