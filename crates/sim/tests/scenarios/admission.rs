//! Hosts start what must not get a seat: impostors, clones and second CASes.

use std::cell::RefCell;
use std::io;
use std::rc::Rc;

use recipe_attest::{Attester, Evidence, ReportData, Simulated};
use recipe_replica::{NodeConfig, NodeState};
use recipe_sim::history::{Answer, Call};
use recipe_sim::{HostId, World};

use crate::cluster::{Cluster, TIMEOUT};

scenarios! {
    changed_binary_is_given_no_secret: raft, chain, abd, allconcur;
    genuine_binary_without_the_token_is_given_no_secret: raft, chain, abd, allconcur;
    replayed_evidence_is_given_no_secret: raft, chain, abd, allconcur;
    clone_of_a_live_replica_is_refused: raft, chain, abd, allconcur;
    of_two_copies_that_see_different_halves_at_most_one_votes: raft, chain, abd, allconcur;
    restarted_cas_releases_nothing: raft, chain, abd, allconcur;
    cloned_cas_founds_no_second_cluster: raft, chain, abd, allconcur;
    cas_fills_each_seat_once: raft, chain, abd, allconcur;
    cas_ends_although_the_replicas_filled_a_seat: raft, chain, abd, allconcur;
    cas_gives_no_secret_for_a_seat_that_the_replicas_filled: raft;
    cas_waits_for_a_seat_whose_address_another_answers: raft;
}

/// The seat that impostors want.
const SEAT: usize = 2;

/// Gives genuine evidence, and keeps the last.
#[derive(Clone, Default)]
struct Recorder(Rc<RefCell<Option<Evidence>>>);

impl Attester for Recorder {
    fn evidence(&mut self, report_data: &ReportData) -> io::Result<Evidence> {
        let evidence = World::genuine_attester().evidence(report_data)?;
        Ok(self.0.borrow_mut().insert(evidence).clone())
    }
}

struct Replayer(Evidence);

impl Attester for Replayer {
    fn evidence(&mut self, _: &ReportData) -> io::Result<Evidence> {
        Ok(self.0.clone())
    }
}

/// A provisioned CAS, which is returned, and no replica yet.
fn before_genesis(protocol: &'static str, seats: usize) -> (Cluster, HostId) {
    let mut cluster = Cluster::empty(protocol, seats);
    let (cas, owner) = (cluster.start_cas(), cluster.start_owner());
    cluster.until("the CAS is provisioned", |cluster| cluster.ending(owner) == Some("Done"));
    (cluster, cas)
}

/// Offers the seat to an impostor, first at the CAS and then at the running replicas.
fn assert_refused(
    protocol: &'static str,
    cause: &str,
    impostor: impl Fn(&mut Cluster) -> (NodeConfig, Box<dyn Attester>),
) {
    let (mut cluster, _) = before_genesis(protocol, 3);
    let attempt = |cluster: &mut Cluster| {
        let (config, attester) = impostor(cluster);
        let host = cluster.start_replica_with(SEAT, config, attester);
        cluster.until("the impostor ends", |cluster| {
            assert!(matches!(cluster.state(host), None | Some(NodeState::Joining)));
            cluster.node(host).is_none()
        });
        assert!(cluster.ending(host).unwrap().starts_with(&format!("Refused({cause}")));
    };
    attempt(&mut cluster);
    let founders = [0, 1, 2].map(|seat| cluster.start_replica(seat));
    cluster.until_healthy();

    cluster.kill(founders[SEAT]);
    attempt(&mut cluster);
    assert_eq!((cluster.total("greetings_refused"), cluster.total("admissions")), (1, 0));

    cluster.start_replica(SEAT);
    cluster.check_convergence_and_safety();
}

fn changed_binary_is_given_no_secret(protocol: &'static str) {
    assert_refused(protocol, "Evidence(Measurement", |cluster| {
        (cluster.node_config(SEAT), Box::new(Simulated::claiming([0xee; 32])))
    });
}

fn genuine_binary_without_the_token_is_given_no_secret(protocol: &'static str) {
    assert_refused(protocol, "WrongToken", |cluster| {
        let token = cluster.node_config(SEAT - 1).token;
        (NodeConfig { token, ..cluster.node_config(SEAT) }, World::genuine_attester())
    });
}

