//! How much a link may have in flight: additive increase and multiplicative decrease.

use super::window::News;

/// Windows, in datagrams. The least leaves enough in flight for a loss to show without a timer.
const INITIAL: usize = 16;
const LEAST: usize = 8;

#[derive(Hash)]
pub struct Congestion {
    window_bytes: usize,
    /// Below this the window doubles in each round trip, and above it grows by a datagram.
    threshold_bytes: usize,
    datagram_bytes: usize,
    /// Losses of datagrams numbered below this have had their response.
    recovery: u64,
}

impl Congestion {
    pub fn new(datagram_bytes: usize) -> Self {
        let window_bytes = INITIAL * datagram_bytes;
        Self { window_bytes, threshold_bytes: usize::MAX, datagram_bytes, recovery: 0 }
    }

    pub fn window_bytes(&self) -> usize {
        self.window_bytes.max(LEAST * self.datagram_bytes)
    }

    pub fn set_datagram_bytes(&mut self, bytes: usize) {
        self.datagram_bytes = bytes;
    }

    /// Takes an acknowledgement that came with `flying_bytes` in flight, and before the datagram
    /// numbered `unsent`.
    pub fn learn(&mut self, news: News, flying_bytes: usize, unsent: u64) {
        let window = self.window_bytes();
        if news.lost.is_some_and(|number| number >= self.recovery) {
            self.threshold_bytes = window / 10 * 7;
            (self.window_bytes, self.recovery) = (self.threshold_bytes, unsent);
        } else if news.lost.is_none() && 2 * flying_bytes >= window {
            let unit = if window < self.threshold_bytes { window } else { self.datagram_bytes };
            let growth = news.arrived_bytes as u64 * unit as u64 / window as u64;
            self.window_bytes = window + growth as usize;
        }
    }

    /// Starts again from the least window, because the path has long been silent.
    pub fn collapse(&mut self) {
        self.window_bytes = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn window_doubles_until_a_loss_then_shrinks_once_and_creeps() {
        let mut congestion = Congestion::new(1000);
        let mut learn = |arrived_bytes, lost, flying_bytes| {
            congestion.learn(News { arrived_bytes, lost }, flying_bytes, 100);
            congestion.window_bytes()
        };
        assert_eq!(learn(1000, None, 1000), 16_000, "a window that is not used does not grow");
        assert_eq!(learn(16_000, None, 16_000), 32_000);
        assert_eq!(learn(0, Some(50), 32_000), 22_400);
        assert_eq!(learn(0, Some(99), 22_400), 22_400);
        assert_eq!(learn(22_400, None, 22_400), 23_400);
    }
}
