//! The shares of the kinds of operation.

use std::fmt;

use serde::{Serialize, Serializer};

/// How many operations in a hundred are of each kind.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Mix {
    /// Reads of one key.
    #[serde(rename = "read_percent", serialize_with = "whole_if_it_is")]
    pub read: f64,
    /// Overwrites of one key.
    #[serde(rename = "update_percent", serialize_with = "whole_if_it_is")]
    pub update: f64,
    /// Writes of a new key.
    #[serde(rename = "insert_percent", serialize_with = "whole_if_it_is")]
    pub insert: f64,
    /// Reads of a run of keys.
    #[serde(rename = "scan_percent", serialize_with = "whole_if_it_is")]
    pub scan: f64,
    /// A read and then an overwrite of one key. As in YCSB, the pair is not atomic.
    #[serde(rename = "read_modify_write_percent", serialize_with = "whole_if_it_is")]
    pub read_modify_write: f64,
}

fn whole_if_it_is<S: Serializer>(percent: &f64, to: S) -> Result<S::Ok, S::Error> {
    if percent.fract() == 0.0 { (*percent as u64).serialize(to) } else { percent.serialize(to) }
}

impl Mix {
    /// Reads, and updates for the rest.
    pub fn reads(percent: u8) -> Self {
        Self { read: percent.into(), update: 100.0 - f64::from(percent), ..Self::default() }
    }

    pub(crate) fn percents(&self) -> [f64; 5] {
        [self.read, self.update, self.insert, self.scan, self.read_modify_write]
    }

    /// Shares in proportion to `weights`, which are in the order of the fields.
    pub(crate) fn weighted(weights: [f64; 5]) -> Self {
        let sum: f64 = weights.iter().sum();
        let [read, update, insert, scan, read_modify_write] =
            weights.map(|weight| (weight / sum * 1e8).round() / 1e6);
        Self { read, update, insert, scan, read_modify_write }
    }

    pub(crate) fn is_whole(&self) -> bool {
        let percents = self.percents();
        percents.iter().all(|&percent| percent >= 0.0)
            && (percents.iter().sum::<f64>() - 100.0).abs() < 1e-3
    }
}

impl fmt::Display for Mix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = ["reads", "updates", "inserts", "scans", "read-modify-writes"];
        let present = self.percents().into_iter().zip(names).filter(|&(share, _)| share > 0.0);
        let parts: Vec<_> = present.map(|(share, name)| format!("{share} % {name}")).collect();
        f.write_str(&parts.join(", "))
    }
}
