//! A cluster made by hand, and who is kept out of it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use recipe_local::{Port, child};
use rustix::process::Signal;
use tempfile::{TempDir, tempdir};

use crate::harness::{RECIPE, connect, settings, start};
use crate::run::{Run, Running, await_seat, recipe, rewrite, signal};

const CAS: &str = "cas --config .recipe/cas.toml";
const NODE: &str = "node --config .recipe/seats/n1.toml";

/// What `recipe init` made, for one seat and at most two shards.
pub struct Owner {
    dir: TempDir,
    pub cas: Port,
    pub seat: Port,
}

impl Owner {
    pub fn init(flags: &str) -> Self {
        let [cas, seat] = [(); 2].map(|()| Port::claim_run(2).unwrap());
        let this = Self { dir: tempdir().unwrap(), cas, seat };
        let (cas, seat) = (this.cas.address(), this.seat.address());
        this.run(&format!("init --tee simulated --cas {cas} --seat n1={seat} {flags}")).ok();
        this
    }

    pub fn run(&self, line: &str) -> Command {
        recipe(self.dir.path(), line)
    }

    pub fn path(&self, file: &str) -> PathBuf {
        self.dir.path().join(file)
    }

    pub fn provisioned_cas(&self) -> Running {
        let cas = self.run(CAS).start();
        self.run("provision").ok();
        cas
    }
}

/// The same program with one more byte. A shell writes it, because a file that this process has
/// had open for writing may be held by another test's fork, and then cannot be run.
pub fn changed_binary(dir: &Path) -> impl Fn(&str) -> Command {
    let script = r#"cp "$0" changed && echo >> changed"#;
    Command::new("sh").args(["-c", script, RECIPE]).current_dir(dir).ok();
    move |line| {
        let mut command = child::command(&dir.join("changed"));
        command.current_dir(dir).args(line.split_whitespace());
        command
    }
}

/// Tries to take the seat of the node file at `file` in each way that must fail.
fn assert_impostors_are_refused(dir: &Path, file: &str) {
    let port = Port::claim().unwrap();
    let flags = |file| format!("node --listen {} --config {file}", port.address());
    changed_binary(dir)(&flags(file)).fails(1, "seat n1 refused: measurement");
    let wrong = format!("token = \"{}\"", "5a".repeat(32));
    rewrite(&dir.join(file), "token", &wrong, &dir.join("wrong.toml"));
    recipe(dir, &flags("wrong.toml")).fails(1, "seat n1 refused: the token");
    rewrite(&dir.join(file), "token", "", &dir.join("none.toml"));
    recipe(dir, &flags("none.toml")).fails(2, "seat n1 has no token");
}

#[test]
fn init_cas_provision_and_node_make_a_cluster_in_any_order() {
    let owner = Owner::init("--capacity 1MiB --integrity-only");
    let mut node = owner.run(NODE).start();
    let mut provision = owner.run("provision").start();
    node.says("protects nothing");
    let mut cas = owner.run(CAS).start();
    cas.says("protects nothing");
    assert_eq!([provision.exit_code(), cas.exit_code()], [Some(0); 2]);
    owner.run("put k v --timeout 30").ok();
    assert!(
        owner
            .run("status")
            .ok()
            .contains("integrity-only, on disk, simulated TEE, capacity 1.0 MiB")
    );
    signal(node.pid(), Signal::TERM);
    assert_eq!(node.exit_code(), Some(0));
}

/// Founds two seats of three, and returns the CAS, their replicas and their ports. The third is `n1`
/// at `last`, and is not told of the CAS.
fn found_a_majority(dir: &Path, scheme: &str, last: &Port) -> (Running, [Running; 2], [Port; 3]) {
    let ports = [(); 3].map(|()| Port::claim().unwrap());
    let [cas, n1, n2, n3] =
        [&ports[0], last, &ports[1], &ports[2]].map(|port| format!("{scheme}{}", port.address()));
    let seats = format!("--seat n1={n1} --seat n2={n2} --seat n3={n3}");
    recipe(dir, &format!("init --tee simulated --cas {cas} {seats}")).ok();
    let file = dir.join(".recipe/seats/n1.toml");
    rewrite(&file, "cas", "", &file);

    let cas = recipe(dir, CAS).start();
    recipe(dir, "provision").ok();
    (cas, ["n2", "n3"].map(|seat| recipe(dir, &NODE.replace("n1", seat)).start()), ports)
}