fn replayed_evidence_is_given_no_secret(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    let (recorder, config) = (Recorder::default(), cluster.node_config(SEAT));
    let founder = cluster.replicas()[SEAT];
    cluster.kill(founder);
    let genuine = cluster.start_replica_with(SEAT, config.clone(), Box::new(recorder.clone()));
    cluster.until_healthy();
    cluster.kill(genuine);

    let accepted = recorder.0.take().unwrap();
    let replayer = cluster.start_replica_with(SEAT, config, Box::new(Replayer(accepted.clone())));
    cluster.until("the replayer ends", |cluster| cluster.node(replayer).is_none());

    assert_eq!(cluster.ending(replayer), Some("Refused(Evidence(ReportData))"));
    assert_eq!(cluster.total("admissions"), 1);
    cluster.check_safety().unwrap();
    assert_refused(protocol, "Evidence(ReportData", |cluster| {
        (cluster.node_config(SEAT), Box::new(Replayer(accepted.clone())))
    });
}

fn clone_of_a_live_replica_is_refused(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    let clone = cluster.start_replica(SEAT);
    cluster.pass(5 * TIMEOUT);

    assert!(cluster.total("clones_refused") > 0);
    assert_eq!((cluster.state(clone), cluster.total("admissions")), (Some(NodeState::Joining), 0));
    cluster.kill(clone);
    cluster.check_convergence_and_safety();
}

fn of_two_copies_that_see_different_halves_at_most_one_votes(protocol: &'static str) {
    // The cluster splits when the clone is admitted, when it gets the seat, or well after that.
    let moments = [(NodeState::Shadow, 0), (NodeState::Member, 0), (NodeState::Member, 3)];
    for (state, timeouts_later) in moments {
        let mut cluster = Cluster::new(protocol, 3);
        let [left, right, original] = cluster.cast();
        let clients = [left, right].map(|replica| cluster.client_at(replica));
        let seat = cluster.seat_of(original).unwrap();
        let clone = cluster.start_replica(seat);
        cluster.partition(&[original], &[left, clients[0], clone]);
        cluster.partition(&[clone], &[clients[1]]);
        // The other protocols promote only a shadow that hears from a majority itself.
        if protocol == "raft" {
            cluster.partition(&[clone], &[right]);
        }
        cluster.until("the clone gets in", |cluster| cluster.state(clone) == Some(state.clone()));
        cluster.pass(timeouts_later * TIMEOUT);

        cluster.isolate(&[left, clone, clients[0]]);
        let answers = [0, 1].map(|side| cluster.call(clients[side], 0, Call::Put(side as i64 + 1)));
        assert_ne!(answers, [Answer::Done; 2]);

        cluster.heal();
        cluster.until_healthy();
        let mut endings = [original, clone].map(|copy| cluster.ending(copy));
        endings.sort();
        assert_eq!(endings, [None, Some("Retired")]);
        assert!(matches!(cluster.ask(0, Call::Get), Answer::Value(_)));
        cluster.check_convergence_and_safety();
    }
}

/// Shows a CAS a replica for every seat and a client, all kept from the true cluster.
fn assert_founds_nothing(cluster: &mut Cluster, cas: HostId) {
    let rivals = [0, 1, 2].map(|seat| cluster.start_replica(seat));
    let client = cluster.start_client();
    cluster.isolate(&[&rivals[..], &[cas, client]].concat());
    for rival in rivals {
        cluster.until("it reaches the CAS", |cluster| cluster.overhear(cas, rival).is_some());
    }

    assert_eq!(cluster.call(client, 0, Call::Put(100)), Answer::NotApplied);
    assert_eq!(cluster.call(client, 0, Call::Get), Answer::NotApplied);
    assert!(rivals.iter().all(|&rival| cluster.state(rival) == Some(NodeState::Joining)));
    rivals.into_iter().chain([cas]).for_each(|host| cluster.kill(host));
}

