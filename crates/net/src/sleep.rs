//! Sleeping for less than the millisecond that epoll counts in.

#![allow(unsafe_code)]

use std::os::fd::RawFd;
use std::time::Duration;
use std::{io, ptr};

/// Sleeps until one of the descriptors is readable or has an error, and says which are.
pub fn until_readable<const N: usize>(
    descriptors: [Option<RawFd>; N],
    timeout: Duration,
) -> io::Result<[bool; N]> {
    let mut watches = descriptors.map(|fd| libc::pollfd {
        fd: fd.unwrap_or(-1),
        events: libc::POLLIN,
        revents: 0,
    });
    let timeout =
        libc::timespec { tv_sec: timeout.as_secs() as _, tv_nsec: timeout.subsec_nanos() as _ };
    // SAFETY: there are `N` watches, and they and the timeout outlive the call.
    match unsafe { libc::ppoll(watches.as_mut_ptr(), N as _, &timeout, ptr::null()) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(watches.map(|watch| watch.revents != 0)),
    }
}
