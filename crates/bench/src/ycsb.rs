//! YCSB's core workloads, by name or from a properties file.

use std::fs::File;
use std::io::Read;
use std::ops::RangeInclusive;
use std::path::Path;

use recipe_wire::VALUE_BYTES_MAX;

use crate::properties::{self, Property};
use crate::settings::{IN_FLIGHT_MAX, KEYS_MAX, RATE_MAX, SCAN_LENGTH_MAX, SECONDS_MAX};
use crate::{Distribution, Mix, Settings};

const FILE_BYTES_MAX: usize = 256 << 10;
/// YCSB's record: ten fields of a hundred bytes.
const FIELDS: [usize; 2] = [10, 100];
/// In the order of [`Mix`].
const PROPORTIONS: [&str; 5] = [
    "readproportion",
    "updateproportion",
    "insertproportion",
    "scanproportion",
    "readmodifywriteproportion",
];
/// Supported only with this value.
const FIXED: [(&str, &str); 5] = [
    ("readallfields", "true"),
    ("fieldlengthdistribution", "constant"),
    ("scanlengthdistribution", "uniform"),
    ("minscanlength", "1"),
    ("insertstart", "0"),
];
/// These concern YCSB's own client, or a choice that is refused where it is made.
const IDLE: [&str; 16] = [
    "columnfamily",
    "core_workload_insertion_retry_interval",
    "core_workload_insertion_retry_limit",
    "dataintegrity",
    "db",
    "exporter",
    "exportfile",
    "fieldnameprefix",
    "hotspotdatafraction",
    "hotspotopnfraction",
    "latencytrackederrors",
    "measurementtype",
    "reportlatencyforeacherror",
    "status",
    "table",
    "zeropadding",
];

/// A YCSB workload as settings.
#[derive(Clone, Debug, PartialEq)]
pub struct Ycsb {
    /// What it sets, with the defaults for the rest.
    pub settings: Settings,
    /// The properties in its file that have no effect here.
    pub ignored: Vec<String>,
}

/// A workload cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("workload {workload}: {problem}")]
pub struct InvalidWorkload {
    workload: String,
    problem: String,
}

impl Ycsb {
    /// Takes `a` to `f` in either case, or else the path of a properties file.
    pub fn load(workload: &Path) -> Result<Self, InvalidWorkload> {
        let name = workload.to_string_lossy().to_lowercase();
        // YCSB's files have such names, and one that is there is meant.
        let letter = name.strip_prefix("workload").filter(|_| !workload.exists()).unwrap_or(&name);
        let ycsb = Self::named(letter).map_or_else(|| Self::parse(&read(workload)?), Ok);
        ycsb.map_err(|problem| InvalidWorkload {
            workload: workload.display().to_string(),
            problem,
        })
    }

    fn named(letter: &str) -> Option<Self> {
        let (weights, distribution) = match letter {
            "a" => ([50, 50, 0, 0, 0], Distribution::Zipfian),
            "b" => ([95, 5, 0, 0, 0], Distribution::Zipfian),
            "c" => ([100, 0, 0, 0, 0], Distribution::Zipfian),
            "d" => ([95, 0, 5, 0, 0], Distribution::Latest),
            "e" => ([0, 0, 5, 95, 0], Distribution::Zipfian),
            "f" => ([50, 0, 0, 0, 50], Distribution::Zipfian),
            _ => return None,
        };
        let (mix, value_size) = (Mix::weighted(weights.map(f64::from)), FIELDS.iter().product());
        let settings = Settings { mix, distribution, value_size, ..Settings::default() };
        Some(Self { settings, ignored: Vec::new() })
    }

    fn parse(text: &str) -> Result<Self, String> {
        let properties = properties::parse(text);
        if properties.is_empty() {
            return Err("it has no properties".to_owned());
        }
        let mut draft = Draft::new();
        let mut problems = properties.iter().filter_map(|property| {
            let problem = draft.set(property).err()?;
            Some(format!("line {}: {property}: {problem}", property.line))
        });
        let first: Vec<_> = problems.by_ref().take(5).collect();
        match problems.count() {
            0 if first.is_empty() => draft.finish(),
            0 => Err(first.join("; ")),
            more => Err(format!("{}; and {more} more", first.join("; "))),
        }
    }
}

