//! What the datagram loop asks of the thing that moves datagrams.

use std::io;
use std::net::SocketAddr;
use std::os::fd::BorrowedFd;

use recipe_shield::Batch;

/// Sends and receives UDP payloads for one local address. No call blocks.
///
/// A device may lose, repeat and reorder datagrams: the links above it make up for that. An error
/// means that the device itself is broken, and ends the loop.
pub trait Device: Send {
    /// The longest payload to exchange with `peer`, from 1,200 to 65,507 bytes. It is asked once
    /// for each link, which then keeps to the lesser of its two ends' answers.
    fn payload_bytes(&self, peer: SocketAddr) -> usize;

    /// How many bytes of full datagrams can wait for `receive`. Credits are set from it.
    fn capacity_bytes(&self) -> usize;

    /// Sends the batch, and drops whatever there is no room or no route for.
    fn send(&mut self, batch: &Batch) -> io::Result<()>;

    /// Shows `deliver` a bounded number of datagrams, each with its source, and returns how many.
    ///
    /// They are verified in place, so each must first be copied out of any memory that a NIC or
    /// the host can write.
    fn receive(&mut self, deliver: &mut dyn FnMut(SocketAddr, &mut [u8])) -> io::Result<usize>;

    /// An address at which nobody listens, if the device has learnt of one.
    fn next_refusal(&mut self) -> Option<SocketAddr> {
        None
    }

    /// Called before each sleep: a descriptor that is readable while `receive` has work.
    ///
    /// With `None` the loop calls `receive` between naps, which grow to a millisecond while
    /// nothing comes.
    fn doorbell(&mut self) -> Option<BorrowedFd<'_>>;
}
