use std::time::Duration;

/// A host's clock, which need not keep the world's time.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    /// The world's time when the clock was last set, and what it read then.
    set: (Duration, Duration),
    /// Its speed in percent. Zero freezes it.
    rate: u32,
}

impl Clock {
    pub fn starting(now: Duration) -> Self {
        Self { set: (now, Duration::ZERO), rate: 100 }
    }

    pub fn read(&self, now: Duration) -> Duration {
        self.set.1 + (now - self.set.0) * self.rate / 100
    }

    pub fn skew(&mut self, now: Duration, rate: u32, jump_ms: i64) {
        let (reading, jump) = (self.read(now), Duration::from_millis(jump_ms.unsigned_abs()));
        let reading = if jump_ms < 0 { reading.saturating_sub(jump) } else { reading + jump };
        *self = Self { set: (now, reading), rate };
    }

    /// The world's time at which the clock will have reached `reading`.
    pub fn when(&self, reading: Duration) -> Option<Duration> {
        let wait = reading.saturating_sub(self.set.1).checked_mul(100)?.checked_div(self.rate)?;
        Some(self.set.0 + wait + Duration::from_micros(1))
    }
}
