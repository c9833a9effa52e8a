//! Bad bytes on ports, bad files and bad arguments.

use std::fs;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::time::Duration;

use recipe_local::{Port, Settings};
use recipe_net::Transport;
use recipe_shield::{Entropy, Event, Keys, Links, WIRE_VERSION};
use recipe_trust::Address;
use tempfile::tempdir;

use crate::genesis::Owner;
use crate::harness::{PATIENCE, connect, settings, start};
use crate::run::{Run, admin, await_seat, counter, recipe, rewrite, value};

fn dial(address: &Address) -> TcpStream {
    let stream = TcpStream::connect(address.as_str()).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

/// Does a stranger's handshake, and then sends `message` in a sound frame if there is one.
fn shake_hands(address: &Address, message: Option<&[u8]>) -> TcpStream {
    let (mut entropy, mut stream) = (Entropy::from_seed(1), dial(address));
    let mut links = Links::new(Keys::new(&entropy.secret()), entropy);
    let link = links.dial(Duration::ZERO, address.as_str());
    let flush = |links: &mut Links, stream: &mut TcpStream| {
        let mut out = Vec::new();
        links.transmit(link, &mut out);
        stream.write_all(&out).unwrap();
    };
    flush(&mut links, &mut stream);
    while !matches!(links.next_event(Duration::ZERO), Some(Event::Up(..))) {
        let mut byte = [0];
        stream.read_exact(&mut byte).unwrap();
        links.receive(Duration::ZERO, link, &byte);
    }
    message.map(|message| links.send(link, |out| out.extend_from_slice(message)));
    flush(&mut links, &mut stream);
    stream
}

/// Sends each kind of bad bytes. Returns connections that stay open, with nothing finished.
fn pester(address: &Address) -> Vec<TcpStream> {
    let mut entropy = Entropy::from_seed(2);
    let noise: Vec<u8> = (0..10_000).flat_map(|_| entropy.number().to_le_bytes()).collect();
    let preamble = [b'R', b'C', b'P', WIRE_VERSION];
    let handshake = [&preamble, &noise[..]].concat();
    let before = [&b"GET / HTTP/1.1\r\n\r\n"[..], b"RCP\xff", &noise, &handshake];
    let after = [&noise[..], b"\x01\xff\xff\xff", b"\x01\x01\0\0a frame with no tag"];
    let streams = (before.map(|bytes| (dial(address), bytes)).into_iter())
        .chain(after.map(|bytes| (shake_hands(address, None), bytes)));
    for (mut stream, bytes) in streams {
        // The other end may hang up before it has taken everything, and must do so in the end.
        stream.write_all(bytes).ok();
        let end = io::copy(&mut stream, &mut io::sink()).map_err(|error| error.kind());
        assert!(matches!(end, Ok(_) | Err(ErrorKind::ConnectionReset)), "{end:?}");
    }
    let mut truncated = shake_hands(address, None);
    truncated.write_all(b"\x01\xff\0\0half").unwrap();
    truncated.shutdown(Shutdown::Write).unwrap();

    let drip = |bytes: usize| {
        let mut stream = dial(address);
        stream.write_all(&handshake[..bytes % 36]).unwrap();
        stream
    };
    (0..300).map(drip).chain([shake_hands(address, Some(&noise))]).collect()
}

#[test]
fn bad_bytes_cost_a_replica_only_their_link_on_either_transport() {
    for transport in [Transport::Auto, Transport::Tcp] {
        let cluster = start(Settings { transport, restarts: false, ..settings() });
        let client = connect(&cluster);
        for (index, replica) in cluster.replicas().iter().enumerate() {
            let _lingering = pester(replica.address());
            client.put("k", replica.seat().as_str()).unwrap();
            assert_eq!(value(&connect(&cluster), "k"), replica.seat().as_str());
            let counters =
                ["handshakes_refused", "frames_refused", "greetings_refused", "links_shed"];
            await_seat(&client, index, |seat| {
                seat.healthy && counters.iter().all(|name| counter(seat, name) > 0)
            });
        }
    }
}

#[test]
fn bad_bytes_do_not_keep_the_cas_from_its_work() {
    let owner = Owner::init("");
    let cas = owner.run("cas --config .recipe/cas.toml").start();
    cas.says("the CAS waits");
    let _lingering = pester(&owner.cas.address());
    owner.run("provision").ok();
    let _node = owner.run("node --config .recipe/seats/n1.toml").start();
    owner.run("put k v --timeout 30").ok();
}

#[test]
fn busy_port_gets_one_line() {
    let owner = Owner::init("");
    let _held = [&owner.cas, &owner.seat].map(|port| TcpListener::bind(port.address().as_str()));
    owner.run("cas --config .recipe/cas.toml").fails(2, "the port is in use");
    owner.run("node --config .recipe/seats/n1.toml").fails(2, "the port is in use");
}

#[test]
fn second_replica_cannot_empty_the_host_memory_of_the_first() {
    let (cluster, port) = (start(Settings { replicas: 1, ..settings() }), Port::claim().unwrap());
    admin(&cluster, "put k v").ok();
    let node = format!("node --config seats/n1.toml --listen {} --host-memory", port.address());
    admin(&cluster, &node)
        .arg(&cluster.replicas()[0].host_memories()[0])
        .fails(2, "another replica");
    admin(&cluster, &node).arg("absent/memory").fails(2, "absent/memory: No such file");
    assert_eq!(admin(&cluster, "get k").ok(), "v");
}

#[test]
fn missing_file_gets_one_line() {
    let dir = tempdir().unwrap();
    let by_config = ["get k", "status", "member list", "bench", "cas", "node"];
    let by_dir = ["provision", "credential issue a --role read"];
    for line in by_config.map(|command| format!("{command} --config absent.toml")) {
        recipe(dir.path(), &line).fails(2, "absent.toml: no such file");
    }
    for line in by_dir {
        recipe(dir.path(), line).fails(2, "owner.toml: no such file");
    }
    recipe(dir.path(), "get k --config /dev/zero").fails(2, "larger than");
    recipe(dir.path(), "get k --config .").fails(2, "Is a directory");
}

#[test]
fn file_from_windows_is_read_and_a_misspelt_key_is_named_with_its_line() {
    let cluster = start(Settings { replicas: 1, ..settings() });
    let text = fs::read_to_string(cluster.client_path()).unwrap().replace('\n', "\r\n");
    let utf16: Vec<u8> =
        format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    fs::write(cluster.dir().join("windows.toml"), utf16).unwrap();
    admin(&cluster, "put k v --config windows.toml").ok();
    rewrite(&cluster.client_path(), "seats", "seets = []", &cluster.dir().join("typo.toml"));
    admin(&cluster, "get k --config typo.toml").fails(2, "typo.toml: line 6: unknown key `seets`");
}

#[test]
fn bad_usage_exits_2_and_makes_nothing() {
    let dir = tempdir().unwrap();
    let init = "init --cas 127.0.0.1:1 --seat a=127.0.0.1:2";
    for line in [
        "put k",
        "put k v --if-absent --if-version 1",
        "incr k 1.5",
        "get k --timeout NaN",
        "up --replicas 0",
        "up --protocol paxos",
        "up --transport pigeon",
        "up --lease-drift-percent 51",
        "bench --read-percent 101",
        "bench --consistency lease",
        "receipt verify r --owner 00",
        init,
        &format!("{init} --tee simulated --seat a=127.0.0.1:3"),
        &format!("{init} --tee simulated --seat b=127.0.0.1:1"),
        &format!("{init} --tee simulated --capacity 1"),
        &format!("{init} --tee simulated --measurement 00"),
    ] {
        assert_eq!(recipe(dir.path(), line).exits(2).stdout, b"");
        assert_eq!(dir.path().read_dir().unwrap().count(), 0, "{line}");
    }
}

#[test]
fn cluster_that_is_down_exits_3() {
    Owner::init("").run("put k v --timeout 0.1").fails(3, "did not happen");
}
