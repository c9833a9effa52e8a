//! What a comparison with Redis cannot show.

use recipe_local::{Settings, tag_in};
use recipe_wire::kv::{Command, Condition, Item};
use recipe_wire::{KEY_BYTES_MAX, REQUEST_BYTES_MAX, VALUE_BYTES_MAX};

use super::redis::Reply;
use super::{Gateway, serve, serve_with};
use crate::harness::{connect, settings, start};
use crate::run::{Run, admin, value};

#[test]
fn conditions_on_values_hold_only_for_equal_bytes() {
    let (cluster, gateway) = serve();
    gateway.connect().expect(
        "SET k a IFEQ a => $-1
         SET k a => +OK
         SET k b IFEQ A => $-1
         SET k b IFEQ x GET => a
         SET k b IFEQ a => +OK
         SET k c IFEQ b NX => -ERR syntax error
         DELEX k IFEQ a => :0
         DELEX k IFNE a => -ERR Invalid condition...
         DELEX k IFEQ b => :1
         DELEX k => :0
         SET k shared => +OK",
    );
    assert_eq!(value(&connect(&cluster), "k"), "shared");
}

#[test]
fn connection_outlives_commands_that_are_unknown_or_over_a_limit() {
    let (_cluster, gateway) =
        serve_with(Settings { replicas: 1, capacity_bytes: 1 << 20, ..settings() });
    let [key, filling, value, request] =
        [KEY_BYTES_MAX, 1 << 20, VALUE_BYTES_MAX, REQUEST_BYTES_MAX].map(|max| "x".repeat(max + 1));
    gateway.connect().expect(&format!(
        "LPUSH list a => -ERR unknown command 'LPUSH'...
         CONFIG SET save 1 => -ERR unknown subcommand 'SET'...
         SCAN 5 => -ERR invalid cursor...
         GET {key} => -ERR the key is over the limit of 4 KiB
         SET k {value} => -ERR the value is over the limit of 8 MiB
         SET k {filling} => -OOM the store is full...
         MULTI => +OK
         SET k v => +QUEUED
         SET k {request} => -ERR over the limit...
         EXEC => -EXECABORT...
         WATCH {request} => -ERR over the limit...
         MULTI => +OK
         SET k v => +QUEUED
         EXEC => -EXECABORT...
         DBSIZE => :0"
    ));
}

#[test]
fn connection_ends_after_quit_nonsense_or_a_web_request() {
    let (_cluster, gateway) = serve();
    for (sent, last_words) in [
        ("QUIT\r\n", "+OK"),
        ("*1\r\n?\r\n", "-ERR Protocol error: expected '$', got '?'"),
        ("POST / HTTP/1.1\r\n", "-ERR unknown command 'POST'"),
    ] {
        let mut connection = gateway.connect();
        connection.send(&format!("ECHO \"a b\"\r\n{sent}SET k v\r\n"));
        assert_eq!(connection.reply().text(), "a b");
        assert!(connection.reply().text().starts_with(last_words) && connection.is_closed());
    }
    gateway.connect().expect("GET k => $-1");
}

#[test]
fn listings_and_long_replies_go_on_past_one_page() {
    let (_cluster, gateway) = serve();
    let (mut connection, large) = (gateway.connect(), "v".repeat(700 << 10));
    let keys: Vec<_> = (1000..3500).map(|number| format!("k{number}")).collect();
    connection.expect(&format!("MSET {} v => +OK\nSET large {large} => +OK", keys.join(" v ")));
    assert_eq!(connection.scan("MATCH k* COUNT 5000"), keys);
    assert_eq!(connection.call("KEYS k*").text(), format!("[{}]", keys.join(" ")));

    connection.send(&"SET large x NX GET\r\nINCR n\r\n".repeat(5));
    for count in 1..=5 {
        assert!(connection.reply().text() == large);
        assert_eq!(connection.reply(), Reply::Line(format!(":{count}")));
    }
    connection.expect(&format!("MGET{} => -ERR one atomic operation...", " large".repeat(12)));
}

