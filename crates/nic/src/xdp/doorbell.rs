//! One descriptor that stands for several.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};

use crate::error::check;

/// Readable for as long as any of `N` descriptors is.
pub struct Doorbell<const N: usize>(OwnedFd);

impl<const N: usize> Doorbell<N> {
    /// Watches the descriptors.
    pub fn new(descriptors: [BorrowedFd<'_>; N]) -> io::Result<Self> {
        // SAFETY: nothing else owns the new descriptor.
        let epoll =
            unsafe { OwnedFd::from_raw_fd(check(libc::epoll_create1(libc::EPOLL_CLOEXEC))?) };
        for (number, descriptor) in (0..).zip(descriptors) {
            let mut event = libc::epoll_event { events: libc::EPOLLIN as u32, u64: number };
            let (epoll, descriptor) = (epoll.as_raw_fd(), descriptor.as_raw_fd());
            // SAFETY: both descriptors are open, and the event is only read.
            check(unsafe { libc::epoll_ctl(epoll, libc::EPOLL_CTL_ADD, descriptor, &mut event) })?;
        }
        Ok(Self(epoll))
    }

    /// Which of them are readable now.
    pub fn rung(&self) -> [bool; N] {
        let mut events = [libc::epoll_event { events: 0, u64: u64::MAX }; N];
        // SAFETY: no more than `N` events are written. A failure writes none.
        unsafe { libc::epoll_wait(self.0.as_raw_fd(), events.as_mut_ptr(), N as i32, 0) };
        std::array::from_fn(|number| events.iter().any(|event| { event.u64 } == number as u64))
    }
}

impl<const N: usize> AsFd for Doorbell<N> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
