//! How long writes stop when a replica dies or freezes.

use std::panic;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::Result;
use clap::{Args, value_parser};
use recipe_client::blocking::Client;
use recipe_session::control::Member;

use crate::Target;
use crate::rig::{self, Rig, Shape};

const GAP_MAX: Duration = Duration::from_secs(1);
/// Well past the target, so that the thaw cannot be what meets it.
const FREEZE: Duration = Duration::from_secs(2);
/// Writes flow for this long before a fault and after the recovery.
const MARGIN: Duration = Duration::from_millis(200);
const WRITE_INTERVAL: Duration = Duration::from_millis(1);

/// Kill and pause the leader under steady writes; no gap between writes may exceed 1 s
#[derive(Args)]
pub struct Failover {
    /// How often to kill and to pause
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = value_parser!(u32).range(1..))]
    rounds: u32,
    /// Harm each seat in turn, rather than the leader
    #[arg(long)]
    every_seat: bool,
}

type Harm = fn(&Rig, usize, &Member) -> Result<()>;

impl Failover {
    pub fn run(self, shape: &Shape) -> Result<Vec<Target>> {
        let rig = Rig::start(shape)?;
        let client = Client::connect(rig.config.clone())?;
        let turns = if self.every_seat { shape.replicas.into() } else { 1 };
        let mut targets = Vec::new();
        for (signal, harm) in [("SIGKILL", kill as Harm), ("SIGSTOP", freeze)] {
            let mut longest = Duration::ZERO;
            for turn in (0..self.rounds).flat_map(|_| 0..turns) {
                let members = rig.await_health()?;
                let seat = if self.every_seat { turn } else { rig::leader(&members) };
                let victim @ Member { seat: name, role, .. } = &members[seat];
                let (gap, errors) = write_through(&client, || harm(&rig, seat, victim))?;
                println!("{signal} {name} ({role}): longest gap {gap:.0?}, {errors} failed writes");
                longest = longest.max(gap);
            }
            let claim = format!("longest gap after {signal} {longest:.0?}, at most {GAP_MAX:?}");
            targets.push(Target::new(longest <= GAP_MAX, claim));
        }
        Ok(targets)
    }
}

fn kill(rig: &Rig, seat: usize, victim: &Member) -> Result<()> {
    rig.cluster.replicas()[seat].kill();
    rig.await_successor(seat, victim).map(drop)
}

fn freeze(rig: &Rig, seat: usize, _: &Member) -> Result<()> {
    rig.cluster.replicas()[seat].pause();
    sleep(FREEZE);
    rig.cluster.replicas()[seat].resume();
    rig.await_health().map(drop)
}

/// Writes while `harm` is done and made good. Returns the longest gap between acknowledged
/// writes, and how many writes failed.
fn write_through(
    client: &Client,
    harm: impl FnOnce() -> Result<()> + Send,
) -> Result<(Duration, u64)> {
    thread::scope(|scope| {
        let saboteur = scope.spawn(|| {
            sleep(MARGIN);
            harm().inspect(|()| sleep(MARGIN))
        });
        let (mut acknowledged, mut longest, mut errors) = (Instant::now(), Duration::ZERO, 0);
        while !saboteur.is_finished() {
            let outcome = client.put("drill", "value");
            longest = longest.max(acknowledged.elapsed());
            match outcome {
                Ok(_) => acknowledged = Instant::now(),
                Err(_) => errors += 1,
            }
            sleep(WRITE_INTERVAL);
        }
        saboteur.join().unwrap_or_else(|payload| panic::resume_unwind(payload))?;
        Ok((longest, errors))
    })
}
