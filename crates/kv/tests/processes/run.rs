//! Running commands, and looking at what they did.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Command, Output, Stdio};

use recipe_client::blocking::Client;
use recipe_local::Cluster;
use recipe_local::child::{self, Process};
use recipe_session::control::Member;
use rustix::process::{Pid, Signal, kill_process};
use tempfile::NamedTempFile;

use crate::harness::{RECIPE, eventually};

/// `recipe` in `dir`, with the words of `line` for arguments.
pub fn recipe(dir: &Path, line: &str) -> Command {
    let mut command = child::command(Path::new(RECIPE));
    command.current_dir(dir).env_remove("RECIPE_CONFIG").env_remove("RECIPE_LOG");
    command.env_remove("RECIPE_LOG_FORMAT");
    command.args(line.split_whitespace());
    command
}

/// `recipe` in the cluster's folder, as its administrator.
pub fn admin(cluster: &Cluster, line: &str) -> Command {
    let mut command = recipe(cluster.dir(), line);
    command.env("RECIPE_CONFIG", cluster.client_path());
    command
}

pub trait Run {
    /// Runs to the end, which must have exit code `code`.
    fn exits(&mut self, code: i32) -> Output;

    /// Starts in the background.
    fn start(&mut self) -> Running;

    /// Must succeed. Returns standard output.
    #[track_caller]
    fn ok(&mut self) -> String {
        String::from_utf8(self.exits(0).stdout).unwrap()
    }

    /// Must fail with `code`, no result, and one line of error that holds `cause`.
    #[track_caller]
    fn fails(&mut self, code: i32, cause: &str) {
        let output = self.exits(code);
        let stderr = String::from_utf8(output.stderr).unwrap();
        let errors: Vec<_> =
            stderr.lines().skip_while(|line| !line.starts_with("error: ")).collect();
        assert!(matches!(errors[..], [error] if error.contains(cause)), "{stderr}");
        assert_eq!(output.stdout, b"");
    }
}

impl Run for Command {
    #[track_caller]
    fn exits(&mut self, code: i32) -> Output {
        let output = self.output().unwrap();
        assert_eq!(output.status.code(), Some(code), "{}", String::from_utf8_lossy(&output.stderr));
        output
    }

    fn start(&mut self) -> Running {
        let [stdout, stderr] = [(); 2].map(|()| NamedTempFile::new().unwrap());
        self.stdout(stdout.reopen().unwrap()).stderr(stderr.reopen().unwrap());
        Running { process: Process(self.spawn().unwrap()), stdout, stderr }
    }
}

/// A command in the background, which is killed when dropped.
pub struct Running {
    process: Process,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Running {
    pub fn pid(&self) -> i32 {
        self.process.0.id() as i32
    }

    #[track_caller]
    pub fn first_line(&self) -> String {
        eventually("it prints a line", || {
            Some(fs::read_to_string(&self.stdout).unwrap().split_once('\n')?.0.to_owned())
        })
    }

    /// Waits until `text` is on standard error.
    #[track_caller]
    pub fn says(&self, text: &str) {
        eventually(text, || fs::read_to_string(&self.stderr).unwrap().contains(text).then_some(()));
    }

    #[track_caller]
    pub fn exit_code(&mut self) -> Option<i32> {
        eventually("it exits", || self.process.0.try_wait().unwrap()).code()
    }
}

pub fn signal(pid: i32, signal: Signal) {
    kill_process(Pid::from_raw(pid).unwrap(), signal).unwrap();
}

/// An orphan may stay a zombie, where nothing reaps it.
pub fn has_ended(pid: i32) -> bool {
    fs::read_to_string(format!("/proc/{pid}/stat")).map_or(true, |stat| stat.contains(") Z "))
}

/// Standard input that holds `bytes`.
pub fn input(bytes: &[u8]) -> Stdio {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    File::open(&file).unwrap().into()
}

/// Writes a copy of a file in which the line that sets `key` is `line` instead.
pub fn rewrite(from: &Path, key: &str, line: &str, to: &Path) {
    let (text, start) = (fs::read_to_string(from).unwrap(), format!("{key} = "));
    let lines = text.lines().map(|old| if old.starts_with(&start) { line } else { old });
    fs::write(to, lines.collect::<Vec<_>>().join("\n")).unwrap();
}

/// Waits until the seat at `index` is as `wanted`.
#[track_caller]
pub fn await_seat(client: &Client, index: usize, wanted: impl Fn(&Member) -> bool) -> Member {
    eventually("the seat is as wanted", || {
        client.status().unwrap().members.into_iter().nth(index).filter(&wanted)
    })
}

/// One of a member's counters, or 0 while it is out of touch.
pub fn counter(member: &Member, name: &str) -> u64 {
    member.report.as_ref().map_or(0, |report| report.counters[name])
}

pub fn value(client: &Client, key: &str) -> String {
    String::from_utf8(client.get(key).unwrap().unwrap().into_value()).unwrap()
}
