//! Deals faults, one round after another.
//!
//! A fault hits a seat in all the shards that it holds. A lasting one hits at most a minority of
//! each shard, and only a cluster that is wholly healthy. A passing one may hit any seat, also
//! while others recover.

use std::collections::BTreeMap;
use std::fs;
use std::thread::sleep;
use std::time::{Duration, Instant};

use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use recipe_local::{Cluster, Fault as Tampering, Replica};

use crate::eavesdropper::Eavesdropper;
use crate::monitor::{Monitor, Scars};
use crate::ways::{self, Flow, Way};
use crate::{Error, Fault, Settings, Strike, memory, minority};

/// How long a cluster may take to recover once it is left alone.
pub const PATIENCE: Duration = Duration::from_secs(30);
/// Long enough for a scrub of all that a run has written, so damage that is unseen by then has
/// most likely hit no value in use.
const NOTICE_PATIENCE: Duration = Duration::from_secs(3);
const POLL: Duration = Duration::from_millis(20);
/// Long enough for a write to reach every replica, and for every link in use to carry a frame.
const MOMENT: Duration = Duration::from_millis(150);

/// Why the faults ended early.
pub enum Halt {
    /// The cluster did not recover.
    Stuck,
    Failed(Error),
}

impl<E: Into<Error>> From<E> for Halt {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

pub struct Nemesis<'a> {
    cluster: &'a Cluster,
    settings: &'a Settings<'a>,
    rng: ChaCha8Rng,
    started: Instant,
    pub monitor: Monitor,
    pub eavesdropper: Eavesdropper<'a>,
    pub injected: BTreeMap<Fault, u64>,
}

impl<'a> Nemesis<'a> {
    pub fn new(cluster: &'a Cluster, settings: &'a Settings<'a>, monitor: Monitor) -> Self {
        Self {
            cluster,
            settings,
            rng: ChaCha8Rng::seed_from_u64(settings.seed),
            started: Instant::now(),
            monitor,
            eavesdropper: Eavesdropper::new(cluster),
            injected: Fault::LASTING
                .into_iter()
                .chain(Fault::PASSING)
                .map(|fault| (fault, 0))
                .collect(),
        }
    }

    /// Deals from a shuffled deck, so that even a short run sees many kinds. It ends in health.
    pub fn run(&mut self) -> Result<(), Halt> {
        let mut deck = Vec::new();
        while self.started.elapsed() < self.settings.length {
            let Some(fault) = deck.pop() else {
                deck.extend(self.injected.keys());
                deck.shuffle(&mut self.rng);
                continue;
            };
            let calm = Duration::from_millis(self.rng.random_range(100..400));
            self.watch(calm, |_| false)?;
            if Fault::LASTING.contains(&fault) {
                self.wound(fault)?;
            } else {
                self.disturb(fault);
            }
        }
        self.await_health(&[])
    }

    /// Costs a minority its state, and waits until that is made good.
    fn wound(&mut self, fault: Fault) -> Result<(), Halt> {
        self.await_health(&[])?;
        let (victims, _) = self.split(true);
        let mut before: Vec<_> = victims.iter().map(|&seat| self.monitor.scars(seat)).collect();
        self.announce(fault, &victims);
        for &seat in &victims {
            self.take_state(fault, &self.cluster.replicas()[seat])?;
            self.count(fault, 1);
        }
        if self.rng.random_ratio(1, 3) {
            let complication = *Fault::PASSING.choose(&mut self.rng).expect("there are some");
            self.disturb(complication);
        }
        if !matches!(fault, Fault::Kill | Fault::Terminate) {
            self.replace_the_unaware(&mut before)?;
        }
        self.await_health(&before)
    }

    fn take_state(&mut self, fault: Fault, replica: &Replica) -> Result<(), Halt> {
        match fault {
            Fault::Kill => replica.kill(),
            Fault::Terminate => replica.terminate(),
            _ => {
                let paths = replica.host_memories();
                let earlier = paths.iter().map(fs::read).collect::<Result<Vec<_>, _>>()?;
                self.monitor.write_ballast();
                sleep(MOMENT);
                // Were it running, it might repair half the damage and look whole.
                replica.pause();
                let altered =
                    paths.iter().zip(earlier).try_for_each(|(path, earlier)| match fault {
                        Fault::MemoryFlip => memory::flip(path, self.rng.random()),
                        Fault::MemoryZero => memory::zero(path),
                        _ => memory::overwrite(path, &earlier),
                    });
                replica.resume();
                altered?;
            }
        }
        Ok(())
    }

    /// A replica that has seen no damage may still have some, so it cannot count as healthy.
    fn replace_the_unaware(&mut self, victims: &mut [Scars]) -> Result<(), Halt> {
        self.watch(NOTICE_PATIENCE, |monitor| have_reacted(monitor, victims))?;
        for before in victims {
            if !self.monitor.has_noticed(before) {
                let seat = before.seat;
                *before = self.monitor.scars(seat).fatal();
                self.announce(Fault::Kill, &[seat]);
                self.cluster.replicas()[seat].kill();
                self.count(Fault::Kill, 1);
            }
        }
        Ok(())
    }

