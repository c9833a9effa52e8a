//! Every protocol, and every consistency of reads.

use recipe_protocols::NAMES;
use tempfile::tempdir;

use crate::harness::{eventually, settings, start};
use crate::receipts::verify;
use crate::run::{Run, admin, recipe};

const CONSISTENCIES: [&str; 3] = ["linearizable", "lease", "sequential"];

#[test]
fn up_serves_every_protocol_at_every_consistency() {
    for protocol in NAMES {
        let dir = tempdir().unwrap();
        let run = |line: &str| recipe(dir.path(), line);
        let up = run(&format!("up --redis-port 0 --protocol {protocol} --lease-drift-percent 10"))
            .start();
        up.first_line();
        run("put k v").ok();
        assert_eq!([run("get k").ok(), run("get k --consistency lease").ok()], ["v"; 2]);
        // Each command is a new client, to which a sequential read owes nothing.
        eventually("the replica that answers has the write", || {
            (run("scan --consistency sequential").ok() == "k\tv\n").then_some(())
        });
        let status = run("status").ok();
        assert!(status.contains(&format!(": {protocol},")) && status.contains(" ms "), "{status}");
        match *protocol {
            "abd" => run("incr n").fails(1, "use raft"),
            _ => assert_eq!(run("incr n").ok(), "1\n"),
        }
    }
}

#[test]
fn bench_finds_no_wrong_answer_under_any_protocol_or_consistency() {
    for protocol in NAMES {
        let protocol = protocol.parse().unwrap();
        let cluster =
            start(recipe_local::Settings { protocol, lease_drift_percent: 10, ..settings() });
        for consistency in CONSISTENCIES {
            let load = "--seconds 0.2 --keys 5 --in-flight 32 --read-percent 50";
            let line = format!("bench --config client.toml {load} --consistency {consistency}");
            let output = admin(&cluster, &line).ok();
            assert!(output.contains(consistency) && output.contains(" 0 errors"), "{output}");
        }
        admin(&cluster, "put k v --receipt receipt").ok();
        admin(&cluster, &verify(&cluster, "receipt")).ok();
    }
}

#[test]
fn lease_reads_are_refused_unless_the_owner_allowed_them() {
    let cluster = start(settings());
    for read in ["get k", "scan"] {
        admin(&cluster, &format!("{read} --consistency lease")).fails(1, "lease reads are off");
    }
}