fn read(path: &Path) -> Result<String, String> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(FILE_BYTES_MAX as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("it is not one of a to f, nor a readable file: {error}"))?;
    if bytes.len() > FILE_BYTES_MAX {
        return Err(format!("it is over the limit of {} KiB", FILE_BYTES_MAX >> 10));
    }
    // Java reads these files as Latin-1.
    let latin1 = |_| bytes.iter().copied().map(char::from).collect();
    Ok(recipe_config::decode_text(&bytes).map_or_else(latin1, |text| text.to_string()))
}

/// What the properties so far have said. It starts from YCSB's defaults.
struct Draft {
    settings: Settings,
    weights: [f64; 5],
    fields: [usize; 2],
    seconds: Option<f64>,
    ignored: Vec<String>,
}

impl Draft {
    fn new() -> Self {
        let (distribution, scan_length_max) = (Distribution::Uniform, 1000);
        Self {
            settings: Settings { distribution, scan_length_max, ..Settings::default() },
            weights: [0.95, 0.05, 0.0, 0.0, 0.0],
            fields: FIELDS,
            seconds: None,
            ignored: Vec::new(),
        }
    }

    fn set(&mut self, property: &Property) -> Result<(), String> {
        let (name, value) = (property.name.to_lowercase(), property.value.to_lowercase());
        let (name, value, settings) = (name.as_str(), value.as_str(), &mut self.settings);
        let unless_zero = |max| whole(value, 0..=max).map(|n| Some(n as u64).filter(|&n| n > 0));
        if let Some(kind) = PROPORTIONS.iter().position(|&known| known == name) {
            let weight = value.parse().ok().filter(|weight| (0.0..=1e9).contains(weight));
            self.weights[kind] = weight.ok_or("expected a proportion such as 0.95")?;
            return Ok(());
        }
        if let Some((_, only)) = FIXED.iter().find(|(known, _)| *known == name) {
            return if value == *only { Ok(()) } else { Err(format!("only {only} is supported")) };
        }
        match (name, value) {
            ("recordcount", _) => settings.keys = whole(value, 1..=KEYS_MAX)?,
            ("operationcount", _) => settings.operation_count = unless_zero(usize::MAX)?,
            ("maxexecutiontime", _) => {
                self.seconds = unless_zero(SECONDS_MAX as usize)?.map(|seconds| seconds as f64)
            }
            ("threadcount", _) => settings.in_flight = whole(value, 1..=IN_FLIGHT_MAX)?,
            ("target", _) => settings.rate = unless_zero(RATE_MAX as usize)?,
            ("fieldcount", _) => self.fields[0] = whole(value, 1..=VALUE_BYTES_MAX)?,
            ("fieldlength", _) => self.fields[1] = whole(value, 0..=VALUE_BYTES_MAX)?,
            ("maxscanlength", _) => settings.scan_length_max = whole(value, 1..=SCAN_LENGTH_MAX)?,
            ("requestdistribution", "zipfian") => settings.distribution = Distribution::Zipfian,
            ("requestdistribution", "uniform") => settings.distribution = Distribution::Uniform,
            ("requestdistribution", "latest") => settings.distribution = Distribution::Latest,
            ("requestdistribution", _) => Err("only zipfian, uniform and latest are supported")?,
            ("workload", _) if value.rsplit('.').next() == Some("coreworkload") => {}
            ("workload", _) => Err("only CoreWorkload is supported")?,
            // A record is one value, and new keys go at the end.
            ("writeallfields", "true") | ("insertorder", "ordered") => {}
            ("writeallfields", "false") | ("insertorder", "hashed") => self.ignore(name),
            // A dot marks a setting of a database binding, or of YCSB's output.
            _ if IDLE.contains(&name) || is_dotted(name) => self.ignore(name),
            _ => Err("this property is not supported")?,
        }
        Ok(())
    }

    fn ignore(&mut self, name: &str) {
        self.ignored.push(name.to_owned());
    }

