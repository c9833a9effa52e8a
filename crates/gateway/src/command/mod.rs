//! The Redis commands: what each asks of the store, and what its reply looks like.

mod expiry;
mod keyspace;
mod peer;
mod plan;
mod rejection;
mod server;
mod shape;
mod strings;
mod table;

pub use keyspace::Listing;
pub use peer::Peer;
pub use plan::{Place, Plan};
pub use rejection::Rejection;
pub use shape::{Shape, outcomes};
pub use table::{Handler, Planner, Spec};

use crate::resp::Arguments;

/// The result of adding a command's steps to a [`Plan`]. A rejected command adds none.
type Planned = Result<Shape, Rejection>;
/// The result of writing a reply. A rejected command writes nothing.
pub type Answered = Result<(), Rejection>;

fn integer(word: &[u8]) -> Result<i64, Rejection> {
    recipe_wire::kv::integer::parse(word).ok_or(Rejection::NOT_AN_INTEGER)
}

/// The value of an option.
fn operand<'a>(arguments: &mut Arguments<'a>) -> Result<&'a [u8], Rejection> {
    arguments.next().ok_or(Rejection::SYNTAX)
}
