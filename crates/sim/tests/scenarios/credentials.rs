//! Clients ask for more than their credentials allow. Only the replica stands in their way.

use recipe_session::control::{Change, Control};
use recipe_session::{Failure, Kind};
use recipe_sim::HostId;
use recipe_sim::history::{Answer, Call};
use recipe_trust::{Access, Name, Refusal};
use recipe_wire::encode;
use recipe_wire::kv::{self, Command, Outcome, Query, Run, Write};

use crate::cluster::{Cluster, TIMEOUT};
use crate::requests::{delete, outcome, put};

scenarios! {
    each_role_may_do_only_what_it_includes: raft, chain, abd, allconcur;
    prefix_confines_reads_writes_and_scans: raft, chain, abd, allconcur;
    // ABD refuses every atomic command.
    atomic_command_with_one_key_outside_the_prefix_changes_nothing: raft, chain, allconcur;
    revocation_shuts_out_old_links_new_links_and_new_replicas: raft, chain, abd, allconcur;
    revoked_client_gets_nothing_through_a_replica_whose_roster_is_stale: raft, chain, abd, allconcur;
    revoked_administrator_changes_nothing_through_a_replica_whose_roster_is_stale: raft, chain, abd, allconcur;
}

const OUT_OF_SCOPE: Outcome<'_> = Outcome::Refused(kv::Refusal::OutOfScope);

fn name(text: &str) -> Name {
    text.parse().unwrap()
}

fn attempt(cluster: &mut Cluster, client: HostId, call: Call) -> Result<(), Failure> {
    let ticket = cluster.begin(client, 0, call).unwrap();
    cluster.wait(ticket).map(drop)
}

fn each_role_may_do_only_what_it_includes(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    for (role, value) in [Access::Read, Access::Write, Access::Admin].into_iter().zip(1..) {
        let client = cluster.start_client_with("app", role, b"");
        let forbidden = Err(Failure::Refused(Refusal::Forbidden(name("app"))));
        let if_allowed = |needed| if role >= needed { Ok(()) } else { forbidden.clone() };

        let status = cluster.submit(client, Kind::Status, encode(&Control::Status)).unwrap();
        assert!(cluster.wait(status).is_ok());
        assert_eq!(attempt(&mut cluster, client, Call::Get), Ok(()));
        assert_eq!(attempt(&mut cluster, client, Call::Put(value)), if_allowed(Access::Write));
        assert_eq!(cluster.change(client, Change::Revoke(name("x"))), if_allowed(Access::Admin));
    }
    cluster.check_convergence_and_safety();
}

fn prefix_confines_reads_writes_and_scans(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    let (admin, app) = (cluster.client, cluster.start_client_with("app", Access::Write, b"app/"));
    for key in [&b"app"[..], b"app0"] {
        cluster.send(admin, Kind::Write, put(key, b"1"));
    }

    let reply = cluster.send(app, Kind::Write, put(b"app/own", b"1"));
    assert!(matches!(outcome(&reply), Outcome::Written { .. }));
    for command in [put(b"other", b"1"), delete(b"app")] {
        assert_eq!(outcome(&cluster.send(app, Kind::Write, command)), OUT_OF_SCOPE);
    }
    let scan = |prefix| Query::Scan { prefix, after: None, limit: 10 };
    for query in [Query::Get { key: b"app" }, Query::Get { key: b"absent" }, scan(b"app0")] {
        assert_eq!(outcome(&cluster.send(app, Kind::Read, query)), OUT_OF_SCOPE);
    }

    let mut keys_seen_by = |client| {
        let reply = cluster.send(client, Kind::Read, scan(b""));
        let Outcome::Page { entries, .. } = outcome(&reply) else { panic!("not a page") };
        entries.map(|entry| entry.key.escape_ascii().to_string()).collect::<Vec<_>>()
    };
    assert_eq!(keys_seen_by(app), ["app/own"]);
    assert_eq!(keys_seen_by(admin), ["app", "app/own", "app0"]);
    cluster.check_convergence_and_safety();
}

