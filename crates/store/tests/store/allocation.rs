//! The data path leaves the allocator alone.

use recipe_store::{MappedMemory, StateMachine};
use recipe_wire::kv::{Command, Query};

use crate::driver::{PROTECTIONS, encode, put, store_on};

#[test]
fn gets_overwrites_and_increments_do_not_allocate() {
    let keys: Vec<_> = (0..100).map(|number| vec![number; usize::from(number)]).collect();
    let puts = keys.iter().map(|key| put(key, &[7; 256]));
    let commands = encode(puts.chain([Command::Increment { key: b"counter", by: 1 }]));
    let gets = encode(keys.iter().map(|key| Query::Get { key }));
    for protection in PROTECTIONS {
        let mut store = store_on(MappedMemory::anonymous().unwrap(), protection);
        let mut reply = Vec::with_capacity(1 << 20);
        let mut round = || {
            store.apply(&commands, b"", &mut reply).unwrap();
            store.query(&gets, b"", &mut reply).unwrap();
        };
        assert_ne!(allocation_counter::measure(&mut round).count_total, 0);
        round();
        assert_eq!(allocation_counter::measure(round).count_total, 0);
    }
}
