//! Draws faults, and restarts replicas as their hosts would.
//!
//! Faults that heal by themselves are unlimited. Those that cost a seat its state are kept to a
//! minority of seats, unless the run is reckless, in which case only safety is promised.

mod outage;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use rand::Rng;
use rand::seq::{IndexedRandom, IteratorRandom, SliceRandom};
use recipe_replica::NodeState;
use recipe_session::Failure;
use recipe_session::control::Change;

use self::outage::Outage;
use crate::{HostId, Tampering, Ticket, World};

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    Partition,
    Cut,
    Delay,
    Reset,
    Tamper,
    Choke,
    Pause,
    Skew,
    Crash,
    Clone,
    Memory,
    Resize,
    PowerCut,
    SlowDisk,
    FullDisk,
}

const FAULTS: [Fault; 12] = {
    use Fault::*;
    [Partition, Cut, Delay, Reset, Tamper, Choke, Pause, Skew, Crash, Clone, Memory, Resize]
};

enum Remedy {
    Heal,
    Resume(HostId),
    FixClock(HostId),
    /// Leaves one process for the seat.
    Cull(usize),
    FixDisk(usize),
}

pub struct Nemesis {
    /// This run's kinds of fault. Leaving some out lets the others go deeper.
    faults: Vec<Fault>,
    pub is_reckless: bool,
    remedies: Vec<(Duration, Remedy)>,
    /// The seats whose hosts keep a replica running.
    seats: BTreeSet<usize>,
    /// Seats that may lack a whole voter.
    faulty: BTreeSet<usize>,
    /// Replicas that may look better than they are, and how many clean scrubs would clear each.
    suspects: BTreeMap<HostId, u64>,
    old_memory: BTreeMap<HostId, Vec<u8>>,
    admin: HostId,
    /// A change that is retried until its outcome is known, with the seat that it is about.
    change: Option<(Change, usize, Option<Ticket>)>,
    next_seat: usize,
    outage: Outage,
}

impl Nemesis {
    pub fn new(world: &mut World) -> Self {
        let seats = world.replicas().len();
        let kinds = world.rng.random_range(2..=FAULTS.len());
        let mut faults = FAULTS.into_iter().choose_multiple(&mut world.rng, kinds);
        if world.subject().is_durable {
            faults.extend([Fault::PowerCut].repeat(1 + kinds / 6));
            faults.extend(
                [Fault::SlowDisk, Fault::FullDisk].into_iter().filter(|_| world.rng.random()),
            );
        }
        Self {
            faults,
            is_reckless: world.rng.random_ratio(1, 12),
            remedies: Vec::new(),
            seats: (0..seats).collect(),
            faulty: BTreeSet::new(),
            suspects: BTreeMap::new(),
            old_memory: BTreeMap::new(),
            admin: world.start_client(),
            change: None,
            next_seat: seats,
            outage: Outage::default(),
        }
    }

