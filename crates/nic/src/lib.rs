//! Network devices that Recipe drives from user space. Internal: not a stable API.
//!
//! [`Xdp`] and `Dpdk` move Ethernet frames, of which a [`Stack`] makes UDP datagrams. The `rdma`
//! module moves streams of bytes.
//!
//! Whatever a device or the host can write is hostile. No reference points into such memory: bytes
//! are copied out before anything looks at them, and each length and ring index is read once and
//! checked.

#[cfg(feature = "dpdk")]
mod dpdk;
mod error;
mod ethernet;
#[cfg(feature = "rdma")]
pub mod rdma;
mod shared;
mod xdp;

#[cfg(feature = "dpdk")]
pub use dpdk::Dpdk;
pub use error::Error;
pub use ethernet::{Frame, Mac, PAYLOAD_BYTES_MAX, Port, Route, Stack, Way};
pub use xdp::{ArpTap, Doorbell, Interface, Xdp};
