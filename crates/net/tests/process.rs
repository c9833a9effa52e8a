//! What takes a process of its own: signals and the limit on descriptors.
//!
//! Kept apart from the conformance suite because a child briefly shares its parent's sockets.

use std::io::{BufRead, BufReader, Lines, Read, Write};
use std::net::TcpStream;
use std::process::{Child, ChildStderr, Command, Stdio};
use std::time::Duration;
use std::{env, thread};

use recipe_net::{EventLoop, Transport};
use recipe_shield::{Entropy, Keys, Links, Party};

const CHILD_TRANSPORT: &str = "RECIPE_NET_TEST_CHILD";
const DESCRIPTORS_MAX: usize = 32;

/// Holds whatever connects, and never asks for a turn.
struct Idle(Links);

impl Party for Idle {
    fn links(&mut self) -> &mut Links {
        &mut self.0
    }

    fn turn(&mut self, _: Duration) -> Duration {
        while self.0.next_event(Duration::ZERO).is_some() {}
        Duration::MAX
    }
}

/// The child: reports its address, and then after each step whether it has descriptors left.
fn serve(transport: Transport) -> ! {
    let listener = recipe_net::listen("127.0.0.1:0").unwrap();
    eprintln!("{}", listener.local_addr().unwrap());
    let mut event_loop =
        EventLoop::builder().transport(transport).listen(listener).build().unwrap();
    let mut entropy = Entropy::from_seed(1);
    let mut party = Idle(Links::new(Keys::new(&entropy.secret()), entropy));
    loop {
        event_loop.step(&mut party).unwrap();
        eprintln!("{}", if std::fs::File::open("/dev/null").is_ok() { "turn" } else { "full" });
    }
}

struct Server {
    child: Child,
    reports: Lines<BufReader<ChildStderr>>,
    address: String,
}

impl Server {
    /// Runs the current test again as a child, and waits for its first turn.
    fn start(transport: Transport) -> Self {
        let mut child = Command::new("sh")
            .args(["-c", &format!(r#"ulimit -n {DESCRIPTORS_MAX} && exec "$@""#), "sh"])
            .arg(env::current_exe().unwrap())
            .args(["--nocapture", "--exact", thread::current().name().unwrap()])
            .env(CHILD_TRANSPORT, transport.to_string())
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut reports = BufReader::new(child.stderr.take().unwrap()).lines();
        let address = reports.next().unwrap().unwrap();
        let mut server = Self { child, reports, address };
        server.await_report("turn");
        server
    }

    fn await_report(&mut self, wanted: &str) {
        assert!(self.reports.any(|line| line.unwrap() == wanted), "the child ended");
    }

    /// Checks that the loop runs, by having it refuse garbage.
    fn assert_serves(&self) {
        let mut socket = TcpStream::connect(&self.address).unwrap();
        socket.write_all(b"not a handshake").unwrap();
        socket.read_to_end(&mut Vec::new()).unwrap();
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }
}

fn on_each_transport(case: impl Fn(Server)) {
    if let Ok(transport) = env::var(CHILD_TRANSPORT) {
        serve(transport.parse().unwrap());
    }
    for transport in [Transport::Tcp, Transport::Uring] {
        match EventLoop::builder().transport(transport).build() {
            Ok(_) => case(Server::start(transport)),
            Err(error) => writeln!(std::io::stderr().lock(), "skipped: {error}").unwrap(),
        }
    }
}

#[test]
fn port_is_free_as_soon_as_a_killed_process_is_reaped() {
    on_each_transport(|mut server| {
        let address = server.address.clone();
        let _connection = TcpStream::connect(&address).unwrap();
        server.await_report("turn");
        drop(server);
        recipe_net::listen(&address).unwrap();
    });
}

#[test]
fn accepting_resumes_after_descriptors_ran_out() {
    on_each_transport(|mut server| {
        let connect = |_| TcpStream::connect(&server.address).unwrap();
        let crowd: Vec<_> = (0..2 * DESCRIPTORS_MAX).map(connect).collect();
        server.await_report("full");
        drop(crowd);
        server.assert_serves();
    });
}

#[test]
fn signal_ends_a_step() {
    on_each_transport(|mut server| {
        // A signal counts only while the loop sleeps, so they keep coming until one has.
        // A CONT that follows at once would cancel the STOP.
        let pid = server.child.id();
        let script = format!(
            "while kill -STOP {pid} && sleep 0.01 && kill -CONT {pid}; do sleep 0.01; done"
        );
        let mut signaller = Command::new("sh").args(["-c", &script]).spawn().unwrap();
        server.await_report("turn");
        signaller.kill().unwrap();
        signaller.wait().unwrap();
    });
}
