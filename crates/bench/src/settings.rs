//! What load to make.

use recipe_client::Consistency;
use recipe_wire::VALUE_BYTES_MAX;
use serde::{Serialize, Serializer};

use crate::Mix;

pub(crate) const KEYS_MAX: usize = 10_000_000;
pub(crate) const IN_FLIGHT_MAX: usize = 100_000;
const SECONDS_MIN: f64 = 0.01;
pub(crate) const SECONDS_MAX: f64 = 7.0 * 24.0 * 3600.0;
pub(crate) const RATE_MAX: u64 = 100_000_000;
pub(crate) const SCAN_LENGTH_MAX: usize = 10_000;
/// Every operation in flight holds a value.
const IN_FLIGHT_BYTES_MAX: usize = 1 << 30;

/// What load to make. The default is the yardstick's.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Settings {
    /// The shares of the kinds of operation.
    #[serde(flatten)]
    pub mix: Mix,
    /// Which keys they go to.
    pub distribution: Distribution,
    /// A scan reads from one key to this many.
    pub scan_length_max: usize,
    /// The length of each value in bytes.
    pub value_size: usize,
    /// How many keys there are at the start.
    pub keys: usize,
    /// How many operations are under way at any time; with a rate, the most that may be.
    pub in_flight: usize,
    /// How many operations start each second. Without it, each starts when another ends.
    pub rate: Option<u64>,
    /// How long to measure.
    pub seconds: f64,
    /// Ends the run after this many operations, if that is sooner, and leaves out the warm-up.
    pub operation_count: Option<u64>,
    /// How fresh reads must be.
    #[serde(serialize_with = "lowercase")]
    pub consistency: Consistency,
}

/// How keys are chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Distribution {
    /// A few of the loaded keys, scattered among the others, get most operations.
    Zipfian,
    /// All alike.
    Uniform,
    /// The newest keys get most operations.
    Latest,
}

fn lowercase<S: Serializer>(consistency: &Consistency, to: S) -> Result<S::Ok, S::Error> {
    to.serialize_str(&format!("{consistency:?}").to_lowercase())
}

/// A setting is out of range.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum InvalidSetting {
    /// [`Settings::mix`].
    #[error("--read-percent must be from 0 to 100")]
    ReadPercent,
    /// [`Settings::value_size`].
    #[error("--value-size is over the limit of {} MiB", VALUE_BYTES_MAX >> 20)]
    ValueSize,
    /// [`Settings::keys`].
    #[error("--keys must be from 1 to {KEYS_MAX}")]
    Keys,
    /// [`Settings::in_flight`].
    #[error("--in-flight must be from 1 to {IN_FLIGHT_MAX}")]
    InFlight,
    /// [`Settings::rate`].
    #[error("--rate must be from 1 to {RATE_MAX}")]
    Rate,
    /// [`Settings::scan_length_max`].
    #[error("the longest scan must be from 1 to {SCAN_LENGTH_MAX} keys")]
    ScanLength,
    /// [`Settings::seconds`].
    #[error("--seconds must be from {SECONDS_MIN} to {SECONDS_MAX}")]
    Seconds,
    /// [`Settings::in_flight`] and [`Settings::value_size`] together.
    #[error("--in-flight times --value-size is over {} GiB; lower one", IN_FLIGHT_BYTES_MAX >> 30)]
    InFlightBytes,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            mix: Mix::reads(90),
            distribution: Distribution::Zipfian,
            scan_length_max: 100,
            value_size: 256,
            keys: 10_000,
            in_flight: 800,
            rate: None,
            seconds: 10.0,
            operation_count: None,
            consistency: Consistency::Linearizable,
        }
    }
}

impl Settings {
    /// Checks the ranges. [`run`](crate::run()) does too, but only once a cluster is up.
    pub fn validate(&self) -> Result<(), InvalidSetting> {
        let require = |holds: bool, error| if holds { Ok(()) } else { Err(error) };
        require(self.mix.is_whole(), InvalidSetting::ReadPercent)?;
        require(self.value_size <= VALUE_BYTES_MAX, InvalidSetting::ValueSize)?;
        require((1..=KEYS_MAX).contains(&self.keys), InvalidSetting::Keys)?;
        require((1..=IN_FLIGHT_MAX).contains(&self.in_flight), InvalidSetting::InFlight)?;
        require(self.rate.is_none_or(|rate| (1..=RATE_MAX).contains(&rate)), InvalidSetting::Rate)?;
        require((1..=SCAN_LENGTH_MAX).contains(&self.scan_length_max), InvalidSetting::ScanLength)?;
        require((SECONDS_MIN..=SECONDS_MAX).contains(&self.seconds), InvalidSetting::Seconds)?;
        let bytes = self.in_flight.saturating_mul(self.value_size);
        require(bytes <= IN_FLIGHT_BYTES_MAX, InvalidSetting::InFlightBytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_setting_out_of_range_is_named() {
        let good = Settings::default();
        assert_eq!(good.validate(), Ok(()));
        for (settings, name) in [
            (Settings { mix: Mix::reads(101), ..good }, "--read-percent"),
            (Settings { rate: Some(0), ..good }, "--rate"),
            (Settings { value_size: usize::MAX, ..good }, "--value-size"),
            (Settings { keys: 0, ..good }, "--keys"),
            (Settings { in_flight: 0, ..good }, "--in-flight"),
            (Settings { seconds: 0.0, ..good }, "--seconds"),
            (Settings { seconds: f64::NAN, ..good }, "--seconds"),
            (Settings { seconds: f64::INFINITY, ..good }, "--seconds"),
            (Settings { value_size: VALUE_BYTES_MAX, ..good }, "--in-flight times --value-size"),
        ] {
            assert!(settings.validate().unwrap_err().to_string().starts_with(name));
        }
    }
}
