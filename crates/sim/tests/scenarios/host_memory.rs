//! A host alters the memory in which its replica's values lie.

use std::ops::Range;

use recipe_replica::NodeState;
use recipe_sim::HostId;
use recipe_sim::history::{Answer, Call};

use crate::cluster::{Cluster, TIMEOUT};

scenarios! {
    altered_memory_gives_the_right_value_and_is_repaired: raft, chain, abd, allconcur;
    scrub_repairs_damage_that_nobody_reads: raft, chain, abd, allconcur;
    memory_altered_on_every_host_gives_errors_and_never_absence: raft, chain, abd, allconcur;
}

const KEYS: Range<u64> = 1..21;
const NEWER: i64 = 100;

#[derive(Clone, Copy, Debug)]
enum Alteration {
    Flip,
    Swap,
    Zero,
    Truncate,
    RollBack,
}

const ALTERATIONS: [Alteration; 5] = {
    use Alteration::*;
    [Flip, Swap, Zero, Truncate, RollBack]
};

/// Writes every key twice, and then alters the memory of `victims`.
fn write_and_alter(cluster: &mut Cluster, victims: &[HostId], how: Alteration) {
    cluster.fill(KEYS, 100);
    cluster.check_convergence().unwrap();
    let older: Vec<_> =
        victims.iter().map(|&host| cluster.host_memory(host).unwrap().clone()).collect();
    KEYS.for_each(|key| cluster.put(key, NEWER + key as i64));
    cluster.check_convergence().unwrap();

    for (&host, older) in victims.iter().zip(older) {
        cluster.note(format_args!("{host:?} has its memory altered: {how:?}"));
        let mut memory = cluster.host_memory(host).unwrap();
        let used = memory.iter().rposition(|&byte| byte != 0).unwrap();
        match how {
            Alteration::Flip => memory[used - 1] ^= 1,
            Alteration::Swap => {
                let (front, back) = memory.split_at_mut(used / 2);
                front.swap_with_slice(&mut back[..used / 2]);
            }
            Alteration::Zero => memory.fill(0),
            Alteration::Truncate => memory.truncate(used / 2),
            Alteration::RollBack => *memory = older,
        }
    }
}

fn altered_memory_gives_the_right_value_and_is_repaired(protocol: &'static str) {
    for how in ALTERATIONS {
        for victim in [0, 1] {
            let mut cluster = Cluster::new(protocol, 3);
            let victim = cluster.cast::<3>()[victim];
            let reader = cluster.client_at(victim);
            write_and_alter(&mut cluster, &[victim], how);

            let begin = |key| (key, cluster.begin(reader, key, Call::Get).unwrap());
            let reads: Vec<_> = KEYS.map(begin).collect();
            // Scrubs are twenty times as far apart.
            cluster.pass(TIMEOUT / 60);
            assert!(cluster.count(victim, "integrity_violations") > 0, "a read must meet it");

            for (key, read) in reads {
                cluster.wait(read).unwrap();
                assert_eq!(cluster.answer(read), Some(Answer::Value(Some(NEWER + key as i64))));
            }
            // ABD takes the value from its peers in the read's own round.
            assert_eq!(cluster.count(victim, "transfers") > 0, cluster.is_ordered);
            cluster.check_convergence_and_safety();
        }
    }
}

fn scrub_repairs_damage_that_nobody_reads(protocol: &'static str) {
    for how in ALTERATIONS {
        let mut cluster = Cluster::new(protocol, 3);
        let [_, _, victim] = cluster.cast();
        write_and_alter(&mut cluster, &[victim], how);

        cluster.until("it is found", |cluster| cluster.count(victim, "integrity_violations") > 0);

        cluster.until_healthy();
        assert_eq!(cluster.state(victim), Some(NodeState::Member));
        cluster.check_convergence_and_safety();
    }
}

fn memory_altered_on_every_host_gives_errors_and_never_absence(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    let replicas: [_; 3] = cluster.cast();
    write_and_alter(&mut cluster, &replicas, Alteration::Zero);

    assert_eq!(cluster.ask(KEYS.start, Call::Get), Answer::NotApplied);

    assert!(replicas.iter().all(|&host| cluster.count(host, "integrity_violations") > 0));
    cluster.check_safety().unwrap();
}
