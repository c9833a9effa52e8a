//! What keeps the number of links, their memory and their patience finite.

use std::cmp::Reverse;
use std::time::Duration;

use super::{LinkId, Links};
use crate::{LinkError, Standing};

pub(super) const STRANGERS_MAX: usize = 256;
const LINKS_MAX: usize = 4096;
/// How long a stranger has for its greeting, whose evidence can take a device 30 seconds.
pub(super) const GREETING_PATIENCE: Duration = Duration::from_secs(40);
/// How long anyone has for a handshake, or to continue a message.
pub(super) const PATIENCE: Duration = Duration::from_secs(10);
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);
/// What all links together may buffer.
const HELD_BYTES_MAX: usize = 192 << 20;
/// Counting memory visits every link, so it waits for this much growth.
const AUDIT_BYTES: usize = 16 << 20;

impl Links {
    /// Sheds the oldest stranger, or the quietest client, if one more link would be too many.
    pub(super) fn make_room(&mut self) {
        if self.links.len() < STRANGERS_MAX {
            return;
        }
        let standing = |wanted| {
            self.links.iter().filter(move |(_, link)| link.standing == wanted && !link.is_dialled)
        };
        let crowd = if standing(Standing::Stranger).count() >= STRANGERS_MAX {
            Standing::Stranger
        } else if standing(Standing::Client).count() >= LINKS_MAX {
            Standing::Client
        } else {
            return;
        };
        if let Some((&id, _)) = standing(crowd).min_by_key(|(_, link)| link.heard) {
            self.fail(id, LinkError::Shed);
        }
    }

    /// Sheds the links of lowest standing that hold most, while all together hold too much.
    pub(super) fn grew(&mut self, bytes: usize) {
        self.grown_bytes += bytes;
        if self.grown_bytes < AUDIT_BYTES {
            return;
        }
        self.grown_bytes = 0;
        let mut total: usize = self.links.values().map(|link| link.held_bytes()).sum();
        if total <= HELD_BYTES_MAX {
            return;
        }
        let fair_bytes = HELD_BYTES_MAX / self.links.len();
        let mut greedy: Vec<_> = (self.links.iter())
            .filter(|(_, link)| link.held_bytes() > fair_bytes)
            .map(|(&id, link)| (link.standing, Reverse(link.held_bytes()), id))
            .collect();
        greedy.sort_unstable();
        for (_, Reverse(held), id) in greedy {
            if total > HELD_BYTES_MAX {
                total -= held;
                self.fail(id, LinkError::Shed);
            }
        }
    }

    /// Ends stalled links, and takes spare buffers from those that are quiet or many.
    pub(super) fn sweep(&mut self, now: Duration) {
        if now.abs_diff(self.swept) < SWEEP_INTERVAL {
            return;
        }
        self.swept = now;
        let crowded = self.links.len() > 32;
        let mut stalled: Vec<LinkId> = Vec::new();
        for (&id, link) in &mut self.links {
            let quiet = now.abs_diff(link.heard);
            let waiting = link.standing == Standing::Stranger || link.inbox.held_bytes() > 0;
            let is_greeting = link.standing == Standing::Stranger && link.binding().is_some();
            if waiting && quiet >= if is_greeting { GREETING_PATIENCE } else { PATIENCE } {
                stalled.push(id);
            } else if crowded || quiet >= SWEEP_INTERVAL {
                link.trim();
            }
        }
        for id in stalled {
            self.fail(id, LinkError::Stalled);
        }
    }
}
