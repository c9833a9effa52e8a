//! How the CAS learns that the replicas have filled a seat whose first replica never came to it.

use std::collections::BTreeMap;
use std::time::Duration;

use recipe_shield::{Event, LinkId, LinkKey, Links};
use recipe_trust::{Anchor, Name, Opening, Refusal, Seat, Subject};
use recipe_wire::decode;
use recipe_wire::frame::Messages;

const INTERVAL: Duration = Duration::from_secs(1);

struct Call {
    seat: Name,
    /// Known once the handshake is done.
    remote: Option<LinkKey>,
}

/// Dials seats, reads the passport that a replica shows to any caller, and hangs up.
#[derive(Default)]
pub struct RollCall {
    /// At most one for each seat. [`Links`] ends those that stall.
    calls: BTreeMap<LinkId, Call>,
    due: Option<Duration>,
}

impl RollCall {
    /// Dials `seats` once an interval. The first interval is left to founders on their way.
    pub fn dial<'a>(
        &mut self,
        now: Duration,
        seats: impl Iterator<Item = &'a Seat>,
        links: &mut Links,
    ) {
        if now < *self.due.get_or_insert(now + INTERVAL) {
            return;
        }
        self.due = Some(now + INTERVAL);
        for seat in seats {
            if self.calls.values().all(|call| call.seat != seat.name) {
                let link = links.dial(now, seat.address.as_str());
                self.calls.insert(link, Call { seat: seat.name.clone(), remote: None });
            }
        }
    }

    /// Whether `event` is about one of its links.
    pub fn owns(&self, event: Event) -> bool {
        self.calls.contains_key(&event.link())
    }

    /// Returns the seat and key of a replica that has proved itself. The seat is the one in its
    /// passport, since the host chooses who answers at an address.
    pub fn hear(
        &mut self,
        event: Event,
        anchor: &Anchor,
        links: &mut Links,
    ) -> Option<(Name, LinkKey)> {
        match event {
            Event::Up(link, binding) => self.calls.get_mut(&link)?.remote = Some(binding.remote),
            Event::Readable(link) => {
                let mut messages = Messages::default();
                links.read(link, &mut messages);
                links.close(link);
                let call = self.calls.get(&link)?;
                let remote = call.remote?;
                match identify(&messages.iter().next()?, anchor, remote) {
                    Ok(seat) => return Some((seat, remote)),
                    Err(refusal) => {
                        tracing::warn!("at the address of seat {}: {refusal}", call.seat)
                    }
                }
            }
            Event::Drained(_) => {}
            Event::Down(link, _) => drop(self.calls.remove(&link)),
        }
        None
    }
}

/// The seat of the replica that sent `opening` under the link key `remote`.
fn identify(opening: &[u8], anchor: &Anchor, remote: LinkKey) -> Result<Name, Refusal> {
    let Ok(Opening::Passport(passport)) = decode(opening) else { return Err(Refusal::Malformed) };
    match anchor.verify_passport(&passport, remote)? {
        (_, Subject::Replica(holder)) => Ok(holder.seat),
        (_, Subject::Cas) => Err(Refusal::Malformed),
    }
}
