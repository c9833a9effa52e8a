//! Processes that cannot outlive whoever started them.

use std::fs::{self, OpenOptions};
use std::io;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{self, Child, Command, Stdio};

use rustix::process::{Signal, getppid, set_parent_process_death_signal};

/// The hidden flag, followed by a process id, that makes `recipe` call [`die_with_parent`].
pub const PARENT_FLAG: &str = "die-with-parent";

/// A command for the `recipe` at `binary`, whose process dies with the *thread* that spawns it.
pub fn command(binary: &Path) -> Command {
    let mut command = Command::new(binary);
    command.arg0("recipe").arg(format!("--{PARENT_FLAG}={}", process::id())).stdin(Stdio::null());
    // Ctrl-C is for the parent alone, which would otherwise take its children's exits for crashes.
    command.process_group(0);
    command
}

/// The child's half of [`command`]: has the kernel kill this process, even if it is paused, when
/// `parent` ends in any way.
pub fn die_with_parent(parent: i32) -> io::Result<()> {
    set_parent_process_death_signal(Some(Signal::KILL))?;
    if getppid().map(|pid| pid.as_raw_pid()) != Some(parent) {
        return Err(io::Error::other("the parent process has already ended"));
    }
    // A process that was started through /proc/self/exe is named "exe".
    Ok(rustix::thread::set_name(c"recipe")?)
}

/// Starts `command` with all its output appended to `log`.
pub(crate) fn spawn_logged(command: &mut Command, log: &Path) -> io::Result<Child> {
    let log = OpenOptions::new().create(true).append(true).open(log)?;
    command.stdout(log.try_clone()?).stderr(log).spawn()
}

/// The last line of a log, which is where a process that failed says why.
pub(crate) fn last_words(log: &Path) -> String {
    let text = fs::read_to_string(log).unwrap_or_default();
    let line = text.lines().next_back().unwrap_or("it left no message");
    line.trim_start_matches("error: ").to_owned()
}

/// A process that is killed and reaped when dropped.
#[derive(Debug)]
pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        // Neither can fail in a way that leaves the process running.
        self.0.kill().ok();
        self.0.wait().ok();
    }
}
