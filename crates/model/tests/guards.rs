//! The checks can fail: without its guard, each finds a violation within the same bounds.
//!
//! `cargo test -p recipe-model --features sabotage --test guards`

mod systems;

use recipe_model::{Failure, System, explore_without};
use recipe_wire::guard::Guard;

fn is_missed(guard: Guard, system: impl System, expected: &str) {
    match explore_without(guard, system) {
        Err(Failure::Violation(promise, actions)) if promise.contains(expected) => {
            println!("without {guard:?}, \"{promise}\" fails after {}", actions.join(", "));
        }
        other => panic!("without {guard:?}, the check ended with {other:?}"),
    }
}

#[test]
fn without_the_frame_counter_a_stream_is_reordered() {
    is_missed(Guard::FrameCounter, systems::stream(), "once and in order");
}

#[test]
fn without_the_order_of_segments_datagrams_are_reordered() {
    is_missed(Guard::SegmentOrder, systems::window(), "in order");
    is_missed(Guard::SegmentOrder, systems::datagrams_with_a_resend(), "once and in order");
    is_missed(Guard::SegmentOrder, systems::datagrams_from_the_first_knock(), "once and in order");
    is_missed(Guard::SegmentOrder, systems::datagrams_with_a_reset(), "once and in order");
}

#[test]
fn without_fencing_a_clone_shares_a_vote() {
    is_missed(Guard::Fencing, systems::seats(), "one voter");
}

#[test]
fn without_settling_two_changes_make_disjoint_quorums() {
    is_missed(Guard::OneChange, systems::seats(), "every quorum meets");
}

#[test]
fn without_the_clock_round_an_abd_put_is_lost() {
    is_missed(Guard::StampOrder, systems::abd_with_rival_puts(), "linearizable");
}

#[test]
fn without_write_back_an_abd_read_goes_back_in_time() {
    is_missed(Guard::WriteBack, systems::abd_with_an_abandoned_put(), "linearizable");
}

#[test]
fn without_the_best_ledger_a_new_lineup_forgets_a_batch() {
    is_missed(Guard::BestLedger, systems::chain_that_takes_a_member_back(), "same order");
    is_missed(Guard::BestLedger, systems::allconcur_with_a_new_lineup(), "same order");
}

#[test]
fn without_the_epoch_check_a_replaced_tail_serves_a_stale_read() {
    is_missed(Guard::ChainEpoch, systems::chain_with_a_read(), "a read covers");
}

#[test]
fn without_majority_confirmation_allconcur_splits() {
    is_missed(Guard::RoundMajority, systems::allconcur_with_suspicion(), "same order");
}
