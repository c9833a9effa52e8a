//! Key-value operations and their outcomes.
//!
//! A request's body is a [`Run`] of [`Query`]s or of [`Command`]s, and its reply is a run of
//! [`Outcome`]s in the same order. Decoding borrows from the body and never allocates.
//!
//! ```
//! use recipe_wire::kv::{Item, Query, Run};
//!
//! let mut body = Vec::new();
//! Query::Get { key: b"a" }.encode(&mut body);
//! Query::Get { key: b"b" }.encode(&mut body);
//! assert_eq!(Run::<Query>::request(&body).unwrap().count(), 2);
//! ```

mod atomic;
mod changes;
mod command;
mod deadline;
pub mod integer;
mod outcome;
mod query;
mod refusal;
mod run;
mod tag;
#[cfg(test)]
mod tests;
mod transaction;

pub use atomic::{Check, Condition, Write};
pub use changes::{Change, Changes};
pub use command::{Command, Requirement};
pub use deadline::Deadline;
pub use outcome::{Entry, GroupWriter, Outcome, PageWriter};
pub use query::Query;
pub use refusal::Refusal;
pub use run::{Item, Run};
pub use transaction::{Step, Watch};

/// The most operations in one request.
pub const OPERATIONS_MAX: usize = 1024;
/// A reply ends with the operation that takes it, and what was read to make it, past this size.
/// The rest had no effect, and the client asks again. Puts, deletes, increments and atomic commands
/// alone never get this far.
pub const REPLY_BYTES_TARGET: usize = 1 << 20;
/// The most entries in one page of a scan.
pub const PAGE_ENTRIES_MAX: u32 = 1000;
/// The most bytes of keys and values in a page that has more than one entry.
pub const PAGE_BYTES_MAX: usize = 1 << 20;
/// The most steps in one group or transaction.
pub const STEPS_MAX: usize = 1 << 16;
/// Once a group or transaction has read this much, its further steps that read are refused. So no
/// reply is longer than the longest request.
pub const GROUP_BYTES_TARGET: usize = 6 << 20;
/// The highest that [`Command::RaiseVersion`] goes. As many versions again remain above it.
pub const VERSION_FLOOR_MAX: u64 = u64::MAX / 4;
