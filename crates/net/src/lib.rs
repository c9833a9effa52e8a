//! Transports and the event loop of Recipe. Internal: not a stable API.
//!
//! An [`EventLoop`] drives one [`Party`](recipe_shield::Party) over a [`Transport`]. Nothing here
//! is trusted: it moves sealed bytes and tells the time.

mod address;
mod backend;
mod builder;
mod calendar;
mod card;
mod datagram;
mod direct;
mod error;
mod event_loop;
mod names;
mod port;
#[cfg(feature = "rdma")]
mod rdma;
mod resolver;
mod sleep;
mod stream;
mod tcp;
mod transport;
mod udp;
mod uring;

pub use builder::Builder;
pub use calendar::unix_ms;
pub use card::{Card, Router};
pub use datagram::Device;
pub use error::Error;
pub use event_loop::EventLoop;
pub use port::{Port, listen};
pub use transport::Transport;
