//! `recipe gateway`, as Redis clients meet it.

mod access;
mod clients;
mod commands;
mod differential;
mod load;
mod redis;

use std::io::{self, Write};
use std::net::TcpStream;
use std::process::Command;

use recipe_local::{Cluster, Settings};

use crate::harness::{PATIENCE, settings, start};
use crate::run::{Run, Running, admin};
use redis::Connection;

/// A gateway's process, on a free port.
struct Gateway {
    process: Running,
    port: String,
}

impl Gateway {
    fn start(cluster: &Cluster, flags: &str) -> Self {
        Self::waiting(cluster, &format!("--timeout 30 {flags}"))
    }

    /// For as long as `flags` say.
    fn waiting(cluster: &Cluster, flags: &str) -> Self {
        let process = admin(cluster, &format!("gateway --listen 127.0.0.1:0 {flags}")).start();
        let port = process.first_line().rsplit_once(':').unwrap().1.to_owned();
        Self { process, port }
    }

    fn connect(&self) -> Connection<TcpStream> {
        let stream = TcpStream::connect(format!("127.0.0.1:{}", self.port)).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Connection::new(stream)
    }

    /// `redis-cli` or `redis-benchmark`, with the words of `line` for arguments.
    fn tool(&self, name: &str, line: &str) -> Command {
        let mut command = Command::new(name);
        command.args(["-h", "127.0.0.1", "-p", &self.port]).args(line.split_whitespace());
        command
    }
}

/// One replica is enough to show what a command does.
fn serve() -> (Cluster, Gateway) {
    serve_with(Settings { replicas: 1, ..settings() })
}

fn serve_with(settings: Settings) -> (Cluster, Gateway) {
    let cluster = start(settings);
    let gateway = Gateway::start(&cluster, "");
    (cluster, gateway)
}

/// Whether a test that needs `what` can run. In CI it must.
fn can_use(what: &str, is_there: bool) -> bool {
    if !is_there {
        assert_ne!(std::env::var("CI").as_deref(), Ok("true"), "CI needs {what}");
        // Unlike `eprintln!`, this shows even when the test passes.
        writeln!(io::stderr(), "skipped: {what} is missing").ok();
    }
    is_there
}

fn has(tool: &str) -> bool {
    can_use(tool, Command::new(tool).arg("--version").output().is_ok())
}
