//! Listing 1 of the paper on [`Endpoint`]: a fixed leader replicates each write, then commits it.
//!
//! Like the listing, this is Raft's normal path only. It has no elections and no recovery. Where
//! the listing calls `shield_msg` and `verify_msg`, `send`, `respond` and `poll` do so themselves.

use std::collections::{BTreeSet, VecDeque};
use std::sync::mpsc;
use std::time::Duration;

use recipe_bft::endpoint::{Event, Request, Store};
use recipe_bft::{Endpoint, Error, Incarnation, LocalCluster, Seat};

const REPLICATE: u8 = 0;
const COMMIT: u8 = 1;
const LEADER: Incarnation = Incarnation(1);
const WAIT: Duration = Duration::from_millis(20);
const WRITES: [(&str, &str); 3] = [("colour", "red"), ("shape", "round"), ("colour", "blue")];

struct Raft {
    /// Writes that are replicated but not yet committed.
    ongoing: VecDeque<Vec<u8>>,
    store: Store,
}

impl Raft {
    fn commit_oldest(&mut self) -> Result<(), Error> {
        let write =
            self.ongoing.pop_front().expect("a commit follows its write, as links keep order");
        let (key, value) = postcard::from_bytes(&write).expect("an attested leader encoded it");
        self.store.write(key, value)
    }
}

fn on_replicate(raft: &mut Raft, rpc: &mut Endpoint<Raft>, request: Request) -> Result<(), Error> {
    raft.ongoing.push_back(request.body().to_vec());
    rpc.respond(request, b"replicated")
}

fn on_commit(raft: &mut Raft, rpc: &mut Endpoint<Raft>, request: Request) -> Result<(), Error> {
    raft.commit_oldest()?;
    rpc.respond(request, b"committed")
}

/// Sends a request to every follower, and waits until a majority of the cluster has it.
fn broadcast(
    raft: &mut Raft,
    rpc: &mut Endpoint<Raft>,
    kind: u8,
    body: &[u8],
) -> Result<(), Error> {
    let followers = rpc.peers();
    let calls = followers.iter().map(|&follower| rpc.send(follower, kind, body));
    let mut unanswered = calls.collect::<Result<BTreeSet<_>, _>>()?;
    while unanswered.len() > followers.len() / 2 {
        match rpc.poll(raft, WAIT)? {
            Some(Event::Response { call, .. }) => drop(unanswered.remove(&call)),
            Some(Event::LinkReset(peer)) => panic!("lost {peer}, and the listing has no recovery"),
            _ => {}
        }
    }
    Ok(())
}

fn lead(raft: &mut Raft, rpc: &mut Endpoint<Raft>) -> Result<(), Error> {
    while !rpc.peers().into_iter().all(|follower| rpc.is_connected(follower)) {
        rpc.poll(raft, WAIT)?;
    }
    for write in WRITES {
        let write = postcard::to_allocvec(&write).expect("strings have a postcard form");
        broadcast(raft, rpc, REPLICATE, &write)?;
        raft.ongoing.push_back(write);
        broadcast(raft, rpc, COMMIT, &[])?;
        raft.commit_oldest()?;
    }
    Ok(())
}

fn run(seat: Seat, done: &mpsc::Sender<Option<Vec<u8>>>) -> Result<(), Error> {
    let stop = seat.stop_handle();
    // This cluster is made anew for each run. A real program has the text built in.
    let cluster = seat.claimed_cluster();
    let mut rpc = Endpoint::attest(seat, &cluster, Duration::from_secs(60))?;
    let mut raft = Raft { ongoing: VecDeque::new(), store: rpc.open_store()? };
    rpc.register(REPLICATE, on_replicate);
    rpc.register(COMMIT, on_commit);

    if rpc.me() == LEADER {
        lead(&mut raft, &mut rpc)?;
    }
    while raft.store.get(b"colour")?.as_deref() != Some(b"blue") && !stop.is_requested() {
        rpc.poll(&mut raft, WAIT)?;
    }
    done.send(raft.store.get(b"shape")?).expect("main outlives the cluster");
    while !stop.is_requested() {
        rpc.poll(&mut raft, WAIT)?;
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (done, shapes) = mpsc::channel();
    let cluster = LocalCluster::start("listing-1", 3, move |seat| run(seat, &done))?;
    for _ in 0..3 {
        assert_eq!(shapes.recv_timeout(Duration::from_secs(60))?, Some(b"round".to_vec()));
    }
    println!("all three stores hold the leader's writes");
    Ok(cluster.stop()?)
}

#[test]
fn every_store_gets_the_leaders_writes_in_order() {
    main().unwrap();
}