#[test]
fn cas_exits_although_the_replicas_filled_a_seat() {
    for scheme in ["", "udp://"] {
        let (dir, last) = (tempdir().unwrap(), Port::claim().unwrap());
        let (mut cas, _founders, _ports) = found_a_majority(dir.path(), scheme, &last);
        let _newcomer = recipe(dir.path(), NODE).start();
        cas.says("seat n1 was filled by the replicas");
        assert_eq!(cas.exit_code(), Some(0));
        recipe(dir.path(), "put k v --timeout 30").ok();
    }
}

#[test]
fn cas_waits_for_a_seat_whose_address_another_cluster_answers() {
    let (dir, other) = (tempdir().unwrap(), Owner::init(""));
    let (_other_cas, stranger) = (other.provisioned_cas(), other.run(NODE).start());
    let (mut cas, _founders, _ports) = found_a_majority(dir.path(), "", &other.seat);
    cas.says("at the address of seat n1: the other end does not belong to this cluster");

    drop(stranger);
    let _newcomer = recipe(dir.path(), NODE).start();
    cas.says("seat n1 was filled by the replicas");
    assert_eq!(cas.exit_code(), Some(0));
}

#[test]
fn cas_refuses_a_changed_binary_and_a_bad_token_and_keeps_the_seat() {
    let owner = Owner::init("");
    let _cas = owner.provisioned_cas();
    assert_impostors_are_refused(&owner.path(""), ".recipe/seats/n1.toml");
    let _node = owner.run(NODE).start();
    owner.run("put k v --timeout 30").ok();
}

#[test]
fn replicas_refuse_a_changed_binary_and_a_bad_token_and_keep_the_seat() {
    let cluster = start(settings());
    let (client, replica) = (connect(&cluster), &cluster.replicas()[0]);
    replica.stop();
    assert_impostors_are_refused(cluster.dir(), "seats/n1.toml");
    replica.start();
    await_seat(&client, 0, |member| member.healthy && member.incarnation.unwrap().0 > 3);
}

#[test]
fn owner_refuses_a_cas_that_the_policy_does_not_allow() {
    let owner = Owner::init(&format!("--measurement {}", "00".repeat(32)));
    let _cas = owner.run(CAS).start();
    owner.run("provision").fails(1, "is not in the policy");
    assert!(!owner.path(".recipe/authority.toml").exists());
}

#[test]
fn second_cas_is_never_provisioned() {
    let owner = Owner::init("");
    let first = owner.provisioned_cas();
    owner.run("provision").ok();
    drop(first);
    owner.run("provision --timeout 0.05").fails(3, "already has its CAS");
    let _second = owner.run(CAS).start();
    owner.run("provision").fails(1, "provisioned before");
}

#[test]
fn cluster_file_is_edited_by_hand_and_checked_before_it_is_signed() {
    let owner = Owner::init("");
    let file = owner.path(".recipe/cluster.toml");
    let sound = fs::read_to_string(&file).unwrap();
    let snp = format!("[[policy.allow]]\ntee = \"snp\"\nmeasurement = \"{}\"", "ab".repeat(48));
    fs::write(&file, format!("{sound}{snp}")).unwrap();
    owner.run("provision").fails(2, "would accept any SEV-SNP firmware");
    fs::write(&file, sound).unwrap();
    rewrite(&file, "capacity_bytes", "capacity_bytes = 2048", &file);
    let _running = (owner.provisioned_cas(), owner.run(NODE).start());
    owner.run("put k v --timeout 30").ok();
    assert!(owner.run("status").ok().contains("capacity 2.0 KiB"));
}

#[test]
fn custom_protocol_is_provisioned_for_another_binary_to_run() {
    let owner = Owner::init("--custom-protocol paxos");
    let (_cas, mut provision) = (owner.run(CAS).start(), owner.run("provision").start());
    provision.says("cannot run protocol paxos");
    assert_eq!(provision.exit_code(), Some(0));
    owner.run(NODE).fails(3, "this build has no protocol paxos");
}
