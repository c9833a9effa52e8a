//! A safe face on the shim: connection identifiers, and queue pairs with their memory.

#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::net::SocketAddr;
use std::os::fd::RawFd;
use std::{io, ptr};

use socket2::SockAddr;

use crate::error::check;
use crate::shared::Shared;

const RESOLVE_TIMEOUT_MS: c_int = 2000;
const BACKLOG: c_int = 1024;

type Handle = *mut c_void;

unsafe extern "C" {
    fn rdma_bind_addr(id: Handle, address: *const c_void) -> c_int;
    fn rdma_listen(id: Handle, backlog: c_int) -> c_int;
    fn rdma_resolve_addr(id: Handle, from: *const c_void, to: *const c_void, ms: c_int) -> c_int;
    fn rdma_resolve_route(id: Handle, timeout_ms: c_int) -> c_int;

    fn recipe_rdma_open(id: &mut Handle) -> c_int;
    fn recipe_rdma_close(id: Handle);
    fn recipe_rdma_event_descriptor(id: Handle) -> RawFd;
    fn recipe_rdma_next_event(id: Handle, requested: &mut Handle) -> c_int;
    fn recipe_rdma_join(id: Handle, accepts: bool) -> c_int;
    fn recipe_rdma_create_queue(
        id: Handle,
        memory: *mut u8,
        bytes: usize,
        depth: u32,
        queue: &mut Handle,
    ) -> c_int;
    fn recipe_rdma_destroy_queue(queue: Handle);
    fn recipe_rdma_completion_descriptor(queue: Handle) -> RawFd;
    fn recipe_rdma_post_receives(queue: Handle, works: *const Work, count: usize) -> c_int;
    fn recipe_rdma_post_sends(queue: Handle, works: *const Work, count: usize) -> c_int;
    fn recipe_rdma_arm(queue: Handle) -> c_int;
    fn recipe_rdma_poll(queue: Handle, into: *mut Completion, capacity: usize) -> c_int;
}

/// A span of a queue's memory to send or to receive into. The device checks that it is one.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Work {
    pub offset: u32,
    pub length: u32,
    pub credits: u32,
}

/// What the device says of a piece of work, unchecked.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Completion {
    pub length: u32,
    pub credits: u32,
    pub is_success: bool,
    pub is_receive: bool,
}

pub enum Event {
    AddressResolved,
    RouteResolved,
    Requested(Id),
    Established,
    Ended,
    Other,
}

/// What a socket is to TCP.
pub struct Id(Handle);

// SAFETY: the identifier is owned through this pointer alone, and is tied to no thread.
unsafe impl Send for Id {}

impl Id {
    pub fn new() -> io::Result<Self> {
        let mut id = ptr::null_mut();
        // SAFETY: the function only writes the pointer.
        check(unsafe { recipe_rdma_open(&mut id) })?;
        Ok(Self(id))
    }

    pub fn listen(&mut self, address: SocketAddr) -> io::Result<()> {
        let address = SockAddr::from(address);
        // SAFETY: the identifier is open, and the address is only read.
        check(unsafe { rdma_bind_addr(self.0, address.as_ptr().cast()) })?;
        // SAFETY: the identifier is open.
        check(unsafe { rdma_listen(self.0, BACKLOG) }).map(drop)
    }

    pub fn resolve_address(&mut self, address: SocketAddr) -> io::Result<()> {
        let address = SockAddr::from(address);
        let to = address.as_ptr().cast();
        // SAFETY: the identifier is open, the source may be null, and the address is only read.
        check(unsafe { rdma_resolve_addr(self.0, ptr::null(), to, RESOLVE_TIMEOUT_MS) }).map(drop)
    }

    pub fn resolve_route(&mut self) -> io::Result<()> {
        // SAFETY: the identifier is open.
        check(unsafe { rdma_resolve_route(self.0, RESOLVE_TIMEOUT_MS) }).map(drop)
    }

    pub fn next_event(&self) -> Option<Event> {
        let mut requested = ptr::null_mut();
        // SAFETY: the identifier is open. One that is written is new, and ours to close.
        Some(match unsafe { recipe_rdma_next_event(self.0, &mut requested) } {
            0 => return None,
            1 => Event::AddressResolved,
            2 => Event::RouteResolved,
            3 => Event::Requested(Self(requested)),
            4 => Event::Established,
            5 => Event::Ended,
            _ => Event::Other,
        })
    }

    /// Readable when an event waits.
    pub fn descriptor(&self) -> RawFd {
        // SAFETY: the identifier is open.
        unsafe { recipe_rdma_event_descriptor(self.0) }
    }
}

impl Drop for Id {
    fn drop(&mut self) {
        // SAFETY: the identifier is open, and a queue that owned it is gone.
        unsafe { recipe_rdma_close(self.0) };
    }
}

/// A reliable queue pair, its completion queue and its registered memory.
pub struct Queue {
    queue: Handle,
    id: Id,
    memory: Shared,
}

// SAFETY: the queue is owned through this pointer alone, and is tied to no thread.
unsafe impl Send for Queue {}

impl Queue {
    /// Has room for `depth` sends and as many receives.
    pub fn new(id: Id, bytes: usize, depth: u32) -> io::Result<Self> {
        let (memory, mut queue) = (Shared::anonymous(bytes)?, ptr::null_mut());
        // SAFETY: the memory is as long as stated. It and the identifier outlive the queue.
        check(unsafe { recipe_rdma_create_queue(id.0, memory.start(), bytes, depth, &mut queue) })?;
        Ok(Self { queue, id, memory })
    }

    pub fn id(&self) -> &Id {
        &self.id
    }

    pub fn memory(&mut self) -> &mut Shared {
        &mut self.memory
    }

    /// Accepts the request that made the identifier, or else makes one.
    pub fn join(&mut self, accepts: bool) -> io::Result<()> {
        // SAFETY: the identifier is open, and has its queue pair.
        check(unsafe { recipe_rdma_join(self.id.0, accepts) }).map(drop)
    }

    pub fn post_receives(&mut self, works: &[Work]) -> io::Result<()> {
        // SAFETY: the queue is open, and the device writes only to its memory.
        check(unsafe { recipe_rdma_post_receives(self.queue, works.as_ptr(), works.len()) })?;
        Ok(())
    }

    pub fn post_sends(&mut self, works: &[Work]) -> io::Result<()> {
        // SAFETY: the queue is open, and the device reads only from its memory.
        check(unsafe { recipe_rdma_post_sends(self.queue, works.as_ptr(), works.len()) }).map(drop)
    }

    pub fn arm(&mut self) -> io::Result<()> {
        // SAFETY: the queue is open.
        check(unsafe { recipe_rdma_arm(self.queue) }).map(drop)
    }

    pub fn poll<'a>(&mut self, into: &'a mut [Completion]) -> io::Result<&'a [Completion]> {
        // SAFETY: the queue is open, and no more than the capacity is written.
        let count = check(unsafe { recipe_rdma_poll(self.queue, into.as_mut_ptr(), into.len()) })?;
        Ok(&into[..count as usize])
    }

    /// Readable after a completion, once for each call of `arm`.
    pub fn descriptor(&self) -> RawFd {
        // SAFETY: the queue is open.
        unsafe { recipe_rdma_completion_descriptor(self.queue) }
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        // SAFETY: the queue is open and is not used again. Its identifier and memory go after it.
        unsafe { recipe_rdma_destroy_queue(self.queue) };
    }
}
