//! What a backup reads, and what a restore needs.

use std::collections::BTreeMap;

use rand::Rng;
use recipe_wire::kv::{Change, Command, Outcome, Query, Refusal, VERSION_FLOOR_MAX};

use crate::driver::{Drive, Workload, encode, outcomes, put, store};

/// A client's copy: each key with its encoded entry.
#[derive(Default)]
struct Follower {
    entries: BTreeMap<Vec<u8>, Vec<u8>>,
    cursor: Vec<u8>,
}

impl Follower {
    /// Takes one page, and returns whether it was complete.
    fn follow(&mut self, store: &mut impl Drive) -> bool {
        let reply = store.asked(Query::Changes { cursor: &self.cursor }).unwrap();
        let Outcome::Changes(page) = outcomes(&reply)[0] else { panic!("no changes") };
        for change in page.changes {
            match change {
                Change::StartOver => self.entries.clear(),
                Change::Put(entry) => _ = self.entries.insert(entry.key.to_vec(), encode([entry])),
                Change::Delete { key, .. } => _ = self.entries.remove(key),
            }
        }
        self.cursor = page.cursor.to_vec();
        page.complete
    }

    fn assert_equals(&self, store: &mut impl Drive) {
        assert_eq!(self.entries.len() as u64, store.usage().entries);
        for (key, entry) in &self.entries {
            let reply = store.asked(Query::Scan { prefix: key, after: None, limit: 1 }).unwrap();
            let Outcome::Page { entries, .. } = outcomes(&reply)[0] else { panic!("no page") };
            assert!(entries.as_bytes() == entry);
        }
    }
}

#[test]
fn pages_of_changes_add_up_to_the_state_while_it_changes() {
    let (mut store, mut workload, mut follower) = (store(1), Workload::new(1), Follower::default());
    let mut partial_pages = 0;
    for round in 0..200 {
        if round % 40 == 0 {
            for key in 1..8 {
                store.run(put(&[key], &vec![key; 400 << 10]));
            }
        }
        let commands = workload.0.random_range(0..30);
        store.applied(&workload.request(commands)).unwrap();
        store.pass_time(round * 5);
        if follower.follow(&mut store) {
            follower.assert_equals(&mut store);
        } else {
            partial_pages += 1;
        }
    }
    assert!((5..50).contains(&partial_pages));
}

#[test]
fn versions_can_be_raised_but_not_lowered_or_made_to_overflow() {
    let [mut donor, mut copy] = [1, 2].map(store);
    let raises = [VERSION_FLOOR_MAX + 1, VERSION_FLOOR_MAX, 7];
    let body = raises.map(|floor| Command::RaiseVersion { floor });
    let raised = Outcome::Written { version: VERSION_FLOOR_MAX };
    let reply = donor.applied(&encode(body)).unwrap();
    assert_eq!(outcomes(&reply), [Outcome::Refused(Refusal::Overflow), raised, raised]);
    copy.catch_up(&mut donor);
    let next = Outcome::Written { version: VERSION_FLOOR_MAX + 1 };
    assert_eq!(outcomes(&copy.run(put(b"k", b""))), [next]);
}
