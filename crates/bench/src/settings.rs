//! What load to make.

use recipe_client::Consistency;
use recipe_wire::VALUE_BYTES_MAX;
use serde::{Serialize, Serializer};

pub(crate) const KEYS_MAX: usize = 10_000_000;
const IN_FLIGHT_MAX: usize = 100_000;
const SECONDS_MIN: f64 = 0.01;
const SECONDS_MAX: f64 = 7.0 * 24.0 * 3600.0;
/// Every operation in flight holds a value.
const IN_FLIGHT_BYTES_MAX: usize = 1 << 30;

/// What load to make. The default is the yardstick's.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Settings {
    /// How many operations in a hundred are reads. The others are writes.
    pub read_percent: u8,
    /// The length of each value in bytes.
    pub value_size: usize,
    /// How many keys there are.
    pub keys: usize,
    /// How many operations are under way at any time.
    pub in_flight: usize,
    /// How long to measure.
    pub seconds: f64,
    /// How fresh reads must be.
    #[serde(serialize_with = "lowercase")]
    pub consistency: Consistency,
}

fn lowercase<S: Serializer>(consistency: &Consistency, to: S) -> Result<S::Ok, S::Error> {
    to.serialize_str(&format!("{consistency:?}").to_lowercase())
}

/// A setting is out of range.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum InvalidSetting {
    /// [`Settings::read_percent`].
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
            read_percent: 90,
            value_size: 256,
            keys: 10_000,
            in_flight: 800,
            seconds: 10.0,
            consistency: Consistency::Linearizable,
        }
    }
}

impl Settings {
    /// Checks the ranges. [`run`](crate::run()) does too, but only once a cluster is up.
    pub fn validate(&self) -> Result<(), InvalidSetting> {
        let require = |holds: bool, error| if holds { Ok(()) } else { Err(error) };
        require(self.read_percent <= 100, InvalidSetting::ReadPercent)?;
        require(self.value_size <= VALUE_BYTES_MAX, InvalidSetting::ValueSize)?;
        require((1..=KEYS_MAX).contains(&self.keys), InvalidSetting::Keys)?;
        require((1..=IN_FLIGHT_MAX).contains(&self.in_flight), InvalidSetting::InFlight)?;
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
            (Settings { read_percent: 101, ..good }, "--read-percent"),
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
