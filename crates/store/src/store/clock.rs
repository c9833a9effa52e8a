//! The store's time, which is the highest that a majority of seats has reported.

use recipe_wire::kv::Deadline;

#[derive(Clone, Copy, Default)]
struct Reading {
    unix_ms: u64,
    /// It came with a transfer, so an earlier holder of the seat may have made it. This alone
    /// differs between replicas.
    is_inherited: bool,
}

/// A time that never goes back, and each seat's latest reading, which may.
#[derive(Default)]
pub struct Clock {
    unix_ms: u64,
    readings: Vec<Reading>,
}

impl Clock {
    /// The clock of a donor.
    pub fn inherited(unix_ms: u64, readings: impl Iterator<Item = u64>) -> Self {
        let readings = readings.map(|unix_ms| Reading { unix_ms, is_inherited: true }).collect();
        Self { unix_ms, readings }
    }

    pub fn unix_ms(&self) -> u64 {
        self.unix_ms
    }

    pub fn readings(&self) -> impl Iterator<Item = u64> {
        self.readings.iter().map(|reading| reading.unix_ms)
    }

    #[inline]
    pub fn has_reached(&self, deadline: Deadline) -> bool {
        deadline.0 <= self.unix_ms && deadline != Deadline::NEVER
    }

    pub fn report(&mut self, seat: usize, seats: usize, unix_ms: u64) {
        self.readings.resize(seats, Reading::default());
        let Some(reading) = self.readings.get_mut(seat) else { return };
        *reading = Reading { unix_ms, is_inherited: false };
        let has_majority =
            |&time: &u64| self.readings().filter(|&other| other >= time).count() > seats / 2;
        self.unix_ms = self.readings().filter(has_majority).fold(self.unix_ms, u64::max);
    }

    /// When `seat` should next report, given the earliest deadline of any key.
    pub fn alarm(&self, seat: usize, earliest: Deadline) -> Option<u64> {
        let reading = self.readings.get(seat).copied().unwrap_or_default();
        if reading.is_inherited && reading.unix_ms > self.unix_ms {
            // Left standing, a predecessor's lie would count towards a majority for ever.
            return Some(0);
        }
        let is_useful = reading.unix_ms < earliest.0 || self.has_reached(earliest);
        (earliest != Deadline::NEVER && is_useful).then_some(earliest.0)
    }
}
