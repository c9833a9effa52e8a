//! Many clients, and clients that misbehave.

use std::fs;
use std::io::Write;
use std::time::Duration;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::{Gateway, serve};

fn peak_resident_mib(gateway: &Gateway) -> u64 {
    let status = fs::read_to_string(format!("/proc/{}/status", gateway.process.pid())).unwrap();
    let mut words = status.split_whitespace().skip_while(|&word| word != "VmHWM:");
    words.nth(1).unwrap().parse::<u64>().unwrap() >> 10
}

#[test]
fn a_thousand_connections_are_served_at_once_and_each_in_order() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }).unwrap();
    let (_cluster, gateway) = serve();
    let mut connections: Vec<_> = (0..1000).map(|_| gateway.connect()).collect();
    for (n, connection) in connections.iter_mut().enumerate() {
        connection
            .send(&format!("SET k{n} {n}\r\nGET k{n}\r\nINCR k{n}\r\nINCR all\r\nGET k{n}\r\n"));
    }
    for (n, connection) in connections.iter_mut().enumerate() {
        let [set, before, sum, _, after] = [(); 5].map(|()| connection.reply().text());
        assert_eq!([set, before, sum, after].join(" "), format!("+OK {n} :{0} {0}", n + 1));
    }
    connections[0].expect("GET all => 1000");
    assert!(connections[0].call("INFO clients").text().contains("connected_clients:1000\r\n"));
}

#[test]
fn client_that_never_reads_costs_bounded_memory_and_holds_up_no_other() {
    let (_cluster, gateway) = serve();
    let (mut deaf, mut other) = (gateway.connect(), gateway.connect());
    other.expect(&format!("SET k {} => +OK", "v".repeat(256 << 10)));
    let before_mib = peak_resident_mib(&gateway);

    // Writes block once the gateway has stopped reading.
    deaf.stream().set_write_timeout(Some(Duration::from_millis(500))).unwrap();
    let gets = "GET k\r\n".repeat(100_000);
    assert!((0..100).any(|_| deaf.stream().write_all(gets.as_bytes()).is_err()));
    other.expect("STRLEN k => :262144");
    assert!(peak_resident_mib(&gateway) - before_mib < 64);
    assert!((0..100).all(|_| deaf.reply().text().len() == 256 << 10));
}

#[test]
fn client_may_write_a_long_pipeline_before_it_reads() {
    let (_cluster, gateway) = serve();
    let (mut connection, word) = (gateway.connect(), "w".repeat(60_000));
    connection.send(&super::redis::encode(&["ECHO", &word]).repeat(250));
    assert!((0..250).all(|_| connection.reply().text() == word));
}
