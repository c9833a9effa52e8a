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

mod operation;
mod outcome;
mod run;
#[cfg(test)]
mod tests;

pub use operation::{Check, Command, Condition, Query, Write};
pub use outcome::{Entry, Outcome, PageWriter, Refusal};
pub use run::{Item, Run};

/// The most operations in one request.
pub const OPERATIONS_MAX: usize = 1024;
/// A reply to queries ends with the outcome that takes it past this size. The client asks again
/// for the outcomes that are missing.
pub const REPLY_BYTES_TARGET: usize = 1 << 20;
/// The most entries in one page of a scan.
pub const PAGE_ENTRIES_MAX: u32 = 1000;
/// The most bytes of keys and values in a page that has more than one entry.
pub const PAGE_BYTES_MAX: usize = 1 << 20;