    /// Injects a passing fault, and lifts it again.
    fn disturb(&mut self, fault: Fault) {
        let (victims, others) = self.split(fault == Fault::Partition);
        let (cluster, seat) = (self.cluster, victims[0]);
        let flow = if self.rng.random() { Flow::To } else { Flow::From };
        let length = Duration::from_millis(self.rng.random_range(100..1200));
        let all_ways = ways::of_everyone(cluster, flow, seat);
        self.announce(fault, &victims);
        let hits = match fault {
            Fault::Partition => cut(&ways::across(cluster, &victims, &others), length),
            Fault::PartitionOneWay => cut(&ways::of_peers(cluster, flow, seat, &others), length),
            Fault::PartitionPartial => cut(&ways::across(cluster, &victims, &others[..1]), length),
            Fault::FrameFlip => tamper(&all_ways, Tampering::Flip),
            Fault::FrameReplay => tamper(&all_ways, Tampering::Replay),
            Fault::FrameReorder => tamper(&all_ways, Tampering::Reorder),
            _ => pause(&cluster.replicas()[seat], length),
        };
        self.count(fault, hits);
    }

    /// Picks one victim, or up to a minority of each shard, and returns them and the other seats.
    /// Half the time the first victim has the rarest role, such as the leader's. The first of the
    /// others has a shard in common with it.
    fn split(&mut self, may_be_several: bool) -> (Vec<usize>, Vec<usize>) {
        let mut seats: Vec<_> = (0..self.cluster.replicas().len()).collect();
        seats.shuffle(&mut self.rng);
        if self.rng.random() {
            seats.sort_by_key(|&seat| self.monitor.commonness(seat));
        }
        let mut victims = minority::greatest(&seats, self.monitor.groups());
        victims.truncate(if may_be_several { self.rng.random_range(1..=victims.len()) } else { 1 });
        seats.retain(|seat| !victims.contains(seat));
        seats.sort_by_key(|&seat| self.cluster.peer_relay(victims[0], seat).is_none());
        (victims, seats)
    }

    /// A view may be a little old, so health counts only once it shows what befell the `victims`.
    fn await_health(&mut self, victims: &[Scars]) -> Result<(), Halt> {
        let has_recovered =
            |monitor: &mut Monitor| monitor.finds_health() && have_reacted(monitor, victims);
        if self.watch(PATIENCE, has_recovered)? { Ok(()) } else { Err(Halt::Stuck) }
    }

    /// Follows the cluster until `is_done`, for at most `length`. Returns whether it was.
    fn watch(
        &mut self,
        length: Duration,
        is_done: impl Fn(&mut Monitor) -> bool,
    ) -> Result<bool, Error> {
        let deadline = Instant::now() + length;
        while Instant::now() < deadline {
            if (self.settings.is_interrupted)() {
                return Err(Error::Interrupted);
            }
            self.eavesdropper.listen();
            if self.monitor.refresh() && is_done(&mut self.monitor) {
                return Ok(true);
            }
            sleep(POLL);
        }
        Ok(false)
    }

    fn announce(&self, fault: Fault, seats: &[usize]) {
        let describe = |&seat: &usize| {
            let roles: Vec<_> = self.monitor.members(seat).map(|member| &*member.role).collect();
            format!("{} ({})", self.cluster.replicas()[seat].seat(), roles.join(", "))
        };
        let victims = seats.iter().map(describe).collect();
        (self.settings.on_strike)(Strike { at: self.started.elapsed(), fault, victims });
    }

    fn count(&mut self, fault: Fault, hits: u64) {
        *self.injected.entry(fault).or_default() += hits;
    }
}

fn have_reacted(monitor: &Monitor, victims: &[Scars]) -> bool {
    victims.iter().all(|before| monitor.has_reacted(before))
}

// Each of these returns how many faults it injected.

fn pause(replica: &Replica, length: Duration) -> u64 {
    replica.pause();
    sleep(length);
    replica.resume();
    1
}

fn cut(ways: &[Way<'_>], length: Duration) -> u64 {
    ways.iter().for_each(|&(relay, direction)| relay.block(direction, true));
    sleep(length);
    ways.iter().for_each(|&(relay, direction)| relay.block(direction, false));
    1
}

fn tamper(ways: &[Way<'_>], tampering: Tampering) -> u64 {
    let injected = || ways.iter().map(|(relay, _)| relay.injected()).sum::<u64>();
    let before = injected();
    ways.iter().for_each(|&(relay, direction)| relay.inject(direction, tampering));
    sleep(MOMENT);
    ways.iter().for_each(|(relay, _)| relay.disarm());
    injected() - before
}
