//! The hardware addresses of next hops, and when to ask for them.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use super::Mac;
use super::packet::Station;

pub const NEIGHBOURS_MAX: usize = 1024;
/// How long an answer stands before a neighbour that is in use is asked again.
pub const LIFETIME: Duration = Duration::from_secs(10);
/// How long a question has to be answered.
pub const PATIENCE: Duration = Duration::from_millis(200);

/// Holds only neighbours that were looked up, so frames that nobody asked for add nothing.
#[derive(Default)]
pub struct Neighbours(BTreeMap<Ipv4Addr, Neighbour>);

#[derive(Default)]
struct Neighbour {
    /// Serves until another answer replaces it.
    mac: Option<Mac>,
    ask_at: Duration,
}

pub struct Known {
    pub mac: Option<Mac>,
    /// Whether the caller must ask the neighbour now.
    pub is_due: bool,
}

impl Neighbours {
    pub fn look_up(&mut self, now: Duration, ip: Ipv4Addr) -> Known {
        if self.0.len() == NEIGHBOURS_MAX && !self.0.contains_key(&ip) {
            self.make_room();
        }
        let neighbour = self.0.entry(ip).or_default();
        let is_due = neighbour.ask_at <= now;
        if is_due {
            neighbour.ask_at = now + PATIENCE;
        }
        Known { mac: neighbour.mac, is_due }
    }

    pub fn confirm(&mut self, now: Duration, station: Station) {
        if let Some(neighbour) = self.0.get_mut(&station.ip) {
            *neighbour = Neighbour { mac: Some(station.mac), ask_at: now + LIFETIME };
        }
    }

    /// Those that never answered go first: forged sources must not push real neighbours out.
    fn make_room(&mut self) {
        self.0.retain(|_, neighbour| neighbour.mac.is_some());
        if self.0.len() > NEIGHBOURS_MAX * 3 / 4 {
            self.0.clear();
        }
    }
}
