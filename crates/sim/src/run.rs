//! One seed's run: faults under load, then a calm in which the cluster must recover.

use std::collections::BTreeMap;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use recipe_replica::{Limits, Sizes};
use recipe_shield::Protection;

use crate::history::{Answer, Call};
use crate::nemesis::Nemesis;
use crate::workload::Workload;
use crate::{Blueprint, Subject, Violation, World};

const STEP: Duration = Duration::from_millis(20);

/// A run that kept every promise.
#[derive(Debug, PartialEq, Eq)]
pub struct Summary {
    /// See [`World::fingerprint`].
    pub fingerprint: u64,
    /// See [`World::marks`].
    pub marks: BTreeMap<&'static str, u64>,
}

/// A run that broke one. Its seed replays it exactly.
pub struct Failure {
    /// The seed.
    pub seed: u64,
    /// What was broken.
    pub violation: Violation,
    trace: Vec<String>,
}

impl fmt::Debug for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "\n{}\nseed {}: {}", self.trace.join("\n"), self.seed, self.violation)
    }
}

/// Runs the cluster, workload and faults that `seed` draws. `seats` overrides the drawn size.
pub fn run(subject: Subject, seed: u64, seats: Option<usize>) -> Result<Summary, Failure> {
    let mut world = World::empty(draw_blueprint(subject, seed, seats));
    let outcome = catch_unwind(AssertUnwindSafe(|| play(&mut world))).unwrap_or_else(|panic| {
        let text =
            panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref().copied());
        Err(Violation::Panic(text.unwrap_or_default().to_owned()))
    });
    match outcome {
        Ok(()) => Ok(Summary { fingerprint: world.fingerprint(), marks: world.marks() }),
        Err(violation) => Err(Failure { seed, violation, trace: world.trace().to_vec() }),
    }
}

fn draw_blueprint(subject: Subject, seed: u64, seats: Option<usize>) -> Blueprint {
    let rng = &mut ChaCha8Rng::seed_from_u64(!seed);
    let mut pick = |choices: &[usize]| *choices.choose(rng).expect("there are choices");
    let drawn_seats = pick(&[3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 4, 5, 5, 5, 1, 2, 7]);
    let mut blueprint = Blueprint {
        seed,
        subject,
        seats: seats.unwrap_or(drawn_seats),
        protection: if pick(&[0, 0, 0, 0, 0, 1]) == 0 {
            Protection::Confidential
        } else {
            Protection::IntegrityOnly
        },
        limits: Limits {
            log_bytes_max: pick(&[0, 1 << 10, 8 << 10, 64 << 10]),
            sessions_max: pick(&[2, 64, 64, 64]),
            chunk_bytes: pick(&[1, 256, 64 << 10]),
            pending_bytes_max: pick(&[1 << 10, 16 << 10, 16 << 10]),
            journal: Sizes::default(),
        },
        latency: Duration::from_micros(pick(&[100, 1_000, 5_000, 15_000]) as u64),
        lease_drift_percent: pick(&[0, 0, 0, 0, 0, 5, 30]) as u32,
        disk_latency: Duration::from_micros(pick(&[100, 1_000, 8_000]) as u64),
    };
    blueprint.limits.journal = Sizes {
        slack_bytes: pick(&[4 << 10, 16 << 10, 1 << 20]) as u64,
        chunk_bytes: pick(&[1, 256, 64 << 10]),
        backlog_bytes_max: pick(&[2 << 10, 64 << 10]),
    };
    blueprint
}

fn play(world: &mut World) -> Result<(), Violation> {
    world.found()?;
    let timeout = Duration::from_millis(world.rng.random_range(400..3000));
    let padding_bytes = [0, 0, 100, 1500][world.rng.random_range(0..4)];
    world.shape_requests(timeout, padding_bytes);
    let (mut workload, mut nemesis) = (Workload::new(world), Nemesis::new(world));

    let strike_odds = world.rng.random_range(5..30);
    for step in 0..world.rng.random_range(100..300) {
        nemesis.tend(world, false);
        // In two halves, so that a fault can land between a request and its reply.
        let early = STEP * world.rng.random_range(0..8) / 64;
        workload.step(world);
        world.run_for(early);
        if world.rng.random_ratio(1, strike_odds) {
            nemesis.strike(world);
        }
        world.run_for(STEP - early);
        if step % 32 == 0 {
            world.check_bounds();
        }
    }

    world.note("the faults stop");
    let may_need_recovery = nemesis.may_need_recovery(world);
    let is_doubtful = nemesis.is_reckless || may_need_recovery;
    let mut recovery = recover(world, &mut nemesis, &workload, is_doubtful);
    if may_need_recovery && matches!(recovery, Err(Violation::NoProgress(_))) {
        nemesis.cut_power(world);
        recovery = recover(world, &mut nemesis, &workload, false);
    }
    world.check_safety()?;
    match recovery {
        Err(Violation::NoProgress(_)) if is_doubtful && !may_need_recovery => {
            world.mark("majorities_lost")
        }
        recovery => recovery?,
    }
    Ok(())
}

fn recover(
    world: &mut World,
    nemesis: &mut Nemesis,
    workload: &Workload,
    is_doubtful: bool,
) -> Result<(), Violation> {
    let end = world.now() + Duration::from_secs(if is_doubtful { 3 } else { 40 });
    nemesis.tend(world, true);
    while !(nemesis.is_done() && world.is_healthy()) {
        if world.now() >= end {
            for status in world
                .replicas()
                .into_iter()
                .filter_map(|host| world.node(host)?.status())
                .collect::<Vec<_>>()
            {
                let members = status
                    .members
                    .iter()
                    .map(|member| (member.incarnation, member.shadow, &member.role));
                world.note(format_args!(
                    "{} at epoch {} sees {:?}",
                    status.witness,
                    status.epoch,
                    members.collect::<Vec<_>>()
                ));
            }
            return Err(Violation::NoProgress("the cluster did not become healthy"));
        }
        world.run_for(5 * STEP);
        nemesis.tend(world, true);
    }
    world.shape_requests(Duration::from_secs(10), 0);
    for (&client, value) in workload.clients.iter().zip(1..) {
        if world.call(client, 1000, Call::Put(i64::MAX - value)) == Answer::NotApplied {
            return Err(Violation::NoProgress("a write failed"));
        }
    }
    for key in workload.keys() {
        if !matches!(world.call(workload.clients[0], key, Call::Get), Answer::Value(_)) {
            return Err(Violation::NoProgress("a read failed"));
        }
    }
    world.check_convergence()
}
