//! Where and how a replica or the CAS meets the network.

use std::time::Duration;

use clap::Args;
use recipe_net::{Builder, Card, EventLoop, Port, Router, Transport};
use recipe_trust::Address;

use crate::arguments::{BusyPollFlag, TransportFlag};
use crate::exit::{Failure, Outcome};
use crate::logging::LogFlags;

#[derive(Args)]
pub struct ServerFlags {
    /// Listen here rather than where the file says; each shard adds its number to the port
    #[arg(long, value_name = "HOST:PORT")]
    listen: Option<Address>,
    #[command(flatten)]
    transport: TransportFlag,
    #[command(flatten)]
    card: CardFlags,
    #[command(flatten)]
    busy_poll: BusyPollFlag,
    #[command(flatten)]
    pub log: LogFlags,
}

/// These are flags and not in the node file: the host writes that, and `--eal` can load a library.
#[derive(Args)]
pub struct CardFlags {
    /// The card to drive: its kernel name for xdp, its PCI address or virtual device for dpdk
    #[arg(long, value_name = "NAME")]
    interface: Option<String>,
    /// The card's queue that xdp takes; each shard adds its number
    #[arg(long, value_name = "N", default_value_t = 0)]
    queue: u16,
    /// What dpdk starts its Environment Abstraction Layer with, separated by spaces
    #[arg(long, value_name = "ARGUMENTS", allow_hyphen_values = true)]
    eal: Option<String>,
    /// The router of dpdk and the size of its network, such as 10.0.0.254/24
    #[arg(long, value_name = "IP/BITS")]
    router: Option<Router>,
}

impl CardFlags {
    pub fn card(&self, transport: Transport, shard: usize) -> Outcome<Card> {
        let step = if transport == Transport::Xdp { shard } else { 0 };
        let queue = u16::try_from(usize::from(self.queue) + step)
            .map_err(|_| Failure::usage("--queue leaves no queue for every shard"))?;
        let words = self.eal.iter().flat_map(|line| line.split_whitespace());
        let card = Card {
            interface: self.interface.clone(),
            queue,
            eal_arguments: words.map(str::to_owned).collect(),
            router: self.router,
        };
        card.check(transport)?;
        Ok(card)
    }
}

impl ServerFlags {
    /// Binds the port of `shard`, counting from `configured` unless a flag names another address.
    pub fn bind(&self, configured: &Address, shard: usize) -> Outcome<Door> {
        let address = self.listen.as_ref().unwrap_or(configured).of_shard(shard)?;
        let transport = self.transport.transport.at(configured.as_str())?;
        let card = self.card.card(transport, shard)?;
        let port = Port::bind(transport, address.as_str())?;
        Ok(Door { address, port, transport, card, busy_poll: self.busy_poll.get() })
    }
}

/// A bound port, which one event loop after another may serve.
pub struct Door {
    pub address: Address,
    port: Port,
    transport: Transport,
    card: Card,
    busy_poll: Duration,
}

impl Door {
    pub fn builder(&self) -> Outcome<Builder> {
        let port = (self.port.try_clone()).map_err(|error| {
            Failure::usage(format!("cannot listen on {}: {error}", self.address))
        })?;
        let builder = EventLoop::builder().transport(self.transport).card(self.card.clone());
        Ok(builder.listen(port).busy_poll(self.busy_poll))
    }
}
