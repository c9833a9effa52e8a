//! An open loop's clock: operations fall due at even intervals, whatever the store does.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use rustix::time::{
    Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec, timerfd_create,
    timerfd_settime,
};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::sync::Semaphore;

/// Waking for each operation would cost more than the operation. The delay counts as latency.
const TICK_MIN: Duration = Duration::from_micros(50);

pub(crate) struct Pace {
    started: Instant,
    rate: f64,
    /// One permit for each operation that is due and that no task has taken.
    due: Semaphore,
    taken: AtomicU64,
    /// Tokio's own timers count in milliseconds, which is longer than most operations take.
    timer: AsyncFd<OwnedFd>,
}

impl Pace {
    pub(crate) fn new(started: Instant, rate: u64) -> io::Result<Self> {
        let flags = TimerfdFlags::NONBLOCK | TimerfdFlags::CLOEXEC;
        let timer = timerfd_create(TimerfdClockId::Monotonic, flags)?;
        // The replacement is unsafe, for descriptors that can be closed under it. An owned one cannot.
        #[expect(deprecated)]
        let timer = AsyncFd::with_interest(timer, Interest::READABLE)?;
        Ok(Self { started, rate: rate as f64, due: Semaphore::new(0), taken: 0.into(), timer })
    }

    /// Lets operations fall due until `end`, or until [`Pace::stop`].
    pub(crate) async fn keep(&self, end: Instant) -> io::Result<()> {
        let mut released = 0;
        loop {
            let now = Instant::now();
            if now >= end || self.due.is_closed() {
                return Ok(());
            }
            let due = ((now - self.started).as_secs_f64() * self.rate) as u64 + 1;
            self.due.add_permits((due - released) as usize);
            released = due;
            self.sleep((self.start_of(due).min(end) - now).max(TICK_MIN)).await?;
        }
    }

    /// Waits for an operation to be due, and returns when it was meant to start.
    pub(crate) async fn next(&self) -> Option<Instant> {
        self.due.acquire().await.ok()?.forget();
        Some(self.start_of(self.taken.fetch_add(1, Ordering::Relaxed)))
    }

    pub(crate) fn stop(&self) {
        self.due.close();
    }

    /// How many operations are due and have not started.
    pub(crate) fn backlog(&self) -> u64 {
        self.due.available_permits() as u64
    }

    fn start_of(&self, operation: u64) -> Instant {
        self.started + Duration::from_secs_f64(operation as f64 / self.rate)
    }

    async fn sleep(&self, time: Duration) -> io::Result<()> {
        let it_value = Timespec::try_from(time).expect("the wait is at most a second");
        let once = Itimerspec { it_interval: Timespec::default(), it_value };
        timerfd_settime(&self.timer, TimerfdTimerFlags::empty(), &once)?;
        // Setting the timer again clears it, so it is never read.
        self.timer.readable().await?.clear_ready();
        Ok(())
    }
}
