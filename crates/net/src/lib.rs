//! Transports and the event loop of Recipe. Internal: not a stable API.
//!
//! An [`EventLoop`] drives one [`Party`](recipe_shield::Party) over a [`Transport`]. Nothing here
//! is trusted: it moves sealed bytes and tells the time.

mod backend;
mod builder;
mod error;
mod event_loop;
mod stream;
mod tcp;
mod transport;
mod uring;

pub use builder::Builder;
pub use error::Error;
pub use event_loop::EventLoop;
pub use stream::listen;
pub use transport::Transport;
