//! Deals faults, one round after another.
//!
//! A lasting fault hits at most a minority, and only a cluster that is wholly healthy. A passing
//! one may hit any seat, also while others recover.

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
use crate::{Error, Fault, Settings, Strike, memory};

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
        let before: Vec<_> = victims.iter().map(|&seat| (seat, self.monitor.scars(seat))).collect();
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
            self.replace_the_unaware(&before)?;
        }
        self.await_health(&before)
    }

    fn take_state(&mut self, fault: Fault, replica: &Replica) -> Result<(), Halt> {
        let path = replica.host_memory();
        match fault {
            Fault::Kill => replica.kill(),
            Fault::Terminate => replica.terminate(),
            _ => {
                let earlier = fs::read(&path)?;
                self.monitor.write_ballast();
                sleep(MOMENT);
                // Were it running, it might repair half the damage and look whole.
                replica.pause();
                let altered = match fault {
                    Fault::MemoryFlip => memory::flip(&path, self.rng.random()),
                    Fault::MemoryZero => memory::zero(&path),
                    _ => memory::overwrite(&path, &earlier),
                };
                replica.resume();
                altered?;
            }
        }
        Ok(())
    }

    /// A replica that has seen no damage may still have some, so it cannot count as healthy.
    fn replace_the_unaware(&mut self, victims: &[(usize, Scars)]) -> Result<(), Halt> {
        self.watch(NOTICE_PATIENCE, |monitor| have_reacted(monitor, victims))?;
        for &(seat, before) in victims {
            if self.monitor.scars(seat) <= before {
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

    /// Picks one victim, or up to a minority, and returns them and the other seats. Half the time
    /// the first victim has the rarest role, such as the leader's.
    fn split(&mut self, may_be_several: bool) -> (Vec<usize>, Vec<usize>) {
        let members = self.monitor.members();
        let mut seats: Vec<_> = (0..members.len()).collect();
        seats.shuffle(&mut self.rng);
        if self.rng.random() {
            let alike =
                |seat: usize| members.iter().filter(move |other| other.role == members[seat].role);
            seats.sort_by_key(|&seat| (!members[seat].healthy, alike(seat).count()));
        }
        let minority = (seats.len() - 1) / 2;
        let others =
            seats.split_off(if may_be_several { self.rng.random_range(1..=minority) } else { 1 });
        (seats, others)
    }

    /// A view may be a little old, so health counts only once it shows what befell the `victims`.
    fn await_health(&mut self, victims: &[(usize, Scars)]) -> Result<(), Halt> {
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
        let members = seats.iter().map(|&seat| &self.monitor.members()[seat]);
        let victims = members.map(|member| format!("{} ({})", member.seat, member.role)).collect();
        (self.settings.on_strike)(Strike { at: self.started.elapsed(), fault, victims });
    }

    fn count(&mut self, fault: Fault, hits: u64) {
        *self.injected.entry(fault).or_default() += hits;
    }
}

fn have_reacted(monitor: &Monitor, victims: &[(usize, Scars)]) -> bool {
    victims.iter().all(|&(seat, before)| monitor.has_reacted(seat, before))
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
