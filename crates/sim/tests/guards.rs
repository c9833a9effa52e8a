//! The checkers can fail: without any one guard, the simulator finds a violation.
//!
//! `cargo test -p recipe-sim --features sabotage --test guards`

use std::time::Duration;

use recipe_sim::history::{Answer, Call};
use recipe_sim::{Blueprint, Subject, Violation, World, run};
use recipe_wire::guard::Guard;

/// Looks for a seed that shows the expected harm, and that passed while the guard held.
fn is_missed(guard: Guard, protocol: &'static str, is_expected: fn(&Violation) -> bool) {
    is_missed_by(guard, move || Subject::named(protocol), is_expected);
}

fn is_missed_by(
    guard: Guard,
    subject: impl Fn() -> Subject + Copy + Send + 'static,
    is_expected: fn(&Violation) -> bool,
) {
    let search = std::thread::spawn(move || {
        guard.remove();
        let mut failures = (0..2000).filter_map(|seed| run(subject(), seed, None).err());
        failures.find(|failure| is_expected(&failure.violation))
    });
    let failure = search.join().unwrap().expect("no seed noticed that the guard is gone");
    println!("without {guard:?}, seed {}: {:.80}", failure.seed, failure.violation.to_string());
    run(subject(), failure.seed, None).unwrap();
}

#[test]
fn without_the_sync_a_power_cut_loses_an_acknowledged_write() {
    for &protocol in recipe_protocols::NAMES {
        let subject = move || Subject::named(protocol).durable();
        is_missed_by(Guard::Sync, subject, is_wrong_answer);
    }
}

fn is_wrong_answer(violation: &Violation) -> bool {
    matches!(violation, Violation::NotLinearizable(_))
}

#[test]
fn without_the_frame_counter_a_replay_is_accepted() {
    is_missed(Guard::FrameCounter, "raft", |violation| {
        matches!(violation, Violation::ForgeryAccepted(_))
    });
}

#[test]
fn without_the_read_quorum_a_read_is_stale() {
    is_missed(Guard::ReadQuorum, "raft", is_wrong_answer);
}

#[test]
fn without_the_client_table_a_write_is_applied_twice() {
    is_missed(Guard::ClientTable, "raft", |violation| {
        matches!(violation, Violation::AppliedTwice(_))
    });
}

#[test]
fn without_the_value_tag_a_client_reads_what_the_host_wrote() {
    is_missed(Guard::ValueTag, "raft", |violation| matches!(violation, Violation::Corrupt(_)));
}

#[test]
fn without_fencing_a_voter_forgets_what_it_acknowledged() {
    is_missed(Guard::Fencing, "raft", |violation| {
        is_wrong_answer(violation) || matches!(violation, Violation::Panic(_))
    });
}

/// A write reaches one reader's replica long before the rest, and a second reader follows the
/// first. Random faults seldom line that up, so it is scripted.
fn read_a_slow_write_twice() -> Result<(), Violation> {
    let mut world = World::founded(Blueprint::new(Subject::named("abd"), 5))?;
    let replicas = world.replicas();
    let [writer, first, second] = [0, 1, 2].map(|seat| {
        let client = world.start_client();
        let others: Vec<_> =
            replicas.iter().copied().filter(|&host| host != replicas[seat]).collect();
        world.partition(&[client], &others);
        world.call(client, 0, Call::Put(1 + seat as i64));
        client
    });
    for &slow in &replicas[2..] {
        world.lag(replicas[0], slow, Duration::from_millis(100));
        world.lag(replicas[1], slow, Duration::from_millis(20));
    }
    world.begin(writer, 0, Call::Put(4));
    world.run_for(Duration::from_millis(110));
    assert_eq!(world.call(first, 0, Call::Get), Answer::Value(Some(4)));
    world.call(second, 0, Call::Get);
    world.check_safety()
}

#[test]
fn without_write_back_an_abd_read_goes_back_in_time() {
    let sabotaged = std::thread::spawn(|| {
        Guard::WriteBack.remove();
        read_a_slow_write_twice()
    });
    assert!(sabotaged.join().unwrap().is_err_and(|violation| is_wrong_answer(&violation)));
    read_a_slow_write_twice().unwrap();
}

#[test]
fn without_the_epoch_check_a_replaced_tail_serves_a_stale_read() {
    is_missed(Guard::ChainEpoch, "chain", is_wrong_answer);
}

#[test]
fn without_majority_confirmation_allconcur_splits() {
    is_missed(Guard::RoundMajority, "allconcur", is_wrong_answer);
}
