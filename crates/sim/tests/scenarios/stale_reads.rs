//! A replica that is cut off never answers from the past, whatever its clock says.

use recipe_sim::HostId;
use recipe_sim::history::{Answer, Call};

use crate::cluster::{Cluster, TIMEOUT};

scenarios! {
    isolated_leader_never_serves_a_stale_read: raft, chain, abd, allconcur;
    paused_leader_never_serves_a_stale_read: raft, chain, abd, allconcur;
    no_skewed_clock_causes_a_stale_read: raft, chain, abd, allconcur;
}

/// Leaves a replica with value 1 and a client of its own, which is returned.
fn strand(cluster: &mut Cluster, replica: HostId) -> HostId {
    cluster.put(0, 1);
    let reader = cluster.client_at(replica);
    assert_eq!(cluster.call(reader, 0, Call::Get), Answer::Value(Some(1)));
    cluster.isolate(&[replica, reader]);
    reader
}

fn isolated_leader_never_serves_a_stale_read(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    let [leader, one, other] = cluster.cast();
    let reader = strand(&mut cluster, leader);

    cluster.put(0, 2);
    cluster.put(1, 3);
    let heir = cluster.leader_among(&[one, other]);
    assert!(cluster.report(leader).keys == 1 && cluster.report(heir).keys == 2);

    assert_eq!(cluster.call(reader, 0, Call::Get), Answer::NotApplied);
    assert!(cluster.count(leader, "requests_declined") > 0);
    cluster.heal();
    assert_eq!(cluster.call(reader, 0, Call::Get), Answer::Value(Some(2)));
    cluster.check_convergence_and_safety();
}

fn paused_leader_never_serves_a_stale_read(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    let [leader, _, _] = cluster.cast();
    let reader = strand(&mut cluster, leader);
    cluster.pause(leader);
    cluster.put(0, 2);

    let read = cluster.begin(reader, 0, Call::Get).unwrap();
    cluster.pass(TIMEOUT / 10);
    cluster.resume(leader);
    cluster.pass(TIMEOUT / 10);
    assert!(cluster.is_serving(leader), "it must not yet know that it was deposed");

    assert!(cluster.wait(read).is_err());
    cluster.check_convergence_and_safety();
}

fn no_skewed_clock_causes_a_stale_read(protocol: &'static str) {
    let [frozen, slow, fast] = [(0, 0), (10, 0), (1000, 0)];
    let [rewound, advanced] = [(100, -2000), (100, 60_000)];
    for (rate_percent, jump_ms) in [frozen, slow, fast, rewound, advanced] {
        for (stranded, skewed) in [(0, 0), (0, 1), (1, 1)] {
            let mut cluster = Cluster::new(protocol, 5);
            cluster.pass(7 * TIMEOUT);
            let replicas: [_; 5] = cluster.cast();
            let (stranded, skewed) = (replicas[stranded], replicas[skewed]);
            let reader = strand(&mut cluster, stranded);
            cluster.skew_clock(skewed, rate_percent, jump_ms);

            cluster.put(0, 2);
            if stranded == skewed && rate_percent < 100 {
                assert!(cluster.is_serving(stranded), "its clock must hide that it is alone");
            }
            assert_eq!(cluster.call(reader, 0, Call::Get), Answer::NotApplied);

            cluster.skew_clock(skewed, 100, 0);
            cluster.check_convergence_and_safety();
        }
    }
}
