//! One seat's process, and the thread that keeps it running.

use std::io;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use std::{fs, mem};

use recipe_trust::{Address, Name};
use rustix::io::retry_on_intr;
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process, waitid};

use crate::settings::Place;
use crate::{Error, child};

const PID: &str = "pid";
const PID_DRAFT: &str = "pid.new";
const LOG: &str = "log";
const HOST_MEMORY: &str = "host-memory";
const DATA: &str = "data";

/// A process that fails sooner than this after its start is restarted ever more slowly.
const STEADY: Duration = Duration::from_secs(5);
const BACKOFF_MIN: Duration = Duration::from_millis(20);
const BACKOFF_MAX: Duration = Duration::from_secs(5);

/// How a replica's process ended, or why none could start.
pub(crate) type Ending = io::Result<ExitStatus>;

#[derive(Clone, Copy, PartialEq)]
enum Wish {
    Up,
    Down,
    Dropped,
}

struct State {
    wish: Wish,
    /// Set only while the process is unreaped, so that a signal never reaches a stranger.
    pid: Option<Pid>,
    /// How many processes were tried.
    starts: u64,
    /// The last ending that nobody has collected.
    ending: Option<Ending>,
}

struct Shared {
    dir: PathBuf,
    state: Mutex<State>,
    changed: Condvar,
}

/// The processes that hold one seat, one after another. Dropping it kills the current one.
pub struct Replica {
    place: Place,
    address: Address,
    metrics: Address,
    shared: Arc<Shared>,
    keeper: Option<JoinHandle<()>>,
}

impl Replica {
    /// What a replica makes, given its folder. A folder comes after what it holds.
    pub(crate) fn files(dir: &Path, shards: &[usize]) -> Vec<PathBuf> {
        let inside = [PID, PID_DRAFT, LOG, DATA].map(|name| dir.join(name));
        let arenas = host_memory_files(&Self::host_memory_in(dir), shards);
        inside.into_iter().chain(arenas).chain([dir.to_owned()]).collect()
    }

    /// Runs `command`, and runs it again whenever it ends if `restarts`.
    pub(crate) fn spawn(
        place: Place,
        address: Address,
        metrics: Address,
        dir: PathBuf,
        command: Command,
        restarts: bool,
    ) -> io::Result<Self> {
        fs::create_dir_all(dir.join(DATA))?;
        let state = Mutex::new(State { wish: Wish::Up, pid: None, starts: 0, ending: None });
        let shared = Arc::new(Shared { dir, state, changed: Condvar::new() });
        let keeper = thread::Builder::new().name(format!("keep {}", place.name)).spawn({
            let shared = Arc::clone(&shared);
            move || shared.keep(command, restarts)
        })?;
        Ok(Self { place, address, metrics, shared, keeper: Some(keeper) })
    }

    pub(crate) fn host_memory_in(dir: &Path) -> PathBuf {
        dir.join(HOST_MEMORY)
    }

    pub(crate) fn data_in(dir: &Path) -> PathBuf {
        dir.join(DATA)
    }

    /// The folder of the seat's journal.
    pub fn data(&self) -> PathBuf {
        Self::data_in(self.dir())
    }

    /// The seat's name.
    pub fn seat(&self) -> &Name {
        &self.place.name
    }

    /// The shards that the seat holds, in order.
    pub fn shards(&self) -> &[usize] {
        &self.place.shards
    }

    /// Where the seat serves the first of its shards, which is at its relay if it has one.
    pub fn address(&self) -> &Address {
        &self.address
    }

    /// Where the seat serves `/metrics`, `/livez` and `/readyz`.
    pub fn metrics(&self) -> &Address {
        &self.metrics
    }

    /// The folder that holds `pid`, `log`, `host-memory` and `data`.
    pub fn dir(&self) -> &Path {
        &self.shared.dir
    }

    /// The file behind the arena of each of its shards, unless those are anonymous.
    pub fn host_memories(&self) -> Vec<PathBuf> {
        host_memory_files(&Self::host_memory_in(self.dir()), self.shards())
    }

    /// The file that collects the output of all the seat's processes.
    pub fn log(&self) -> PathBuf {
        self.dir().join(LOG)
    }

    /// The current process, if there is one.
    pub fn pid(&self) -> Option<i32> {
        self.shared.lock().pid.map(Pid::as_raw_pid)
    }

    /// Crashes the current process, and waits until it is gone.
    pub fn kill(&self) {
        self.end(self.shared.lock(), Signal::KILL);
    }

    /// Asks the current process to leave, and waits until it is gone. It must not be paused.
    pub fn terminate(&self) {
        self.end(self.shared.lock(), Signal::TERM);
    }

    /// Freezes the current process.
    pub fn pause(&self) {
        self.shared.lock().signal(Signal::STOP);
    }

    /// Thaws the current process.
    pub fn resume(&self) {
        self.shared.lock().signal(Signal::CONT);
    }

