//! Why a loop could not be set up.

use std::io;

use crate::Transport;

/// Why a loop could not be set up. Each prints as one whole line.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The name is not that of a [`Transport`].
    #[error("unknown transport {0:?}; the choices are {choices}", choices = Transport::choices())]
    UnknownTransport(String),
    /// The address could not be bound.
    #[error("cannot listen on {address:?}: {}", advice(cause))]
    Listen {
        /// The address as it was given.
        address: String,
        /// What the system said.
        cause: io::Error,
    },
    /// The cluster's addresses are for another kind of transport.
    #[error(
        "the {transport} transport cannot serve or reach {address}: a cluster whose addresses \
         begin with udp:// takes the transports over datagrams, and any other those over TCP"
    )]
    WrongScheme {
        /// The transport that was named.
        transport: Transport,
        /// One of the addresses.
        address: String,
    },
    /// The port was bound for another transport.
    #[error("the port was bound for another kind of transport than {0}")]
    WrongPort(Transport),
    /// The kernel lacks or forbids what [`Transport::Uring`] uses.
    #[error(
        "the uring transport does not work here: {0}; it needs Linux 6.1 or later, with io_uring \
         allowed by seccomp and kernel.io_uring_disabled; the tcp transport needs neither"
    )]
    Uring(io::Error),
    /// The transport's cargo feature was off.
    #[error("this build lacks the {0} transport; it needs one made with \"--features {0}\"")]
    NotBuilt(Transport),
    /// The transport lacks a setting, or cannot use one.
    #[error("the {0} transport needs {1}")]
    Needs(Transport, &'static str),
    /// The transport would ignore a setting of the [`Card`](crate::Card).
    #[error("the {setting} setting is for {users}, and the transport is {transport}")]
    IdleSetting {
        /// Its name.
        setting: &'static str,
        /// The transports that take it.
        users: &'static str,
        /// The one that was chosen.
        transport: Transport,
    },
    /// The text is no [`Router`](crate::Router).
    #[error("router {0:?} is not an IPv4 address and a prefix length, such as 10.0.0.254/24")]
    Router(String),
    /// A device could not be opened.
    #[error(transparent)]
    Device(#[from] recipe_nic::Error),
    /// The system refused something that every transport needs.
    #[error("cannot start the event loop: {0}")]
    Start(io::Error),
}

fn advice(cause: &io::Error) -> String {
    match cause.kind() {
        io::ErrorKind::AddrInUse => "the port is in use; stop what holds it or pick another".into(),
        io::ErrorKind::AddrNotAvailable => "this machine does not have that address".into(),
        io::ErrorKind::InvalidInput => "expected HOST:PORT, such as 127.0.0.1:7000".into(),
        _ => cause.to_string(),
    }
}
