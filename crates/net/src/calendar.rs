//! The time of day.

use std::time::SystemTime;

/// Milliseconds since 1970, as the host tells them.
pub fn unix_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_millis() as u64)
}