#[test]
fn gateway_can_do_only_what_its_credential_allows() {
    let (cluster, gateway) = serve();
    gateway.connect().expect("MSET app/a 1 other 2 => +OK");
    let [scoped, reader] =
        [("app", "write --prefix app/"), ("reader", "read")].map(|(name, rights)| {
            admin(
                &cluster,
                &format!("credential issue {name} --dir . --out {name}.toml --role {rights}"),
            )
            .ok();
            Gateway::start(&cluster, &format!("--config {name}.toml"))
        });
    reader.connect().expect("MGET app/a other => [1 2]\nSET k v => -NOPERM...");
    scoped.connect().expect(
        "GET other => -NOPERM...
         DEL app/a other => -NOPERM...
         WATCH other => -NOPERM...
         MULTI => +OK
         DEL app/a => +QUEUED
         EXEC => -EXECABORT...
         KEYS * => [app/a]
         DBSIZE => :1
         FLUSHALL => +OK",
    );
    gateway.connect().expect("KEYS * => [other]");
}

#[test]
fn abd_serves_single_keys_and_refuses_what_needs_an_order() {
    let (_cluster, gateway) =
        serve_with(Settings { protocol: "abd".parse().unwrap(), ..settings() });
    gateway.connect().expect(
        "SET k value => +OK
         GET k => value
         STRLEN k => :5
         TTL k => :-1
         KEYS * => [k]
         INCR n => -ERR abd has no...
         SET k v EX 5 => -ERR abd has no...
         MGET k k => -ERR abd has no...
         DEL k => :1
         EXISTS k => :0",
    );
}

#[test]
fn shards_are_invisible_until_an_atomic_operation_spans_two() {
    let (cluster, gateway) = serve_with(Settings { replicas: 1, shards: 4, ..settings() });
    let (mut connection, client) = (gateway.connect(), connect(&cluster));
    let keys: Vec<_> = (10..50).map(|number| format!("k{number}")).collect();
    connection.send(&keys.iter().map(|key| format!("SET {key} {key}\r\n")).collect::<String>());
    assert!(
        keys.iter().all(|key| connection.reply().text() == "+OK" && value(&client, key) == *key)
    );
    assert_eq!(connection.scan("COUNT 3"), keys);
    assert!(matches!(connection.call("KEYS *"), Reply::Nested(_, all) if all.len() == 40));
    connection.expect(
        "DBSIZE => :40
         MSET foo 1 bar 2 => -CROSSSLOT...
         MSET {tag}foo 1 {tag}bar 2 => +OK
         MGET {tag}foo {tag}bar => [1 2]
         WATCH foo => +OK
         MULTI => +OK
         SET bar 2 => +QUEUED
         EXEC => -CROSSSLOT...
         MULTI => +OK
         FLUSHALL => +QUEUED
         EXEC => -CROSSSLOT...
         DBSIZE => :42
         FLUSHALL => +OK
         DBSIZE => :0",
    );
}

#[test]
fn transaction_cannot_multiply_what_the_gateway_answers_by_itself() {
    let (_cluster, gateway) = serve();
    let mut connection = gateway.connect();
    connection.send(&format!("MULTI\r\n{}", "COMMAND\r\n".repeat(2000)));
    (0..=2000).for_each(|_| _ = connection.reply());
    let Reply::Nested(_, replies) = connection.call("EXEC") else { panic!("EXEC gives an array") };
    assert!(matches!(replies[0], Reply::Nested(..)));
    assert!(replies[1999].text().starts_with("-ERR the transaction's replies are over the limit"));
}

#[test]
fn stray_key_is_not_listed_and_half_a_flush_is_not_called_harmless() {
    let cluster = start(Settings { replicas: 1, shards: 2, seats: Some(2), ..settings() });
    let (gateway, client) = (Gateway::start(&cluster, ""), connect(&cluster));
    let (mut stray, key) = (Vec::new(), tag_in(&client, 1));
    Command::Put { key: key.as_bytes(), value: b"", condition: Condition::Always }
        .encode(&mut stray);
    client.send_commands(0, stray).unwrap();
    gateway.connect().expect("KEYS * => []");

    let impatient = Gateway::waiting(&cluster, "--timeout 2");
    cluster.replicas()[1].stop();
    impatient.connect().expect("FLUSHALL => -UNKNOWN only the shards before 1 are sure...");
}
