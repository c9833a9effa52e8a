//! A host that alters the memory outside the TEE.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::path::Path;

use recipe_local::Settings;
use recipe_shield::Protection;

use crate::harness::{connect, leader, settings, start};
use crate::run::{await_seat, counter, value};

/// In place, because the replica has the file mapped.
fn overwrite(memory: &Path, bytes: &[u8]) {
    OpenOptions::new().write(true).open(memory).unwrap().write_all(bytes).unwrap();
}

/// Has `forge` make the leader's memory from what it held before and after the last write.
fn assert_caught(forge: impl Fn(Vec<u8>, Vec<u8>) -> Vec<u8>) {
    for protection in [Protection::Confidential, Protection::IntegrityOnly] {
        let cluster = start(Settings { protection, restarts: false, ..settings() });
        let client = connect(&cluster);
        let victim = leader(&client);
        let memory = cluster.replicas()[victim].host_memories().remove(0);
        let write = |key, text, keys| {
            client.put("balance", text).unwrap();
            // Once the victim holds this later key, it has applied the balance too.
            client.put(key, "").unwrap();
            await_seat(&client, victim, |seat| {
                seat.report.as_ref().is_some_and(|r| r.keys == keys)
            });
            fs::read(&memory).unwrap()
        };
        let (before, after) = (write("a", "1000 coins", 2), write("b", "0007 coins", 3));
        assert_ne!(before, after);
        overwrite(&memory, &forge(before, after));

        assert_eq!(value(&client, "balance"), "0007 coins");
        await_seat(&client, victim, |seat| {
            seat.healthy && counter(seat, "integrity_violations") > 0
        });
        assert_eq!(value(&client, "balance"), "0007 coins");
    }
}

#[test]
fn flipped_bit_is_caught_and_repaired() {
    assert_caught(|before, mut after| {
        let in_new_value = before.iter().zip(&after).position(|(old, new)| old != new && *new != 0);
        after[in_new_value.unwrap()] ^= 1;
        after
    });
}

#[test]
fn rolled_back_memory_is_caught_and_repaired() {
    assert_caught(|before, _| before);
}
