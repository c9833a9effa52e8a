//! An application on `recipe-client`: workers take turns under a lock, with fencing.
//!
//! Give it a client file to use a running cluster. Without one it starts its own.

use std::time::Duration;
use std::{env, thread};

use recipe_bft::{LocalCluster, Replica};
use recipe_client::blocking::Client;
use recipe_client::{Batch, Config, Error, ErrorKind};

const LOCK: &str = "locks/journal";
const JOURNAL: &str = "journal";
const WORKERS: [&str; 3] = ["ada", "bob", "cy"];

/// Waits for the lock, and returns its version: the token that fences a holder who has lost it.
fn acquire(client: &Client, worker: &str) -> Result<u64, Error> {
    loop {
        match client.put_if_absent(LOCK, worker) {
            Ok(token) => return Ok(token),
            // An attempt whose outcome was unknown may be what holds the lock.
            Err(error)
                if matches!(error.kind(), ErrorKind::ConditionFailed | ErrorKind::Unknown) =>
            {
                match client.get(LOCK)? {
                    Some(lock) if lock.value() == worker.as_bytes() => return Ok(lock.version()),
                    _ => thread::sleep(Duration::from_millis(5)),
                }
            }
            Err(error) => return Err(error),
        }
    }
}

/// Adds a line to the journal and lets go of the lock, both or neither.
fn sign_journal(client: &Client, worker: &str) -> Result<(), Error> {
    let token = acquire(client, worker)?;
    let mut journal = client.get(JOURNAL)?.map(|entry| entry.into_value()).unwrap_or_default();
    journal.extend(format!("{worker}\n").bytes());
    client.atomic(Batch::new().require_version(LOCK, token).put(JOURNAL, journal).delete(LOCK))?;
    Ok(())
}

fn run(config: Config) -> Result<(), Error> {
    let client = &Client::connect(config.timeout(Duration::from_secs(60)))?;
    client.delete(JOURNAL)?;
    thread::scope(|scope| {
        let workers = WORKERS.map(|worker| scope.spawn(move || sign_journal(client, worker)));
        workers.into_iter().try_for_each(|worker| worker.join().expect("workers do not panic"))
    })?;

    let journal = client.get(JOURNAL)?.expect("the workers wrote it");
    let journal = String::from_utf8_lossy(journal.value());
    let mut names: Vec<_> = journal.lines().collect();
    println!("the lock went to {}", names.join(", then "));
    names.sort_unstable();
    assert_eq!(names, WORKERS);
    Ok(())
}

fn run_locally() -> Result<(), Box<dyn std::error::Error>> {
    let cluster = LocalCluster::start("raft", 3, |seat| Replica::new(seat).run())?;
    run(Config::load(cluster.client_file())?)?;
    Ok(cluster.stop()?)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    match env::args_os().nth(1) {
        Some(client_file) => Ok(run(Config::load(client_file)?)?),
        None => run_locally(),
    }
}

#[test]
fn no_workers_line_is_lost() {
    run_locally().unwrap();
}
