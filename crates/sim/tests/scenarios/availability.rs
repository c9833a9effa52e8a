//! A majority is enough, whichever it is.

use std::time::Duration;

use recipe_sim::World;

use crate::cluster::Cluster;

scenarios! {
    service_goes_on_with_any_minority_down: raft, chain, abd, allconcur;
    service_resumes_within_two_seconds_of_losing_any_replica: raft, chain, abd, allconcur;
}

const OUTAGE_MAX: Duration = Duration::from_secs(2);

fn service_goes_on_with_any_minority_down(protocol: &'static str) {
    // Every minority of three and five seats, and every fifth of the 35 that seven have.
    for (seats, stride) in [(3, 1), (5, 1), (7, 5)] {
        let minorities = (0..1u32 << seats).filter(|down| down.count_ones() as usize == seats / 2);
        for down in minorities.step_by(stride) {
            let mut cluster = Cluster::new(protocol, seats);
            cluster.put(0, 1);

            let victims =
                cluster.replicas().into_iter().zip(0..).filter(|(_, bit)| down >> bit & 1 == 1);
            victims.for_each(|(host, _)| cluster.vanish(host));

            cluster.assert_holds(0, 1);
            cluster.put(0, 2);
            cluster.assert_holds(0, 2);
            cluster.check_safety().unwrap();
        }
    }
}

fn service_resumes_within_two_seconds_of_losing_any_replica(protocol: &'static str) {
    for seats in [3, 5, 7] {
        for victim in 0..seats {
            for fault in [World::kill, World::pause] {
                let mut cluster = Cluster::new(protocol, seats);
                cluster.start_load();
                let (host, struck) = (cluster.replicas()[victim], cluster.now());

                fault(&mut cluster, host);
                cluster.until_written(20);
                cluster.put(0, 1);
                cluster.assert_holds(0, 1);

                let outage = cluster.now() - struck;
                assert!(outage < OUTAGE_MAX, "seat {victim} of {seats}: {outage:?}");
                cluster.assert_load_was_served();
                cluster.check_safety().unwrap();
            }
        }
    }
}
