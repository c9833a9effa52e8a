//! Operations that change the store.

use super::tag::{
    APPEND, ATOMIC, DELETE, EXPIRE, FLUSH, INCREMENT, PUT, RAISE_VERSION, REMOVE, SET, TRANSACTION,
};
use super::{Check, Condition, Deadline, Item, Run, Step, Watch, Write};
use crate::{Malformed, Put, Reader};

const ANY: u8 = 0;
const ABSENT: u8 = 1;
const PRESENT: u8 = 2;
const EQUALS: u8 = 3;

/// An operation that every replica applies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command<'a> {
    /// Sets a key, which then has no deadline. The outcome is `Written` or `ConditionFailed`.
    Put {
        /// The key to set.
        key: &'a [u8],
        /// Its new value.
        value: &'a [u8],
        /// What must hold of the key.
        condition: Condition,
    },
    /// Removes a key. The outcome is `Deleted` or `ConditionFailed`.
    Delete {
        /// The key to remove.
        key: &'a [u8],
        /// What must hold of the key.
        condition: Condition,
    },
    /// Adds to a value that is a decimal `i64`, and keeps its deadline. The outcome is `Counter`.
    Increment {
        /// The counter's key. An absent one counts as 0.
        key: &'a [u8],
        /// What to add.
        by: i64,
    },
    /// Makes all writes if all checks hold, and otherwise none. The outcome is `ConditionFailed`,
    /// or `Written` with the version of the last write.
    Atomic {
        /// What must hold before the first write.
        checks: Run<'a, Check<'a>>,
        /// The writes, which take consecutive versions in this order.
        writes: Run<'a, Write<'a>>,
    },
    /// Sets a key. The outcome is `Written` or `ConditionFailed`.
    Set {
        /// The key to set.
        key: &'a [u8],
        /// Its new value.
        value: &'a [u8],
        /// Its new deadline, or `None` to keep the one it has.
        deadline: Option<Deadline>,
        /// What must hold of the old value.
        requirement: Requirement<'a>,
        /// Makes the outcome the old `Value`, or `Absent`, whether or not the requirement held.
        returns_old: bool,
    },
    /// Removes a key. The outcome is `Deleted` or `ConditionFailed`.
    Remove {
        /// The key to remove.
        key: &'a [u8],
        /// What must hold of the old value.
        requirement: Requirement<'a>,
        /// Makes the outcome the old `Value`, or `Absent`, whether or not the requirement held.
        returns_old: bool,
    },
    /// Lengthens a value, and keeps its deadline. The outcome is `Counter`, with the new length.
    Append {
        /// The key. An absent one counts as empty.
        key: &'a [u8],
        /// What to add.
        suffix: &'a [u8],
    },
    /// Changes a key's deadline, which gives it a new version. The outcome is `Written`, `Absent`
    /// or `ConditionFailed`.
    Expire {
        /// The key.
        key: &'a [u8],
        /// Its new deadline.
        deadline: Deadline,
        /// The earliest that its old deadline may be.
        old_min: Deadline,
        /// The latest that its old deadline may be.
        old_max: Deadline,
    },
    /// Removes every key in the client's scope. The outcome is `Written`.
    Flush,
    /// Takes the steps with nothing between them, unless a watched key has changed. The outcome is
    /// `ConditionFailed` or `Group`. A command outside the scope or the limits refuses the whole.
    /// Otherwise a step that fails does not stop the others.
    Transaction {
        /// What the client saw earlier.
        watches: Run<'a, Watch<'a>>,
        /// At most [`super::STEPS_MAX`] operations.
        steps: Run<'a, Step<'a>>,
    },
    /// Makes every later version greater than `floor`. Only a client without a scope may. The
    /// outcome is `Written`, with the store's version.
    RaiseVersion {
        /// At most [`super::VERSION_FLOOR_MAX`].
        floor: u64,
    },
}

/// What must hold of a key's value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Requirement<'a> {
    /// Nothing.
    Any,
    /// There is none.
    Absent,
    /// There is one.
    Present,
    /// It is these bytes.
    Equals(&'a [u8]),
}

