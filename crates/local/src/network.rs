//! Where a local cluster's processes listen, and the relays between them.

use std::collections::BTreeMap;
use std::io;

use recipe_config::OwnerDir;
use recipe_shield::UDP_SCHEME;
use recipe_trust::Address;

use crate::settings::Place;
use crate::{Port, Relay, Settings};

/// Who dials, `None` being any client, and which seat it dials. Seats are numbered from 0.
type Route = (Option<usize>, usize);

pub struct Network {
    /// Stays claimed once the CAS has gone, because every restarted replica dials it.
    cas: Port,
    seats: Vec<Port>,
    metrics: Vec<Port>,
    scheme: &'static str,
    pub relays: BTreeMap<Route, Relay>,
}

impl Network {
    /// Keeps to the ports of the `former` cluster where it can, so that its clients find this one.
    pub fn new(
        places: &[Place],
        settings: &Settings,
        former: Option<&OwnerDir>,
    ) -> io::Result<Self> {
        let (shards, has_relays) = (settings.shards, settings.relays);
        let scheme = if settings.transport.uses_datagrams() { UDP_SCHEME } else { "" };
        let claim = |former: Option<&Address>| {
            former.map_or_else(|| Port::claim_run(shards), |at| Port::reclaim(at, shards))
        };
        let ports =
            (0..places.len()).map(|seat| claim(former.map(|owner| &owner.seats()[seat].address)));
        let (ports, mut relays) = (ports.collect::<io::Result<Vec<_>>>()?, BTreeMap::new());
        for (to, port) in ports.iter().enumerate().filter(|_| has_relays) {
            for from in (0..places.len()).filter(|&from| from != to).map(Some).chain([None]) {
                let mut carried = places[to].shards.clone();
                carried.retain(|shard| from.is_none_or(|from| places[from].shards.contains(shard)));
                if !carried.is_empty() {
                    relays.insert(
                        (from, to),
                        Relay::start(&port.address(), &carried, settings.transport)?,
                    );
                }
            }
        }
        // The former ports are taken first, lest one of them be drawn for metrics.
        let cas = claim(former.map(OwnerDir::cas))?;
        let metrics = places.iter().map(|_| Port::claim()).collect::<io::Result<_>>()?;
        Ok(Self { cas, seats: ports, metrics, scheme, relays })
    }

    /// The CAS's address in the cluster file.
    pub fn cas(&self) -> Address {
        self.published(&self.cas.address())
    }

    fn published(&self, address: &Address) -> Address {
        format!("{}{address}", self.scheme).parse().expect("it is an address")
    }

    /// The seat's address in the cluster file.
    pub fn address(&self, seat: usize) -> Address {
        let relay = self.relays.get(&(None, seat));
        self.published(&relay.map_or_else(|| self.seats[seat].address(), Relay::address))
    }

    /// Where the seat serves its metrics.
    pub fn metrics(&self, seat: usize) -> Address {
        self.metrics[seat].address()
    }

    /// The flags that put the seat's replica behind its relays.
    pub fn flags(&self, seat: usize) -> impl Iterator<Item = String> {
        let own = self.relays.iter().filter(move |((from, _), _)| *from == Some(seat));
        own.map(|(&(_, to), relay)| format!("--via={}={}", self.address(to), relay.address()))
            .chain([format!("--listen={}", self.seats[seat].address())])
    }
}
