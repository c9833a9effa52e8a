//! Where the gateway listens, and whom it serves.

use std::fs;
use std::net::{TcpListener, TcpStream};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::process::Command;

use rustix::process::Signal;
use tempfile::TempDir;

use super::redis::Connection;
use super::{Gateway, has, serve};
use crate::run::{Run, admin, recipe, signal};

const PASSWORD: &str = "--password-file password";
const TLS: &str = "--tls-cert cert.pem --tls-key key.pem";

fn write_secrets(dir: &Path) {
    fs::write(dir.join("password"), "sesame\n").unwrap();
    let request =
        "req -x509 -newkey ed25519 -nodes -subj /CN=gateway -keyout key.pem -out cert.pem";
    Command::new("openssl").args(request.split(' ')).current_dir(dir).ok();
}

#[test]
fn address_beyond_loopback_needs_both_a_password_and_tls() {
    if !has("openssl") {
        return;
    }
    let dir = TempDir::new().unwrap();
    write_secrets(dir.path());
    // There is no client file, so a gateway that may listen gets no further.
    let run = |flags: &str| recipe(dir.path(), &format!("gateway --listen 0.0.0.0:0 {flags}"));
    for flags in ["", PASSWORD, TLS] {
        run(flags).fails(2, "needs both a password and TLS");
    }
    run(&format!("{PASSWORD} {TLS}")).fails(2, "client.toml");
    run("--password-file /dev/null").fails(2, "the password is empty");
    run("--password-file /dev/zero").fails(2, "over the limit");
    run("--tls-cert key.pem --tls-key key.pem").fails(2, "expected a certificate");
    run("--tls-cert cert.pem --tls-key cert.pem").fails(2, "expected a private key");
}

#[test]
fn busy_port_is_reported() {
    let (dir, holder) = (TempDir::new().unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    let address = holder.local_addr().unwrap();
    recipe(dir.path(), &format!("gateway --listen {address}")).fails(2, "cannot listen on");
    let up = format!("up --redis-port {}", address.port());
    recipe(dir.path(), &up).fails(2, "pass --redis-port 0");
}

#[test]
fn up_runs_a_gateway() {
    let dir = TempDir::new().unwrap();
    let up = recipe(dir.path(), "up --replicas 1 --redis-port 0 --json").start();
    let announcement: serde_json::Value = serde_json::from_str(&up.first_line()).unwrap();
    let stream = TcpStream::connect(announcement["redis"].as_str().unwrap()).unwrap();
    Connection::new(stream).expect("SET k v => +OK");
    assert_eq!(recipe(dir.path(), "get k").ok(), "v");
}

#[test]
fn nothing_is_served_without_the_password_or_outside_tls() {
    if !has("openssl") || !has("redis-cli") {
        return;
    }
    let (cluster, _) = serve();
    write_secrets(cluster.dir());
    let guarded = Gateway::start(&cluster, PASSWORD);
    guarded.connect().expect(&format!(
        "GET k => -NOAUTH Authentication required.
         HELLO 3 => -NOAUTH HELLO must be called...
         AUTH sesam => -WRONGPASS...
         AUTH root sesame => -WRONGPASS...
         AUTH {} => -NOAUTH...
         SET k v => -NOAUTH...
         AUTH sesame => +OK
         GET k => $-1",
        "x".repeat(5000)
    ));
    guarded.connect().expect("HELLO 3 AUTH default sesame => [server redis...\nGET k => _");

    let secured = Gateway::start(&cluster, &format!("{PASSWORD} {TLS}"));
    let cli = |line: &str| {
        let mut command = secured.tool("redis-cli", &format!("--no-auth-warning {line}"));
        String::from_utf8(command.current_dir(cluster.dir()).output().unwrap().stdout).unwrap()
    };
    assert_eq!(cli("--tls --cacert cert.pem -a sesame incr n"), "1\n");
    assert!(cli("--tls --cacert cert.pem incr n").starts_with("NOAUTH"));
    assert_eq!(cli("-a sesame incr n"), "");
    assert_eq!(cli("--tls --cacert cert.pem -a sesame get n"), "1\n");
}

#[test]
fn unix_socket_replaces_only_an_abandoned_one_and_is_removed_at_the_end() {
    let (cluster, _) = serve();
    let path = cluster.dir().join("redis.sock");
    drop(UnixListener::bind(&path).unwrap());
    let mut gateway = admin(&cluster, "gateway --socket redis.sock").start();
    assert_eq!(gateway.first_line(), "serving Redis clients on redis.sock");
    admin(&cluster, "gateway --socket redis.sock").fails(2, "cannot listen on");
    admin(&cluster, "gateway --socket client.toml").fails(2, "cannot listen on");
    Connection::new(UnixStream::connect(&path).unwrap()).expect("INCR n => :1");
    signal(gateway.pid(), Signal::TERM);
    assert_eq!((gateway.exit_code(), path.exists()), (Some(0), false));
}