    /// Crashes the current process, and starts no other until [`Replica::start`].
    pub fn stop(&self) {
        let mut state = self.shared.lock();
        state.wish = Wish::Down;
        self.end(state, Signal::KILL);
    }

    /// Starts a process unless there is one, and waits until that was tried.
    pub fn start(&self) {
        let mut state = self.shared.lock();
        let starts = state.starts;
        state.wish = Wish::Up;
        self.shared.changed.notify_all();
        drop(self.shared.wait(state, |state| state.pid.is_none() && state.starts == starts));
    }

    /// How a process ended since this was last asked, if one did.
    pub(crate) fn take_ending(&self) -> Option<Ending> {
        self.shared.lock().ending.take()
    }

    /// Like [`Replica::take_ending`], for a cluster that is still starting.
    pub(crate) fn take_failure(&self) -> Option<Error> {
        let why = self
            .take_ending()?
            .map_or_else(|error| error.to_string(), |_| child::last_words(&self.log()));
        Some(Error::Process { who: format!("replica {}", self.seat()), why })
    }

    fn end(&self, state: MutexGuard<'_, State>, signal: Signal) {
        let pid = state.pid;
        state.signal(signal);
        drop(self.shared.wait(state, |state| pid.is_some() && state.pid == pid));
    }
}

impl Drop for Replica {
    fn drop(&mut self) {
        let mut state = self.shared.lock();
        state.wish = Wish::Dropped;
        state.signal(Signal::KILL);
        drop(state);
        self.shared.changed.notify_all();
        self.keeper.take().map(JoinHandle::join);
        fs::remove_file(self.dir().join(PID)).ok();
    }
}

impl State {
    fn signal(&self, signal: Signal) {
        if let Some(pid) = self.pid {
            kill_process(pid, signal).expect("an unreaped child can be signalled");
        }
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("no thread panics with the lock")
    }

    fn wait<'a>(
        &self,
        state: MutexGuard<'a, State>,
        condition: impl FnMut(&mut State) -> bool,
    ) -> MutexGuard<'a, State> {
        self.changed.wait_while(state, condition).expect("no thread panics with the lock")
    }

    /// Every process is spawned here, because it dies with the thread that spawned it.
    fn keep(&self, mut command: Command, restarts: bool) {
        let (mut state, mut backoff) = (self.lock(), Duration::ZERO);
        loop {
            state = self.wait(state, |state| state.wish == Wish::Down);
            if state.wish == Wish::Dropped {
                return;
            }
            let (started, ending);
            started = Instant::now();
            (state, ending) = self.run(state, &mut command);
            if started.elapsed() >= STEADY || ending.as_ref().is_ok_and(was_asked_for) {
                backoff = Duration::ZERO;
            }
            if !restarts && state.wish == Wish::Up {
                state.wish = Wish::Down;
            }
            state.ending = Some(ending);
            self.changed.notify_all();
            let longer = (2 * backoff).clamp(BACKOFF_MIN, BACKOFF_MAX);
            let pause = mem::replace(&mut backoff, longer);
            let waited = self.changed.wait_timeout_while(state, pause, |s| s.wish == Wish::Up);
            (state, _) = waited.expect("no thread panics with the lock");
        }
    }

    /// Runs one process to its end, without the lock while it runs.
    fn run<'a>(
        &'a self,
        mut state: MutexGuard<'a, State>,
        command: &mut Command,
    ) -> (MutexGuard<'a, State>, Ending) {
        state.starts += 1;
        let mut child = match child::spawn_logged(command, &self.dir.join(LOG)) {
            Ok(child) => child,
            Err(error) => return (state, Err(error)),
        };
        let pid = Pid::from_child(&child);
        // The replica is of use without the file, as on a full disk.
        self.publish_pid(&child).ok();
        state.pid = Some(pid);
        drop(state);
        self.changed.notify_all();

        let unreaped = WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
        retry_on_intr(|| waitid(WaitId::Pid(pid), unreaped)).ok();
        let mut state = self.lock();
        state.pid = None;
        (state, child.wait())
    }

    fn publish_pid(&self, child: &Child) -> io::Result<()> {
        fs::write(self.dir.join(PID_DRAFT), format!("{}\n", child.id()))?;
        fs::rename(self.dir.join(PID_DRAFT), self.dir.join(PID))
    }
}

/// The arenas of a seat's `shards`: the first is `file`, and each other adds its number to that.
pub fn host_memory_files(file: &Path, shards: &[usize]) -> Vec<PathBuf> {
    let others = shards.iter().skip(1).map(|shard| file.with_added_extension(shard.to_string()));
    [file.to_owned()].into_iter().chain(others).collect()
}

/// Whether something outside the process ended it, so that the next one may well fare better.
fn was_asked_for(status: &ExitStatus) -> bool {
    status.success() || status.signal() == Some(Signal::KILL.as_raw())
}