impl<'a> Item<'a> for Command<'a> {
    #[inline]
    fn encode(&self, out: &mut Vec<u8>) {
        match *self {
            Self::Put { key, value, condition } => {
                Write::Put { key, value }.encode(out);
                condition.encode(out);
            }
            Self::Delete { key, condition } => {
                Write::Delete { key }.encode(out);
                condition.encode(out);
            }
            Self::Increment { key, by } => {
                out.push(INCREMENT);
                out.put_bytes(key);
                by.encode(out);
            }
            Self::Atomic { checks, writes } => {
                out.push(ATOMIC);
                checks.encode(out);
                writes.encode(out);
            }
            Self::Set { key, value, deadline, requirement, returns_old } => {
                out.push(SET);
                out.put_bytes(key);
                out.put_bytes(value);
                deadline.encode(out);
                requirement.encode(out);
                returns_old.encode(out);
            }
            Self::Remove { key, requirement, returns_old } => {
                out.push(REMOVE);
                out.put_bytes(key);
                requirement.encode(out);
                returns_old.encode(out);
            }
            Self::Append { key, suffix } => {
                out.push(APPEND);
                out.put_bytes(key);
                out.put_bytes(suffix);
            }
            Self::Expire { key, deadline, old_min, old_max } => {
                out.push(EXPIRE);
                out.put_bytes(key);
                [deadline, old_min, old_max].iter().for_each(|deadline| deadline.encode(out));
            }
            Self::Flush => out.push(FLUSH),
            Self::Transaction { watches, steps } => {
                out.push(TRANSACTION);
                watches.encode(out);
                steps.encode(out);
            }
            Self::RaiseVersion { floor } => {
                out.push(RAISE_VERSION);
                out.put_number(floor);
            }
        }
    }

    #[inline]
    fn decode(reader: &mut Reader<'a>) -> Result<Self, Malformed> {
        Ok(match reader.byte()? {
            PUT => Self::Put {
                key: reader.bytes()?,
                value: reader.bytes()?,
                condition: Condition::decode(reader)?,
            },
            DELETE => Self::Delete { key: reader.bytes()?, condition: Condition::decode(reader)? },
            INCREMENT => Self::Increment { key: reader.bytes()?, by: i64::decode(reader)? },
            ATOMIC => Self::Atomic { checks: Run::decode(reader)?, writes: Run::decode(reader)? },
            SET => Self::Set {
                key: reader.bytes()?,
                value: reader.bytes()?,
                deadline: Item::decode(reader)?,
                requirement: Requirement::decode(reader)?,
                returns_old: bool::decode(reader)?,
            },
            REMOVE => Self::Remove {
                key: reader.bytes()?,
                requirement: Requirement::decode(reader)?,
                returns_old: bool::decode(reader)?,
            },
            APPEND => Self::Append { key: reader.bytes()?, suffix: reader.bytes()? },
            EXPIRE => Self::Expire {
                key: reader.bytes()?,
                deadline: Deadline::decode(reader)?,
                old_min: Deadline::decode(reader)?,
                old_max: Deadline::decode(reader)?,
            },
            FLUSH => Self::Flush,
            TRANSACTION => Self::Transaction {
                watches: Run::decode(reader)?,
                steps: Step::decode_run(reader)?,
            },
            RAISE_VERSION => Self::RaiseVersion { floor: reader.number()? },
            _ => return Err(Malformed),
        })
    }
}

impl<'a> Item<'a> for Requirement<'a> {
    fn encode(&self, out: &mut Vec<u8>) {
        match *self {
            Self::Any => out.push(ANY),
            Self::Absent => out.push(ABSENT),
            Self::Present => out.push(PRESENT),
            Self::Equals(value) => {
                out.push(EQUALS);
                out.put_bytes(value);
            }
        }
    }

    fn decode(reader: &mut Reader<'a>) -> Result<Self, Malformed> {
        Ok(match reader.byte()? {
            ANY => Self::Any,
            ABSENT => Self::Absent,
            PRESENT => Self::Present,
            EQUALS => Self::Equals(reader.bytes()?),
            _ => return Err(Malformed),
        })
    }
}