    pub fn strike(&mut self, world: &mut World) {
        let (replicas, mut everyone) = (world.replicas(), world.processes());
        let leads = |&host: &HostId| {
            world
                .member(host)
                .is_some_and(|member| !["follower", "middle"].contains(&&*member.role))
        };
        let special: Vec<_> = replicas.iter().copied().filter(leads).collect();
        let rng = &mut world.rng;
        let pool = if special.is_empty() || rng.random() { &replicas } else { &special };
        let (Some(&victim), Some(&other)) = (pool.choose(rng), everyone.choose(rng)) else {
            return;
        };
        let fault = *self.faults.choose(rng).expect("there are faults");
        let (lasts, roll) =
            (Duration::from_millis(rng.random_range(10..1500)), rng.random_range(0..60usize));
        everyone.shuffle(rng);
        let seat = world.seat_of(victim).expect("the victim is a replica");
        if world.subject().is_durable && roll % 2 == 0 {
            self.outage.copy_disk(world, seat);
        }
        let remedy = match fault {
            Fault::Partition => {
                let (few, many) = everyone.split_at(roll % everyone.len() / 2);
                let many: Vec<_> = many.iter().copied().filter(|&host| host != victim).collect();
                world.partition(&[few, &[victim]].concat(), &many);
                Remedy::Heal
            }
            Fault::Cut => {
                for &host in everyone
                    .iter()
                    .filter(|&&host| host != victim)
                    .take(1 + roll / 2 % everyone.len())
                {
                    if roll % 2 == 0 { world.cut(victim, host) } else { world.cut(host, victim) }
                }
                Remedy::Heal
            }
            Fault::Delay => {
                world.delay(victim, lasts / 4);
                Remedy::Heal
            }
            Fault::Choke => {
                world.limit_frames(victim, 100 + 20 * roll);
                Remedy::Heal
            }
            Fault::Reset => return world.reset(victim, other),
            Fault::Tamper => {
                let (from, to) = if roll % 2 == 0 { (victim, other) } else { (other, victim) };
                world.tamper(from, to, Tampering::ALL[roll % Tampering::ALL.len()]);
                return;
            }
            Fault::Pause => {
                world.pause(victim);
                Remedy::Resume(victim)
            }
            // Lease reads are promised only while clocks keep within the stated drift.
            Fault::Skew if let drift @ 1.. = world.lease_drift_percent() => {
                world.skew_clock(victim, [100 - drift, 100 + drift][roll % 2], 0);
                Remedy::FixClock(victim)
            }
            Fault::Skew => {
                world.skew_clock(
                    victim,
                    [0, 10, 50, 200, 500][roll % 5],
                    [0, -800, -50, 3000][roll % 4],
                );
                Remedy::FixClock(victim)
            }
            Fault::Resize => return self.resize(world, victim),
            Fault::PowerCut => return self.cut_power(world),
            Fault::SlowDisk => {
                world.slow_disk(seat, lasts / 4);
                Remedy::FixDisk(seat)
            }
            // A clone has a disk of its own, and the seat keeps only one of the two.
            Fault::Clone
                if world.subject().is_durable && !self.outage.spend(seat, self.voters()) =>
            {
                return;
            }
            _ if !self.spend(seat) => return,
            Fault::FullDisk => {
                world.disk(seat).is_failing = true;
                world.note(format_args!("the disk of n{seat} is full"));
                Remedy::FixDisk(seat)
            }
            Fault::Crash => {
                self.suspects.insert(victim, u64::MAX);
                return [World::kill, World::vanish, World::terminate][roll % 3](world, victim);
            }
            Fault::Memory => return self.alter_memory(world, victim, roll),
            Fault::Clone => {
                let (clone, (left, right)) =
                    (world.start_replica(seat), everyone.split_at(roll % everyone.len()));
                world.partition(&[victim], left);
                world.partition(&[clone], right);
                self.remedies.push((world.now() + 2 * lasts, Remedy::Heal));
                return self.remedies.push((world.now() + 3 * lasts, Remedy::Cull(seat)));
            }
        };
        self.remedies.push((world.now() + lasts, remedy));
    }

    /// Whether only a recovery may be able to bring the cluster back.
    pub fn may_need_recovery(&self, world: &World) -> bool {
        world.subject().is_durable && (self.is_reckless || self.outage.is_open)
    }

    pub fn cut_power(&mut self, world: &mut World) {
        let voters = self.voters();
        self.outage.begin(world, &self.seats, voters);
    }

    /// The fewest that the cluster may have.
    fn voters(&self) -> usize {
        self.seats.len() - usize::from(self.change.is_some())
    }

    /// Counts the seat as faulty, if the cluster can afford it.
    fn spend(&mut self, seat: usize) -> bool {
        let voters = self.voters();
        let faulty = self.faulty.len() + usize::from(!self.faulty.contains(&seat));
        let is_affordable = self.is_reckless || 2 * faulty < voters;
        if is_affordable {
            self.faulty.insert(seat);
        }
        is_affordable
    }

    fn alter_memory(&mut self, world: &mut World, victim: HostId, roll: usize) {
        let (a, b): (u32, u32) = world.rng.random();
        let needed = self.suspects.entry(victim).or_default();
        *needed = (*needed).max(world.clean_scrubs(victim).unwrap_or(0) + 3);
        let mut memory = world.host_memory(victim).expect("the victim is a replica");
        let used = memory.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
        let old = self.old_memory.insert(victim, memory.clone());
        match (roll % 5, old) {
            _ if used == 0 => {}
            (0, _) => memory[..used].rotate_left(16.min(used)),
            (1, _) => memory.fill(0),
            (2, _) => memory.truncate(a as usize % used),
            (3, Some(old)) => *memory = old,
            _ => [a, b].into_iter().for_each(|at| memory[at as usize % used] ^= 1),
        }
        drop(memory);
        world.note(format_args!("{victim:?} has its memory altered, in way {}", roll % 5));
    }

