//! Lease reads: fast while clocks keep their bound, and stale when a host breaks it.

use std::time::Duration;

use recipe_session::{Failure, Kind};
use recipe_sim::history::{Answer, Call};
use recipe_sim::{Blueprint, HostId, Subject, Violation, World};
use recipe_trust::Refusal;

const DRIFT_PERCENT: u32 = 20;
const HOLDERS: [(&str, &str); 2] = [("raft", "leader"), ("chain", "tail")];

/// The holder has a lease and one client, and is then cut off while the others overwrite the key.
/// Returns what that client reads next.
fn read_from_deposed_holder(
    protocol: &'static str,
    role: &str,
    skew: impl FnOnce(&mut World, HostId, &[HostId]),
) -> (Answer, World) {
    let blueprint = Blueprint {
        lease_drift_percent: DRIFT_PERCENT,
        ..Blueprint::new(Subject::named(protocol), 3)
    };
    let mut world = World::founded(blueprint).unwrap();
    let holder = world.with_role(role)[0];
    let others: Vec<_> = world.replicas().into_iter().filter(|&host| host != holder).collect();
    let (reader, writer) = (world.start_client(), world.start_client());
    world.partition(&[reader], &others);
    assert_eq!(world.call(writer, 0, Call::Put(1)), Answer::Done);
    for _ in 0..3 {
        assert_eq!(world.call(reader, 0, Call::Get), Answer::Value(Some(1)));
    }
    assert!(world.marks()["lease_reads"] > 0, "{protocol}: the lease was never used");

    skew(&mut world, holder, &others);
    world.partition(&[holder], &[&others[..], &[writer]].concat());
    assert_eq!(world.call(writer, 0, Call::Put(2)), Answer::Done);
    world.run_for(Duration::from_micros(1));
    (world.call(reader, 0, Call::Get), world)
}

#[test]
fn deposed_holder_serves_nothing_stale_while_clocks_keep_the_bound() {
    for (protocol, role) in HOLDERS {
        let (answer, mut world) =
            read_from_deposed_holder(protocol, role, |world, holder, others| {
                world.skew_clock(holder, 100 - DRIFT_PERCENT, 0);
                others.iter().for_each(|&other| world.skew_clock(other, 100 + DRIFT_PERCENT, 0));
            });
        assert_eq!(answer, Answer::NotApplied, "{protocol}");
        world.check_safety().unwrap();
    }
}

#[test]
fn holder_whose_clock_is_slowed_beyond_the_bound_serves_a_stale_read() {
    for (protocol, role) in HOLDERS {
        let (answer, mut world) = read_from_deposed_holder(protocol, role, |world, holder, _| {
            world.skew_clock(holder, 5, 0)
        });
        assert_eq!(answer, Answer::Value(Some(1)), "{protocol}");
        assert!(matches!(world.check_safety(), Err(Violation::NotLinearizable(_))));
    }
}

#[test]
fn holder_whose_clock_is_frozen_or_rewound_gives_the_lease_up() {
    for (protocol, role) in HOLDERS {
        for (rate, jump_ms) in [(0, 0), (100, -20)] {
            let (answer, _) = read_from_deposed_holder(protocol, role, |world, holder, _| {
                world.skew_clock(holder, rate, jump_ms)
            });
            assert_eq!(answer, Answer::NotApplied, "{protocol} at {rate} %");
        }
    }
}

#[test]
fn lease_read_is_refused_unless_the_owner_allows_it() {
    let mut world = World::founded(Blueprint::new(Subject::named("raft"), 3)).unwrap();
    let client = world.start_client();
    let read = world.submit(client, Kind::LeaseRead, Vec::new()).unwrap();
    assert_eq!(world.wait(read), Err(Failure::Refused(Refusal::NoLeases)));
}
