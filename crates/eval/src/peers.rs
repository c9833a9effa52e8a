//! Other stores, under the load generator that measures Recipe.

pub mod etcd;
pub mod redis;

use std::io;
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use recipe_bench::{Settings, Store};
use serde_json::Value;

const PATIENCE: Duration = Duration::from_secs(30);
const POLL: Duration = Duration::from_millis(20);

/// A process that ends when this is dropped.
pub struct Server(pub Child);

impl Server {
    fn spawn(command: &mut Command) -> Result<Self> {
        let child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        Ok(Self(child.with_context(|| missing(command))?))
    }

    fn await_port(&mut self, address: &str) -> Result<()> {
        let deadline = Instant::now() + PATIENCE;
        while TcpStream::connect(address).is_err() {
            let may_come = self.0.try_wait()?.is_none() && Instant::now() < deadline;
            ensure!(may_come, "no server came up at {address}");
            std::thread::sleep(POLL);
        }
        Ok(())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ended = self.0.kill().and_then(|()| self.0.wait());
    }
}

fn missing(command: &Command) -> String {
    let name = command.get_program().display();
    format!("cannot run {name}; on Debian: apt install redis-server etcd-server")
}

/// What a command prints, if it succeeds.
pub fn output(command: &mut Command) -> Result<String> {
    let output = command.output().with_context(|| missing(command))?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?)
}

/// The report, as `recipe bench` would print it.
fn load<S: Store<Error = io::Error>>(
    connect: impl Future<Output = io::Result<S>>,
    settings: &Settings,
) -> Result<Value> {
    Ok(serde_json::to_value(recipe_bench::run_on(connect, settings, |_| {})?)?)
}
