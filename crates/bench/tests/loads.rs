//! Whole runs, on a store in this process that can be made to stall or to lie.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::Mutex;
use std::time::Duration;

use recipe_bench::{Found, Mix, Report, Settings, Store, Ycsb, run_on};

const KEYS: usize = 20;
const STALL: Duration = Duration::from_millis(200);

type Versioned = (u64, Vec<u8>);

#[derive(Default)]
struct Table {
    entries: Mutex<HashMap<Vec<u8>, Versioned>>,
    stalls_once: Mutex<bool>,
    drops_overwrites: bool,
}

impl Store for Table {
    type Value = Vec<u8>;
    type Error = Infallible;

    async fn get(&self, key: &[u8]) -> Result<Option<Found<Vec<u8>>>, Infallible> {
        if std::mem::take(&mut *self.stalls_once.lock().unwrap()) {
            tokio::time::sleep(STALL).await;
        }
        tokio::task::yield_now().await;
        let entry = self.entries.lock().unwrap().get(key).cloned();
        Ok(entry.map(|(version, value)| Found { version: Some(version), value }))
    }

    async fn put(&self, key: &[u8], value: &[u8]) -> Result<Option<u64>, Infallible> {
        let mut entries = self.entries.lock().unwrap();
        let version = entries.get(key).map_or(1, |(version, _)| version + 1);
        if version == 1 || !self.drops_overwrites {
            entries.insert(key.to_vec(), (version, value.to_vec()));
        }
        Ok(Some(version))
    }
}

fn run(table: Table, settings: Settings) -> Report {
    let settings = Settings { keys: KEYS, operation_count: Some(400), seconds: 600.0, ..settings };
    run_on(async { Ok(table) }, &settings, drop).unwrap()
}

fn ycsb(name: &str) -> Settings {
    Settings { in_flight: 8, ..Ycsb::load(name.as_ref()).unwrap().settings }
}

#[test]
fn counted_run_makes_exactly_that_many_operations() {
    for name in ["a", "d", "f"] {
        let report = run(Table::default(), ycsb(name));
        assert_eq!((report.operations, report.first_error), (400, None));
        assert!(report.settings.seconds < 600.0);
    }
}

#[test]
fn lost_writes_are_noticed_also_inside_a_read_modify_write() {
    let mix = Mix { read_modify_write: 100.0, ..Mix::default() };
    let report =
        run(Table { drops_overwrites: true, ..Table::default() }, Settings { mix, ..ycsb("f") });
    assert!(report.errors > 0);
}

#[test]
fn open_loop_keeps_to_its_rate() {
    let report = run(Table::default(), Settings { rate: Some(2000), ..ycsb("a") });
    assert_eq!(report.operations, 400);
    assert!(report.settings.seconds >= 399.0 / 2000.0, "{report:?}");
}

#[test]
fn open_loop_charges_a_stall_to_every_operation_that_it_held_up() {
    let stalling = Table { stalls_once: true.into(), ..Table::default() };
    // All 400 fall due in the first tenth of the stall.
    let report = run(stalling, Settings { rate: Some(20_000), in_flight: 1, ..ycsb("c") });
    assert!(u128::from(report.p50_us) >= STALL.as_micros() * 9 / 10, "{report:?}");
}
