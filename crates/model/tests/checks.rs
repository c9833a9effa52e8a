//! Within each of these bounds no state breaks a promise, and some state meets the goal.

mod systems;

use recipe_model::explore;

#[test]
fn stream_delivers_once_and_in_order_whatever_the_network_does() {
    explore(systems::stream()).unwrap();
}

#[test]
fn datagrams_deliver_once_and_in_order_through_a_resend() {
    explore(systems::datagrams_with_a_resend()).unwrap();
}

#[test]
fn datagrams_make_one_link_of_one_dial() {
    explore(systems::datagrams_from_the_first_knock()).unwrap();
}

#[test]
fn datagrams_of_a_closed_link_never_reach_the_next() {
    explore(systems::datagrams_with_a_reset()).unwrap();
}

#[test]
fn window_delivers_in_order_and_can_always_finish() {
    explore(systems::window()).unwrap();
}

#[test]
fn clones_never_give_a_seat_a_second_vote() {
    explore(systems::seats()).unwrap();
}

#[test]
fn abd_orders_rival_puts() {
    explore(systems::abd_with_rival_puts()).unwrap();
}

#[test]
fn abd_never_takes_back_an_abandoned_put() {
    explore(systems::abd_with_an_abandoned_put()).unwrap();
}

#[test]
fn chain_keeps_its_order_when_a_member_leaves_and_returns() {
    explore(systems::chain_that_takes_a_member_back()).unwrap();
}

#[test]
fn chain_serves_no_stale_read_through_a_new_lineup() {
    explore(systems::chain_with_a_read()).unwrap();
}

#[test]
fn allconcur_agrees_on_a_round_under_false_suspicion() {
    explore(systems::allconcur_with_suspicion()).unwrap();
}

#[test]
fn allconcur_settles_a_round_by_a_new_lineup() {
    explore(systems::allconcur_with_a_new_lineup()).unwrap();
}
