//! Reads that a replica answers alone, from a state that may be old.

use recipe_session::{Failure, Kind};
use recipe_sim::HostId;

use crate::cluster::{Cluster, TIMEOUT};
use crate::requests::put;

scenarios! {
    // ABD has no position by which a replica could tell that it is far enough.
    sequential_read_needs_no_quorum_and_may_be_stale: raft, chain, allconcur;
    sequential_read_never_goes_back_in_time_on_another_seat: raft, chain, abd, allconcur;
    sequential_read_is_linearizable: abd;
}

fn write(cluster: &mut Cluster, client: HostId, value: &[u8]) {
    cluster.send(client, Kind::Write, put(b"key", value));
}

fn read(cluster: &mut Cluster, client: HostId) -> Result<Vec<u8>, Failure> {
    cluster.get(client, Kind::SequentialRead, b"key").map(|value| value.expect("it was written"))
}

/// A cluster in which the key is `new`, and a replica that has `old` and does not know that it is
/// cut off from its peers.
fn with_a_stale_replica(protocol: &'static str) -> (Cluster, HostId) {
    let mut cluster = Cluster::new(protocol, 3);
    let ([one, other, stale], writer) = (cluster.cast(), cluster.client);
    write(&mut cluster, writer, b"old");
    cluster.check_convergence().unwrap();
    cluster.partition(&[stale], &[one, other, writer]);
    cluster.skew_clock(stale, 0, 0);
    write(&mut cluster, writer, b"new");
    (cluster, stale)
}

fn reader_at(cluster: &mut Cluster, replica: HostId) -> HostId {
    let (reader, others) = (cluster.start_client(), cluster.others(replica));
    cluster.partition(&[reader], &others);
    reader
}

fn sequential_read_needs_no_quorum_and_may_be_stale(protocol: &'static str) {
    let (mut cluster, stale) = with_a_stale_replica(protocol);
    let reader = reader_at(&mut cluster, stale);

    assert_eq!(read(&mut cluster, reader).unwrap(), b"old");
    assert!(cluster.get(reader, Kind::Read, b"key").is_err());

    cluster.skew_clock(stale, 100, 0);
    cluster.check_convergence_and_safety();
}

fn sequential_read_never_goes_back_in_time_on_another_seat(protocol: &'static str) {
    for has_written in [false, true] {
        let (mut cluster, stale) = with_a_stale_replica(protocol);
        let (client, current) = (cluster.start_client(), cluster.others(stale));
        cluster.partition(&[client], &[stale]);
        if has_written {
            cluster.send(client, Kind::Write, put(b"other", b"1"));
        } else {
            cluster.pass(TIMEOUT);
            assert_eq!(read(&mut cluster, client).unwrap(), b"new");
        }

        cluster.heal_between(client, stale);
        cluster.partition(&[client], &current);
        cluster.shape_requests(5 * TIMEOUT, 0);
        assert!(read(&mut cluster, client).is_err());
        assert!(cluster.is_connected(client, stale) && cluster.is_serving(stale));

        cluster.skew_clock(stale, 100, 0);
        current.iter().for_each(|&peer| cluster.heal_between(stale, peer));
        cluster.until_healthy();
        assert_eq!(read(&mut cluster, client).unwrap(), b"new");
        cluster.check_convergence_and_safety();
    }
}

fn sequential_read_is_linearizable(protocol: &'static str) {
    let (mut cluster, stale) = with_a_stale_replica(protocol);
    let reader = reader_at(&mut cluster, stale);

    assert!(read(&mut cluster, reader).is_err());

    cluster.skew_clock(stale, 100, 0);
    cluster.others(stale).into_iter().for_each(|peer| cluster.heal_between(stale, peer));
    assert_eq!(read(&mut cluster, reader).unwrap(), b"new");
    cluster.check_convergence_and_safety();
}
