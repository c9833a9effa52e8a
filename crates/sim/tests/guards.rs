//! The checkers can fail: without any one guard, some seed finds a violation.
//!
//! `cargo test -p recipe-sim --features sabotage --test guards`

use recipe_sim::{Subject, Violation, run};
use recipe_wire::guard::Guard;

/// Looks for a seed that shows the expected harm, and that passed while the guard held.
fn is_missed(guard: Guard, protocol: &'static str, is_expected: fn(&Violation) -> bool) {
    let search = std::thread::spawn(move || {
        guard.remove();
        let mut failures =
            (0..2000).filter_map(|seed| run(Subject::named(protocol), seed, None).err());
        failures.find(|failure| is_expected(&failure.violation))
    });
    let failure = search.join().unwrap().expect("no seed noticed that the guard is gone");
    println!("without {guard:?}, seed {}: {:.80}", failure.seed, failure.violation.to_string());
    run(Subject::named(protocol), failure.seed, None).unwrap();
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

#[test]
fn without_write_back_an_abd_read_goes_back_in_time() {
    is_missed(Guard::WriteBack, "abd", is_wrong_answer);
}

#[test]
fn without_the_epoch_check_a_replaced_tail_serves_a_stale_read() {
    is_missed(Guard::ChainEpoch, "chain", is_wrong_answer);
}

#[test]
fn without_majority_confirmation_allconcur_splits() {
    is_missed(Guard::RoundMajority, "allconcur", is_wrong_answer);
}
