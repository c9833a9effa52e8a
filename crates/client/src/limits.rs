//! The limits on one operation, which are checked before it is copied anywhere.

use recipe_wire::kv::{Command, Item, Query, Refusal};
use recipe_wire::{KEY_BYTES_MAX, REQUEST_BYTES_MAX, VALUE_BYTES_MAX};

use crate::Error;

/// The most that an operation's tags, lengths and numbers add to its keys and values.
const FRAMING_BYTES_MAX: usize = 24;

/// Checks a key and its value, and returns a bound on the length of an operation on them.
#[inline]
pub(crate) fn pair_bytes(key: &[u8], value: &[u8]) -> Result<usize, Error> {
    if key.len() > KEY_BYTES_MAX {
        Err(Error::refused(Refusal::KeyTooLong))
    } else if value.len() > VALUE_BYTES_MAX {
        Err(Error::refused(Refusal::ValueTooLong))
    } else {
        Ok(key.len() + value.len() + FRAMING_BYTES_MAX)
    }
}

/// Checks the length of an atomic batch's parts, and returns a bound on that of the whole.
pub(crate) fn batch_bytes(parts_bytes: usize) -> Result<usize, Error> {
    request_bytes(parts_bytes + FRAMING_BYTES_MAX)
}

/// Checks the length of a whole request, and returns it.
pub(crate) fn request_bytes(bytes: usize) -> Result<usize, Error> {
    if bytes > REQUEST_BYTES_MAX {
        let limit = REQUEST_BYTES_MAX >> 20;
        return Err(Error::refused(format!("the request is over the limit of {limit} MiB")));
    }
    Ok(bytes)
}

/// Checks a query, and returns a bound on its length.
#[inline]
pub(crate) fn query_bytes(query: Query<'_>) -> Result<usize, Error> {
    match query {
        Query::Get { key } => pair_bytes(key, &[]),
        Query::Scan { prefix, after, .. } => pair_bytes(prefix, after.unwrap_or_default()),
        _ => encoded_bytes(query),
    }
}

/// Checks a command, and returns a bound on its length.
#[inline]
pub(crate) fn command_bytes(command: Command<'_>) -> Result<usize, Error> {
    match command {
        Command::Put { key, value, .. } => pair_bytes(key, value),
        Command::Delete { key, .. } | Command::Increment { key, .. } => pair_bytes(key, &[]),
        Command::Atomic { checks, writes } => {
            batch_bytes(checks.as_bytes().len() + writes.as_bytes().len())
        }
        _ => encoded_bytes(command),
    }
}

/// Measures an operation that no call of the client's makes often.
fn encoded_bytes<'a>(operation: impl Item<'a>) -> Result<usize, Error> {
    let mut encoded = Vec::new();
    operation.encode(&mut encoded);
    batch_bytes(encoded.len())
}

#[cfg(test)]
mod tests {
    use recipe_wire::kv::Condition;

    use super::*;

    #[test]
    fn bound_covers_the_longest_operations() {
        let (key, value) = (&[0; KEY_BYTES_MAX][..], &vec![0; VALUE_BYTES_MAX][..]);
        let put = Command::Put { key, value, condition: Condition::Version(u64::MAX) };
        for command in [put, Command::Increment { key, by: i64::MIN }] {
            let mut encoded = Vec::new();
            command.encode(&mut encoded);
            assert!(encoded.len() <= command_bytes(command).unwrap());
        }
    }
}