fn restarted_cas_releases_nothing(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    cluster.put(0, 1);

    let cas = cluster.start_cas();
    assert_founds_nothing(&mut cluster, cas);

    cluster.assert_holds(0, 1);
    cluster.check_convergence_and_safety();
}

fn cloned_cas_founds_no_second_cluster(protocol: &'static str) {
    let (mut cluster, _) = before_genesis(protocol, 3);

    let clone = cluster.start_cas();
    assert_founds_nothing(&mut cluster, clone);

    let founders = [0, 1, 2].map(|seat| cluster.start_replica(seat));
    founders.into_iter().for_each(|founder| cluster.until_member(founder));
    cluster.put(0, 1);
    cluster.check_convergence_and_safety();
}

fn cas_fills_each_seat_once(protocol: &'static str) {
    let (mut cluster, cas) = before_genesis(protocol, 3);
    let founders = [0, 1].map(|seat| cluster.start_replica(seat));
    founders.into_iter().for_each(|founder| cluster.until_member(founder));

    let twins = [0, 1].map(|seat| cluster.start_replica(seat));
    cluster.partition(&twins, &founders);
    for twin in twins {
        cluster.until("it reaches the CAS", |cluster| cluster.overhear(cas, twin).is_some());
    }
    cluster.pass(10 * TIMEOUT);
    assert!(twins.iter().all(|&twin| cluster.state(twin) == Some(NodeState::Joining)));

    twins.into_iter().for_each(|twin| cluster.kill(twin));
    let last = cluster.start_replica(2);
    cluster.partition(&[last], &founders);
    cluster.until("the CAS has done its work", |cluster| cluster.ending(cas) == Some("done"));
    cluster.check_convergence_and_safety();
}

/// Starts the first replica of `seat` where it cannot reach the CAS, which can reach it.
fn join_through_replicas(cluster: &mut Cluster, seat: usize) -> HostId {
    let mut config = cluster.node_config(seat);
    config.contacts.remove(seat);
    let host = cluster.start_replica_with(seat, config, World::genuine_attester());
    cluster.until_member(host);
    host
}

fn cas_ends_although_the_replicas_filled_a_seat(protocol: &'static str) {
    let (mut cluster, cas) = before_genesis(protocol, 3);
    let founders = [0, 1].map(|seat| cluster.start_replica(seat));
    founders.into_iter().for_each(|founder| cluster.until_member(founder));
    cluster.pass(10 * TIMEOUT);
    assert_eq!(cluster.ending(cas), None);

    join_through_replicas(&mut cluster, SEAT);
    cluster.until("the CAS has no further use", |cluster| cluster.ending(cas) == Some("done"));
    assert_eq!((cluster.total("admissions"), cluster.total("greetings_refused")), (1, 0));
    cluster.check_convergence_and_safety();
}

fn cas_gives_no_secret_for_a_seat_that_the_replicas_filled(protocol: &'static str) {
    let (mut cluster, cas) = before_genesis(protocol, 5);
    let founders = [0, 1, 2].map(|seat| cluster.start_replica(seat));
    founders.into_iter().for_each(|founder| cluster.until_member(founder));
    let newcomer = join_through_replicas(&mut cluster, 3);
    cluster.pass(10 * TIMEOUT);

    let twin = cluster.start_replica(3);
    cluster.partition(&[twin], &[&founders[..], &[newcomer]].concat());
    cluster.until("it reaches the CAS", |cluster| cluster.overhear(cas, twin).is_some());
    cluster.pass(10 * TIMEOUT);
    assert_eq!((cluster.state(twin), cluster.ending(cas)), (Some(NodeState::Joining), None));
}

fn cas_waits_for_a_seat_whose_address_another_answers(protocol: &'static str) {
    let (mut cluster, cas) = before_genesis(protocol, 3);
    let config = cluster.node_config(1);
    let misplaced = cluster.start_replica_with(SEAT, config, World::genuine_attester());
    cluster.start_replica(0);
    cluster.until_member(misplaced);
    for _ in 0..2 {
        cluster.until("the CAS calls", |cluster| cluster.is_connected(cas, misplaced));
        cluster.pass(TIMEOUT);
    }
    assert_eq!(cluster.ending(cas), None);
}
