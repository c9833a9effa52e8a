//! What the transports over TCP share: making connections, and holding their output.

mod connector;
mod dialer;
mod listener;
mod outgoing;

pub use connector::Connector;
pub use outgoing::{Outgoing, Spares};

use mio::Token;
use recipe_shield::LinkId;

/// A link's socket is known to epoll by the link's number, which never gets as high as these.
const LISTENER: Token = Token(usize::MAX);
const RESOLVER: Token = Token(usize::MAX - 1);

fn token(id: LinkId) -> Token {
    Token(id.0 as usize)
}
