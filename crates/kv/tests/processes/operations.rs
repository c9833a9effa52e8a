//! What an operator relies on: metrics, health checks, alert rules, logs and completions.

use std::fs;
use std::io::{self, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::Command;

use recipe_local::{Port, Replica, Settings};
use serde_json::Value;

use crate::genesis::{Owner, changed_binary};
use crate::harness::{connect, eventually, leader, settings, start};
use crate::run::{Run, input, recipe};

const RULES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../deploy/prometheus");

/// The status and body of a page, if anything answers.
pub fn fetch(address: &str, path: &str) -> Option<(u16, String)> {
    let mut stream = TcpStream::connect(address).ok()?;
    stream.write_all(format!("GET {path} HTTP/1.1\r\nHost: {address}\r\n\r\n").as_bytes()).ok()?;
    let response = io::read_to_string(stream).ok()?;
    let (head, body) = response.split_once("\r\n\r\n")?;
    Some((head.split(' ').nth(1)?.parse().ok()?, body.to_owned()))
}

fn page(replica: &Replica, path: &str) -> Option<(u16, String)> {
    fetch(replica.metrics().as_str(), path)
}

/// Waits until a series, summed over `replicas`, is as `wanted`.
#[track_caller]
fn await_sum(replicas: &[Replica], series: &str, wanted: impl Fn(f64) -> bool) {
    let sample = |replica| {
        let (_, metrics) = page(replica, "/metrics")?;
        metrics.lines().find_map(|line| line.strip_prefix(series)?.trim().parse::<f64>().ok())
    };
    eventually(series, || {
        replicas.iter().map(sample).sum::<Option<_>>().filter(|&sum| wanted(sum))
    });
}

#[track_caller]
fn await_readiness(replica: &Replica, code: u16) {
    eventually("readiness is as wanted", || page(replica, "/readyz").filter(|page| page.0 == code));
}

fn promtool() -> Option<Command> {
    if Command::new("promtool").arg("--version").output().is_err() {
        assert_ne!(std::env::var("CI").as_deref(), Ok("true"), "CI needs promtool");
        // Unlike `eprintln!`, this shows even when the test passes.
        writeln!(io::stderr(), "skipped: promtool is missing").ok();
        return None;
    }
    Some(Command::new("promtool"))
}

#[test]
fn metrics_follow_requests_and_failover_and_show_no_data() {
    let cluster = start(settings());
    let (client, replicas) = (connect(&cluster), cluster.replicas());
    for _ in 0..5 {
        client.put("private-key", "private-value").unwrap();
        client.get("private-key").unwrap();
    }
    await_sum(replicas, r#"recipe_commits_total{shard="0"}"#, |sum| sum == 15.0);
    await_sum(replicas, r#"recipe_store_keys{shard="0"}"#, |sum| sum == 3.0);
    await_sum(replicas, r#"recipe_lag_batches{shard="0"}"#, |sum| sum == 0.0);
    await_sum(replicas, r#"recipe_leader{shard="0"}"#, |sum| sum == 1.0);
    await_sum(replicas, r#"recipe_disk_logging{shard="0"}"#, |sum| sum == 3.0);
    await_sum(replicas, r#"recipe_disk_position{shard="0"}"#, |sum| sum >= 15.0);
    await_sum(replicas, r#"recipe_disk_lag_batches{shard="0"}"#, |sum| sum == 0.0);
    await_sum(replicas, "process_resident_memory_bytes", |sum| sum > 1e6);
    for kind in ["read", "write"] {
        let series =
            |part| format!(r#"recipe_request_duration_seconds_{part}{{shard="0",kind="{kind}"}}"#);
        await_sum(replicas, &series("count"), |sum| sum >= 5.0);
        await_sum(replicas, &series("sum"), |sum| sum > 0.0);
    }
    assert!(replicas.iter().all(|one| !page(one, "/metrics").unwrap().1.contains("private")));

    replicas[leader(&client)].kill();
    await_sum(replicas, r#"recipe_leader_changes_total{shard="0"}"#, |sum| sum >= 5.0);
    await_sum(replicas, r#"recipe_attestations_total{shard="0",result="admitted"}"#, |n| n >= 1.0);
}

#[test]
fn refused_evidence_is_counted() {
    let cluster = start(settings());
    let port = Port::claim().unwrap();
    let node = format!("node --config seats/n1.toml --listen {}", port.address());
    changed_binary(cluster.dir())(&node).fails(1, "refused: measurement");
    let series = r#"recipe_attestations_total{shard="0",result="refused"}"#;
    await_sum(cluster.replicas(), series, |sum| sum >= 1.0);
}

#[test]
fn replica_without_a_quorum_is_live_but_not_ready_under_every_protocol() {
    for protocol in recipe_protocols::NAMES {
        let cluster = start(Settings { protocol: protocol.parse().unwrap(), ..settings() });
        let replicas = cluster.replicas();
        connect(&cluster).put("k", "v").unwrap();
        await_sum(replicas, r#"recipe_commits_total{shard="0"}"#, |sum| sum >= 1.0);
        replicas.iter().for_each(|replica| await_readiness(replica, 200));
        replicas[1..].iter().for_each(Replica::stop);
        await_readiness(&replicas[0], 503);
        assert_eq!(page(&replicas[0], "/livez"), Some((200, "ok\n".to_owned())));
    }
}

#[test]
fn host_chooses_the_address_in_the_node_file() {
    let (owner, port) = (Owner::init(""), Port::claim().unwrap());
    let (file, address) = (owner.path(".recipe/seats/n1.toml"), port.address());
    let text = fs::read_to_string(&file).unwrap();
    fs::write(&file, format!("metrics = \"{address}\"\n{text}")).unwrap();
    let _node = owner.run("node --config .recipe/seats/n1.toml").start();
    let answer = eventually("it answers", || fetch(address.as_str(), "/readyz"));
    assert_eq!(answer, (503, "shard 0: not admitted yet\n".to_owned()));
    assert_eq!(fetch(address.as_str(), "/").unwrap().0, 404);

    let other = Port::claim().unwrap();
    let second = format!("node --config .recipe/seats/n1.toml --listen {}", other.address());
    owner.run(&second).fails(2, address.as_str());
}

#[test]
fn promtool_accepts_the_metrics_and_they_include_all_that_the_rules_use() {
    let Some(mut promtool) = promtool() else { return };
    let cluster = start(Settings { shards: 2, replicas: 1, ..settings() });
    await_readiness(&cluster.replicas()[0], 200);
    let (_, metrics) = page(&cluster.replicas()[0], "/metrics").unwrap();
    promtool.args(["check", "metrics"]).stdin(input(metrics.as_bytes())).ok();
    assert!(metrics.contains("\nrecipe_ready{shard=\"1\"} 1\n"), "{metrics}");

    let rules = fs::read_to_string(Path::new(RULES).join("alerts.yml")).unwrap();
    let words = rules.split(|letter: char| letter != '_' && !letter.is_ascii_alphabetic());
    for name in words.filter(|word| word.starts_with("recipe_")) {
        let is_sample = |line: &str| line.split_once('{').is_some_and(|(known, _)| known == name);
        assert!(metrics.lines().any(is_sample), "{name} is not exported");
    }
}

#[test]
fn alert_rules_are_valid_and_pass_their_unit_tests() {
    for line in ["check rules --lint-fatal alerts.yml", "test rules alerts-test.yml"] {
        let Some(mut promtool) = promtool() else { return };
        assert!(promtool.current_dir(RULES).args(line.split(' ')).ok().contains("SUCCESS"));
    }
}

#[test]
fn json_log_is_one_object_a_line_down_to_the_last_error() {
    let owner = Owner::init("");
    let _cas = owner.provisioned_cas();
    let mut node = changed_binary(&owner.path(""))("node --config .recipe/seats/n1.toml");
    let refused = node.env("RECIPE_LOG_FORMAT", "json").exits(1);
    let log = String::from_utf8(refused.stderr).unwrap();
    let events: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let has = |level: &str, text: &str| {
        let says = |event: &Value| event["message"].as_str().unwrap().contains(text);
        events.iter().any(|event| event["level"] == level && says(event))
    };
    assert!(has("WARN", "protects nothing") && has("ERROR", "refused: measurement"), "{log}");
    assert!(events.iter().any(|event| event["seat"] == "n1"), "{log}");
}

#[test]
fn bash_completes_commands_and_flags() {
    let script = recipe(Path::new("/"), "completions bash").ok();
    let complete = |words: &str| {
        let call = r#"COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); _recipe recipe "${COMP_WORDS[-1]}""#;
        let script = format!("{script}\nCOMP_WORDS=({words}); {call}; echo \"${{COMPREPLY[*]}}\"");
        Command::new("bash").stdin(input(script.as_bytes())).ok()
    };
    assert_eq!(complete("recipe prov"), "provision\n");
    assert_eq!(complete("recipe node --met"), "--metrics\n");
}
