//! Measuring transports by themselves.

use std::net::{SocketAddr, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use clap::builder::RangedU64ValueParser;
use clap::{Args, ValueEnum};
use recipe_bench::net::{End, Linked, Plain, Speed, measure};
use recipe_net::{EventLoop, Port, Transport};
use recipe_wire::VALUE_BYTES_MAX;
use serde::Serialize;

use crate::arguments::{self, BusyPollFlag};
use crate::exit::{Failure, Outcome};
use crate::output;
use crate::process::{self, Interrupt};
use crate::server::CardFlags;

/// Measure the rate and round-trip time of transports by message size, with and without the shield
#[derive(Args)]
#[command(after_help = "\
Examples:
  recipe bench-net --size 256,4096
  recipe bench-net --transport xdp --interface eth0 --listen 10.0.0.1:7500    # on one machine
  recipe bench-net --transport xdp --interface eth0 --connect 10.0.0.1:7500   # on another")]
pub struct BenchNet {
    /// The transports to measure [default: on loopback, those that it has; else auto]
    #[arg(long, value_delimiter = ',')]
    transport: Vec<Transport>,
    /// What carries the messages [default: on loopback, all; else shielded]
    #[arg(long, value_delimiter = ',')]
    link: Vec<Link>,
    /// The sizes of the messages
    #[arg(long, value_name = "BYTES", value_delimiter = ',')]
    #[arg(default_value = "64,256,1024,4096,65536")]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=VALUE_BYTES_MAX as u64))]
    size: Vec<usize>,
    /// How long to measure each rate
    #[arg(long, default_value = "1", value_parser = arguments::seconds)]
    seconds: Duration,
    /// Serve here until interrupted; with --connect, this end's own address, which dpdk needs
    #[arg(long, value_name = "IP:PORT")]
    listen: Option<SocketAddr>,
    /// Measure against the end that serves here, with the same --link
    #[arg(long, value_name = "IP:PORT")]
    connect: Option<SocketAddr>,
    #[command(flatten)]
    card: CardFlags,
    #[command(flatten)]
    busy_poll: BusyPollFlag,
    /// Print one line of JSON for each measurement
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
enum Link {
    /// A link as replicas have it
    Shielded,
    /// The same without encryption or authentication
    Unshielded,
    /// No link: a kernel UDP socket and one call for each message, of up to 1472 bytes
    Plain,
}

#[derive(Serialize)]
struct Finding {
    transport: String,
    link: Link,
    #[serde(flatten)]
    speed: Speed,
}

/// An end, the transport that it runs on, and where it listens.
struct Opened(Box<dyn End>, Transport, Option<SocketAddr>);

impl BenchNet {
    pub fn run(self) -> Outcome {
        let is_local = self.listen.or(self.connect).is_none();
        let trials = self.trials(is_local)?;
        if let (Some(address), None) = (self.listen, self.connect) {
            let (Opened(mut end, ..), interrupt) =
                (self.open(trials[0], self.listen)?, Interrupt::catch());
            output::note(format_args!("serving at {address} to anyone; Ctrl-C stops"));
            return end.serve(&|| interrupt.has_come()).map_err(process::loop_failed);
        }
        if !self.json {
            output::line("transport  link           bytes  messages/s  Gbit/s  round trip")?;
        }
        trials.into_iter().try_for_each(|trial| match self.connect {
            Some(address) => self.measure(trial, address),
            None => self.measure_on_loopback(trial),
        })
    }

    fn trials(&self, is_local: bool) -> Outcome<Vec<(Transport, Link)>> {
        let mut transports = self.transport.clone();
        if transports.is_empty() && is_local {
            transports = vec![EventLoop::builder().build()?.transport(), Transport::Tcp];
            transports.dedup();
            transports.push(Transport::Udp);
        } else if transports.is_empty() {
            let is_plain = self.link == [Link::Plain];
            transports.push(if is_plain { Transport::Udp } else { Transport::Auto });
        }
        let links = match (&self.link[..], is_local) {
            ([], true) => Link::value_variants(),
            ([], false) => &[Link::Shielded],
            (links, _) => links,
        };
        let trials: Vec<_> = (transports.into_iter())
            .flat_map(|transport| links.iter().map(move |&link| (transport, link)))
            .filter(|&(transport, link)| link != Link::Plain || transport == Transport::Udp)
            .collect();
        match trials.len() {
            0 => Err(Failure::usage("--link plain needs --transport udp")),
            2.. if !is_local => {
                Err(Failure::usage("--listen and --connect take one --transport and one --link"))
            }
            _ if is_local && trials.iter().any(|trial| trial.0.on_loopback().is_err()) => {
                let failure = Failure::usage("xdp, dpdk and rdma need a card, and not loopback");
                Err(failure.advise("run one end with --listen, and the other with --connect"))
            }
            _ => Ok(trials),
        }
    }

    fn open(
        &self,
        (transport, link): (Transport, Link),
        address: Option<SocketAddr>,
    ) -> Outcome<Opened> {
        let card = self.card.card(transport, 0)?;
        if link == Link::Plain {
            let address = address.unwrap_or(([0; 4], 0).into());
            let cannot = |error| Failure::usage(format!("cannot listen on {address}: {error}"));
            let socket = UdpSocket::bind(address).map_err(cannot)?;
            let bound = socket.local_addr().ok();
            return Ok(Opened(Box::new(Plain::new(socket).map_err(cannot)?), transport, bound));
        }
        let mut builder =
            EventLoop::builder().transport(transport).card(card).busy_poll(self.busy_poll.get());
        let mut bound = None;
        if let Some(address) = address {
            let port = Port::bind(transport, &address.to_string())?;
            (bound, builder) = (port.address().ok(), builder.listen(port));
        }
        let event_loop = builder.build()?;
        let transport = event_loop.transport();
        Ok(Opened(Box::new(Linked::new(event_loop, link == Link::Shielded)), transport, bound))
    }

    fn measure_on_loopback(&self, trial: (Transport, Link)) -> Outcome {
        let Opened(mut server, _, address) = self.open(trial, Some(([127, 0, 0, 1], 0).into()))?;
        let is_done = AtomicBool::new(false);
        thread::scope(|scope| {
            scope.spawn(|| server.serve(&|| is_done.load(Ordering::Relaxed)));
            let measured = self.measure(trial, address.expect("it listens"));
            is_done.store(true, Ordering::Relaxed);
            measured
        })
    }

    fn measure(&self, trial @ (_, link): (Transport, Link), address: SocketAddr) -> Outcome {
        let Opened(mut end, transport, _) = self.open(trial, self.listen)?;
        let failed = |error| {
            Failure::unavailable(format!("{address}: {error}")).advise(
                "the other end must serve there, with the same --link and kind of transport",
            )
        };
        end.connect(&address.to_string()).map_err(failed)?;
        let fits = |&&size: &&usize| link != Link::Plain || size <= Plain::MESSAGE_BYTES_MAX;
        for &size in self.size.iter().filter(fits) {
            let speed = measure(&mut *end, size, self.seconds).map_err(failed)?;
            let finding = Finding { transport: transport.to_string(), link, speed };
            if self.json { output::json(&finding) } else { print_text(&finding) }?;
        }
        Ok(())
    }
}

fn print_text(Finding { transport, link, speed }: &Finding) -> Outcome {
    let link = link.to_possible_value().expect("none is hidden");
    let Speed { message_bytes, messages_per_second, gbit_per_second, round_trip_us } = speed;
    output::line(format_args!(
        "{transport:10} {:10} {message_bytes:9} {messages_per_second:11} {gbit_per_second:7.2} \
         {round_trip_us:8.1} us",
        link.get_name()
    ))
}
