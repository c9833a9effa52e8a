//! The network alters what it carries.

use recipe_session::Kind;
use recipe_session::control::Control;
use recipe_shield::Protection;
use recipe_sim::{HostId, Tampering};
use recipe_wire::encode;

use crate::cluster::{Cluster, TIMEOUT};

scenarios! {
    every_tampered_frame_is_refused_and_counted: raft, chain, abd, allconcur;
    frame_from_before_a_restart_is_refused_and_counted: raft, chain, abd, allconcur;
    link_comes_back_after_its_handshake_is_cut_in_two: raft, chain, abd, allconcur;
}

fn every_tampered_frame_is_refused_and_counted(protocol: &'static str) {
    for protection in [Protection::Confidential, Protection::IntegrityOnly] {
        let mut cluster =
            Cluster::founded(protocol, 3, |blueprint| blueprint.protection = protection);
        cluster.start_load();
        for how in Tampering::ALL {
            for way in 0..3 {
                let [leader, follower, _] = cluster.cast();
                let (from, to) =
                    [(leader, follower), (follower, leader), (cluster.client, leader)][way];
                let refused = cluster.count(to, "frames_refused");
                assert!(cluster.tamper(from, to, how));
                cluster.until(&format!("{how:?} is counted"), |cluster| {
                    // A frame that was cut short looks merely late, until more bytes follow it.
                    let client = cluster.client;
                    cluster.submit(client, Kind::Status, encode(&Control::Status));
                    cluster.count(to, "frames_refused") == refused + 1
                });
                cluster.until_healthy();
                cluster.pass(TIMEOUT / 3);
            }
        }
        assert_eq!(cluster.total("frames_refused"), 3 * Tampering::ALL.len() as u64);
        cluster.assert_load_was_served();
        cluster.check_convergence_and_safety();
    }
}

fn overhear(cluster: &mut Cluster, from: HostId, to: HostId) -> Vec<u8> {
    cluster.until("something is sent", |cluster| cluster.overhear(from, to).is_some());
    cluster.overhear(from, to).unwrap()
}

fn frame_from_before_a_restart_is_refused_and_counted(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    let [leader, old, _] = cluster.cast();
    let (to_old, from_old) =
        (overhear(&mut cluster, leader, old), overhear(&mut cluster, old, leader));
    let new = cluster.restart(old);

    for (from, to, frame) in [(leader, new, to_old), (new, leader, from_old)] {
        cluster.until_healthy();
        cluster.inject(from, to, &frame);
        cluster.until("it is counted", |cluster| cluster.count(to, "frames_refused") == 1);
    }

    assert_eq!(cluster.total("forgeries_delivered"), 2);
    cluster.put(0, 1);
    cluster.check_convergence_and_safety();
}

fn hears(cluster: &Cluster, witness: HostId, peer: HostId) -> bool {
    let seat = cluster.view(peer).witness;
    cluster.view(witness).members.iter().any(|member| member.seat == seat && member.healthy)
}

fn link_comes_back_after_its_handshake_is_cut_in_two(protocol: &'static str) {
    // The three messages of the handshake, then the opening and the hello.
    for passed in 0..5 {
        for is_lost in [false, true] {
            let mut cluster = Cluster::new(protocol, 3);
            let [_, listener, dialler] = cluster.cast();
            cluster.reset(dialler, listener);
            let (mut from, mut to) = (dialler, listener);
            overhear(&mut cluster, from, to);
            for _ in 0..passed {
                cluster.until("it arrives", |cluster| cluster.overhear(from, to).is_none());
                (from, to) = (to, from);
                overhear(&mut cluster, from, to);
            }

            cluster.partition(&[from], &[to]);
            if is_lost {
                cluster.swallow(from, to);
            }
            cluster.pass(TIMEOUT / 2);
            assert!(cluster.is_connected(from, to) && !hears(&cluster, listener, dialler));

            cluster.heal();
            cluster.pass(5 * TIMEOUT);
            assert!(hears(&cluster, listener, dialler) && hears(&cluster, dialler, listener));
            cluster.check_convergence_and_safety();
        }
    }
}
