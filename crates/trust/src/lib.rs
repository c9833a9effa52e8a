//! Who belongs to a cluster, and how each proves it. Internal: nothing here is a stable API.
//!
//! The owner signs a [`Grant`], which names the cluster's authority key, and each client's
//! [`Credential`]. The authority signs each replica's [`Certificate`]. Anyone who pins an
//! [`Anchor`] can follow that chain to the key at the other end of a link.

mod chain;
mod charter;
mod greeting;
mod names;
mod receipt;
mod refusal;
mod routing;

pub use chain::{
    Access, Amendment, Anchor, Certificate, Credential, Grant, Holder, Passport, Subject,
};
pub use charter::{Charter, CharterError, ClusterId, Durability, SEATS_MAX, Seat};
pub use greeting::{Application, Hello, Opening, Summons, report_data};
pub use names::{Address, Name, NameError};
pub use receipt::{Commitment, Proven, Receipt};
pub use refusal::Refusal;
pub use routing::{NoPort, Routing, SHARDS_MAX};
