//! A safe face on one io_uring instance.
//!
//! The kernel does the ring's work only while its thread is inside [`Ring::enter`]. A send never
//! waits and reports only if it fell short, so its bytes are borrowed for just that call, and its
//! success wakes nobody.

#![allow(unsafe_code)]

use std::collections::VecDeque;
use std::io;
use std::os::fd::RawFd;
use std::time::Duration;

use io_uring::types::{Fd, SubmitArgs, Timespec};
use io_uring::{EnterFlags, IoUring, cqueue, opcode, squeue};

use super::buffers::{Buffers, GROUP};

const SUBMISSIONS: u32 = 256;
const COMPLETIONS: u32 = 1024;
/// Set in the user data of sends. The caller's tags must leave it clear.
const SEND: u64 = 1 << 63;

/// Bytes to write to a socket.
pub struct Write<'a> {
    pub tag: u64,
    pub socket: RawFd,
    pub bytes: &'a [u8],
}

/// News of a receive or a watch.
pub struct Completion {
    pub tag: u64,
    pub result: io::Result<usize>,
    /// Whether the operation is still armed.
    pub continues: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// No thread has entered yet, so any may.
    Unclaimed,
    Running,
    /// The queue may hold sends whose bytes are gone, so it must never be submitted.
    Failed,
}

pub struct Ring {
    uring: IoUring,
    /// Taken only when the ring is dropped.
    buffers: Option<Buffers>,
    state: State,
    /// Operations for the next `enter`. None points to memory.
    queued: Vec<squeue::Entry>,
    completed: VecDeque<cqueue::Entry>,
    short_writes: Vec<cqueue::Entry>,
}

impl Ring {
    pub(super) fn new() -> io::Result<Self> {
        let uring = IoUring::builder()
            .setup_single_issuer()
            .setup_defer_taskrun()
            .setup_r_disabled()
            .setup_submit_all()
            .setup_cqsize(COMPLETIONS)
            .build(SUBMISSIONS)?;
        Ok(Self {
            buffers: Some(Buffers::register(&uring.submitter())?),
            uring,
            state: State::Unclaimed,
            queued: Vec::new(),
            completed: VecDeque::new(),
            short_writes: Vec::new(),
        })
    }

    /// Receives from the socket until it ends or the buffers run out.
    pub(super) fn receive(&mut self, tag: u64, socket: RawFd) {
        self.queued.push(opcode::RecvMulti::new(Fd(socket), GROUP).build().user_data(tag));
    }

    /// Completes once, when the file has one of the `poll` events.
    pub(super) fn watch(&mut self, tag: u64, file: RawFd, events: i16) {
        self.queued.push(opcode::PollAdd::new(Fd(file), events as u32).build().user_data(tag));
    }

    /// Submits the writes and what is queued, then sleeps until a completion, `timeout` or a
    /// signal. Afterwards each write is either done in full or among the short ones.
    pub(super) fn enter<'a>(
        &mut self,
        writes: impl Iterator<Item = Write<'a>>,
        timeout: Duration,
    ) -> io::Result<()> {
        match std::mem::replace(&mut self.state, State::Failed) {
            State::Unclaimed => self.uring.submitter().register_enable_rings()?,
            State::Running => {}
            State::Failed => return Err(io::Error::other("the event loop has already failed")),
        }
        let mut queued = std::mem::take(&mut self.queued);
        for entry in writes.map(send).chain(queued.drain(..)) {
            // SAFETY: a send's bytes outlive this call, in which it is submitted and so finishes;
            // otherwise the ring stays failed and never submits it.
            while unsafe { self.uring.submission().push(&entry) }.is_err() {
                self.call(Duration::ZERO)?;
            }
        }
        self.queued = queued;
        self.call(timeout)?;
        // A write that reported nothing counts as done, so no report may be left in the kernel.
        while !self.uring.submission().is_empty() || self.uring.submission().cq_overflow() {
            self.call(Duration::ZERO)?;
        }
        self.state = State::Running;
        Ok(())
    }

    /// Whether a completion or a short write waits to be taken.
    pub(super) fn has_news(&self) -> bool {
        !self.completed.is_empty() || !self.short_writes.is_empty()
    }

    /// The tag and result of a write that was not done in full.
    pub(super) fn next_short_write(&mut self) -> Option<(u64, io::Result<usize>)> {
        self.short_writes.pop().map(|entry| (entry.user_data() & !SEND, result(&entry)))
    }

    /// The oldest completion. If it brought bytes, `read` is first shown them with its tag.
    pub(super) fn next_completion(&mut self, read: impl FnOnce(u64, &[u8])) -> Option<Completion> {
        let entry = self.completed.pop_front()?;
        let (tag, result) = (entry.user_data(), result(&entry));
        if let Some(index) = cqueue::buffer_select(entry.flags()) {
            let count = *result.as_ref().unwrap_or(&0);
            // SAFETY: this completion names the buffer, and is taken only once.
            unsafe { self.buffers.as_mut()?.consume(index, count, |bytes| read(tag, bytes)) };
        }
        Some(Completion { tag, result, continues: cqueue::more(entry.flags()) })
    }

    /// Makes the one system call, and collects what completed.
    fn call(&mut self, timeout: Duration) -> io::Result<()> {
        let submissions = self.uring.submission().len() as u32;
        let wanted = u32::from(!timeout.is_zero() && !self.has_news());
        let timeout = Timespec::from(timeout);
        let arguments = SubmitArgs::new().timespec(&timeout);
        let mut flags = EnterFlags::GETEVENTS | EnterFlags::EXT_ARG;
        // Otherwise an idle loop is counted as waiting for a disk.
        flags.set(EnterFlags::NO_IOWAIT, self.uring.params().is_feature_no_iowait());
        let submitter = self.uring.submitter();
        // SAFETY: `SubmitArgs` is the structure that `EXT_ARG` announces, and outlives the call.
        let result =
            unsafe { submitter.enter(submissions, wanted, flags.bits(), Some(&arguments)) };
        for entry in self.uring.completion() {
            match entry.user_data() & SEND {
                0 => self.completed.push_back(entry),
                _ => self.short_writes.push(entry),
            }
        }
        let Err(error) = result else { return Ok(()) };
        match error.raw_os_error() {
            Some(libc::ETIME | libc::EINTR | libc::EBUSY) => Ok(()),
            Some(libc::EEXIST) => Err(io::Error::other("the event loop moved to another thread")),
            _ => Err(error),
        }
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        if let Some(buffers) = self.buffers.take() {
            // SAFETY: they are this ring's. It defers all work to calls by its own thread, and
            // refuses to unregister for any other.
            unsafe { buffers.unregister(&self.uring.submitter()) };
        }
    }
}

/// `MSG_DONTWAIT` finishes the send as it is submitted. `MSG_WAITALL` makes a short one a failure,
/// which is reported although success is not.
fn send(write: Write<'_>) -> squeue::Entry {
    opcode::Send::new(Fd(write.socket), write.bytes.as_ptr(), write.bytes.len() as u32)
        .flags(libc::MSG_DONTWAIT | libc::MSG_WAITALL | libc::MSG_NOSIGNAL)
        .build()
        .flags(squeue::Flags::SKIP_SUCCESS)
        .user_data(write.tag | SEND)
}

fn result(entry: &cqueue::Entry) -> io::Result<usize> {
    usize::try_from(entry.result()).map_err(|_| io::Error::from_raw_os_error(-entry.result()))
}