    fn resize(&mut self, world: &mut World, victim: HostId) {
        let is_shaken = self.outage.is_open || !self.outage.bad_disks.is_empty();
        if self.change.is_some() || !self.faulty.is_empty() || is_shaken {
            return;
        }
        if self.seats.len() > 3 && world.rng.random() {
            let seat = world.seat_of(victim).expect("the victim is a replica");
            self.change = Some((Change::RemoveSeat(world.seat(seat).name), seat, None));
        } else if self.next_seat < recipe_trust::SEATS_MAX {
            self.change = Some((Change::AddSeat(world.seat(self.next_seat)), self.next_seat, None));
            self.seats.insert(self.next_seat);
            self.next_seat += 1;
        }
    }

    /// Undoes faults that are over, or all if `is_calm`, and restarts what has died.
    pub fn tend(&mut self, world: &mut World, is_calm: bool) {
        let now = world.now();
        for (_, remedy) in self.remedies.extract_if(.., |(due, _)| is_calm || *due <= now) {
            match remedy {
                Remedy::Heal => world.heal(),
                Remedy::Resume(host) => world.resume(host),
                Remedy::FixClock(host) => world.skew_clock(host, 100, 0),
                Remedy::FixDisk(seat) => {
                    world.slow_disk(seat, Duration::ZERO);
                    world.disk(seat).is_failing = false;
                }
                Remedy::Cull(seat) => {
                    let mut copies = copies(world, seat);
                    copies.shuffle(&mut world.rng);
                    copies.into_iter().skip(1).for_each(|copy| world.kill(copy));
                }
            }
        }
        self.pursue_change(world);
        self.outage.tend(world, &self.seats);
        for &seat in &self.seats {
            if copies(world, seat).is_empty() && (is_calm || world.rng.random_ratio(1, 8)) {
                world.start_replica(seat);
            }
        }
        self.suspects.retain(|&host, &mut needed| {
            world.node(host).is_some()
                && world.clean_scrubs(host).is_none_or(|scrubs| scrubs < needed)
        });
        let is_mended = |(_, remedy): &(Duration, Remedy)| !matches!(remedy, Remedy::FixDisk(_));
        let has_faults = !self.faulty.is_empty() || !self.outage.bad_disks.is_empty();
        if has_faults
            && !self.outage.is_open
            && self.remedies.iter().all(is_mended)
            && self.suspects.is_empty()
            && self.change.is_none()
            && world.is_healthy()
        {
            self.faulty.clear();
            self.outage.bad_disks.clear();
        }
    }

    /// Whether every change has its outcome, and all damage was noticed.
    pub fn is_done(&self) -> bool {
        self.change.is_none() && self.suspects.is_empty() && !self.outage.is_open
    }

    fn pursue_change(&mut self, world: &mut World) {
        let Some((change, seat, ticket)) = &mut self.change else { return };
        let Some(asked) = *ticket else {
            return *ticket = world.begin_change(self.admin, change.clone());
        };
        let is_removal = matches!(change, Change::RemoveSeat(_));
        match world.outcome(asked) {
            None => {}
            Some(Err(Failure::Unavailable(_) | Failure::Unknown(_))) => *ticket = None,
            Some(Err(Failure::Refused(recipe_trust::Refusal::WouldLoseQuorum(_)))) => {
                *ticket = None
            }
            // The seat's host stops only once the replica is no longer needed.
            Some(_) if is_removal => {
                self.seats.remove(seat);
                let is_needed = |&copy: &HostId| {
                    world.node(copy).is_some_and(|node| *node.state() != NodeState::Joining)
                };
                if !copies(world, *seat).iter().any(is_needed) {
                    copies(world, *seat).into_iter().for_each(|copy| world.kill(copy));
                    self.change.take_if(|_| world.is_healthy());
                }
            }
            Some(_) => drop(self.change.take_if(|_| world.is_healthy())),
        }
    }
}

fn copies(world: &World, seat: usize) -> Vec<HostId> {
    world.replicas().into_iter().filter(|&host| world.seat_of(host) == Some(seat)).collect()
}
