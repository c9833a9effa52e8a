//! The Redis serialization protocol: commands in, and replies of version 2 or 3 out.

mod arguments;
mod decoder;
mod inline;
mod output;
#[cfg(test)]
mod tests;

pub use arguments::Arguments;
pub use decoder::{Decoder, Frame, ProtocolError};
pub(crate) use output::Output;