fn atomic_command_with_one_key_outside_the_prefix_changes_nothing(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    let app = cluster.start_client_with("app", Access::Write, b"app/");
    let (writes, mut buffer) =
        ([&b"app/own"[..], b"other"].map(|key| Write::Put { key, value: b"1" }), Vec::new());
    let atomic = Command::Atomic {
        checks: Run::parse(&[]).unwrap(),
        writes: Run::build(writes, &mut buffer),
    };

    assert_eq!(outcome(&cluster.send(app, Kind::Write, atomic)), OUT_OF_SCOPE);

    let reply = cluster.send(app, Kind::Read, Query::Get { key: b"app/own" });
    assert_eq!(outcome(&reply), Outcome::Absent);
    cluster.check_convergence_and_safety();
}

fn revocation_shuts_out_old_links_new_links_and_new_replicas(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    let linked = cluster.start_client_with("app", Access::Write, b"");
    assert_eq!(attempt(&mut cluster, linked, Call::Put(1)), Ok(()));

    cluster.amend(Change::Revoke(name("app"))).unwrap();

    let revoked = Err(Failure::Refused(Refusal::Revoked(name("app"))));
    assert_eq!(attempt(&mut cluster, linked, Call::Put(2)), revoked);
    assert_eq!(attempt(&mut cluster, linked, Call::Get), revoked);
    for founder in cluster.replicas() {
        cluster.restart(founder);
        cluster.until_healthy();
    }
    let fresh = cluster.start_client_with("app", Access::Write, b"");
    assert_eq!(attempt(&mut cluster, fresh, Call::Get), revoked);
    assert!(cluster.total("greetings_refused") > 0);
    cluster.assert_holds(0, 1);
    cluster.check_convergence_and_safety();
}

fn revoked_client_gets_nothing_through_a_replica_whose_roster_is_stale(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    let ([founder, heir, stale], admin) = (cluster.cast(), cluster.client);
    // Leadership of the data follows the clients, while that of the roster stays where it is.
    cluster.pin(admin, heir);
    cluster.start_load();
    cluster.pass(8 * TIMEOUT);
    let app = cluster.start_client_with("app", Access::Write, b"");
    cluster.pin(app, stale);
    assert_eq!(cluster.call(app, 0, Call::Put(1)), Answer::Done);
    cluster.partition(&[founder], &[stale]);
    // A lineup drops whom the arbiter does not hear. A stopped clock keeps that from the replica.
    let has_lineup = ["chain", "allconcur"].contains(&protocol);
    if has_lineup {
        cluster.skew_clock(stale, 0, 0);
    }

    cluster.amend(Change::Revoke(name("app"))).unwrap();

    cluster.shape_requests(2 * TIMEOUT, 0);
    for call in [Call::Put(2), Call::Get] {
        assert!(cluster.view(stale).epoch < cluster.view(heir).epoch);
        // ABD's rounds name their epoch, so there the replica finds out that it is stale.
        assert_eq!(cluster.is_serving(stale), cluster.is_ordered);
        assert!(attempt(&mut cluster, app, call).is_err());
    }
    assert!(has_lineup || cluster.count(stale, "requests_declined") > 0);
    cluster.skew_clock(stale, 100, 0);
    cluster.assert_holds(0, 1);
    cluster.check_convergence_and_safety();
}

fn revoked_administrator_changes_nothing_through_a_replica_whose_roster_is_stale(
    protocol: &'static str,
) {
    let mut cluster = Cluster::new(protocol, 3);
    let [leader, _, stale] = cluster.cast();
    let former = cluster.start_client_with("former", Access::Admin, b"");
    cluster.pin(former, stale);
    // Its host lets it send to the leader, and holds back what would tell it the news.
    cluster.cut(leader, stale);
    cluster.amend(Change::Revoke(name("former"))).unwrap();
    assert!(cluster.view(stale).epoch < cluster.view(leader).epoch);
    assert!(protocol != "raft" || cluster.is_serving(stale));
    let changes = |cluster: &Cluster| cluster.view(leader).epoch - cluster.tap.seen().lineups;
    let before = changes(&cluster);

    assert!(cluster.change(former, Change::Revoke(name("admin"))).is_err());

    assert_eq!(changes(&cluster), before, "the revoked administrator changed the roster");
    cluster.put(0, 1);
    cluster.check_convergence_and_safety();
}