    fn finish(self) -> Result<Ycsb, String> {
        let Self { mut settings, weights, fields, seconds, ignored } = self;
        if weights == [0.0; 5] {
            return Err("every proportion is 0".to_owned());
        }
        settings.mix = Mix::weighted(weights);
        settings.value_size = fields.iter().product();
        if settings.value_size > VALUE_BYTES_MAX {
            let limit = VALUE_BYTES_MAX >> 20;
            return Err(format!("fieldcount times fieldlength is over the limit of {limit} MiB"));
        }
        let unlimited = settings.operation_count.map(|_| SECONDS_MAX);
        settings.seconds = seconds.or(unlimited).unwrap_or(settings.seconds);
        Ok(Ycsb { settings, ignored })
    }
}

fn is_dotted(name: &str) -> bool {
    name.contains('.') && name.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c))
}

fn whole(value: &str, range: RangeInclusive<usize>) -> Result<usize, String> {
    let number = value.parse().ok().filter(|number| range.contains(number));
    number.ok_or_else(|| match range.into_inner() {
        (_, usize::MAX) => "expected a whole number, in digits alone".to_owned(),
        (min, max) => format!("expected a whole number from {min} to {max}, in digits alone"),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn name_is_a_letter_in_either_case_or_that_of_ycsbs_file() {
        for name in ["d", "D", "workloadd"] {
            let Settings { mix, distribution, value_size, .. } =
                Ycsb::load(name.as_ref()).unwrap().settings;
            assert_eq!(mix, Mix { read: 95.0, insert: 5.0, ..Mix::default() });
            assert_eq!((distribution, value_size), (Distribution::Latest, 1000));
        }
        assert!(Ycsb::load("g".as_ref()).unwrap_err().to_string().contains("not one of a to f"));
    }

    #[test]
    fn file_sets_what_it_names_and_has_ycsbs_defaults_for_the_rest() {
        let text = "workload=site.ycsb.workloads.CoreWorkload\nrecordcount=500\nredis.host=db\n\
                    operationcount=70\nreadproportion=0.45\nscanproportion=0.5\nfieldcount=2\n\
                    threadcount=4\ntarget=100\ninsertorder=hashed\n";
        let settings = Settings {
            mix: Mix { read: 45.0, update: 5.0, scan: 50.0, ..Mix::default() },
            distribution: Distribution::Uniform,
            scan_length_max: 1000,
            value_size: 200,
            keys: 500,
            in_flight: 4,
            rate: Some(100),
            seconds: SECONDS_MAX,
            operation_count: Some(70),
            ..Settings::default()
        };
        let ignored = vec!["redis.host".to_owned(), "insertorder".to_owned()];
        assert_eq!(Ycsb::parse(text), Ok(Ycsb { settings, ignored }));
    }

    #[test]
    fn proportions_are_weights() {
        let mix = Ycsb::parse("readproportion=3\nupdateproportion=1").unwrap().settings.mix;
        assert_eq!(mix, Mix::reads(75));
    }

    #[test]
    fn what_cannot_be_honoured_is_named_with_its_line() {
        for (text, expected) in [
            ("#\nreadproprtion=1", "line 2: readproprtion=1: this property is not supported"),
            ("requestdistribution=hotspot", "line 1: requestdistribution=hotspot: only zipfian"),
            ("readallfields=false", "line 1: readallfields=false: only true"),
            ("readproportion=0,5", "line 1: readproportion=0,5: expected a proportion"),
            ("readproportion=NaN", "line 1: readproportion=NaN: expected a proportion"),
            ("recordcount=1,000", "line 1: recordcount=1,000: expected a whole number from 1"),
            ("workload=TimeSeriesWorkload", "line 1: workload=TimeSeriesWorkload: only Core"),
            ("readproportion=0\nupdateproportion=0", "every proportion is 0"),
            ("fieldlength=8000000", "fieldcount times fieldlength is over"),
            ("# nothing", "it has no properties"),
        ] {
            let problem = Ycsb::parse(text).unwrap_err();
            assert!(problem.starts_with(expected), "{problem}");
        }
    }
}
