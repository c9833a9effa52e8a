//! Commands on deadlines, which the gateway's own clock makes absolute.

use recipe_wire::kv::{Command, Deadline, Query};

use super::{Plan, Planned, Rejection, Shape, integer};
use crate::resp::Arguments;
use crate::shared::unix_ms;

/// The latest deadline that is one.
const LATEST: Deadline = Deadline(Deadline::NEVER.0 - 1);

/// What a number says about a time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Timing {
    unit_ms: i64,
    is_relative: bool,
}

impl Timing {
    pub const SECONDS: Self = Self { unit_ms: 1000, is_relative: true };
    pub const MILLISECONDS: Self = Self { unit_ms: 1, is_relative: true };

    pub fn named(option: &[u8]) -> Option<Self> {
        match option {
            b"EX" => Some(Self::SECONDS),
            b"PX" => Some(Self::MILLISECONDS),
            b"EXAT" => Some(Self { is_relative: false, ..Self::SECONDS }),
            b"PXAT" => Some(Self { is_relative: false, ..Self::MILLISECONDS }),
            _ => None,
        }
    }

    /// The deadline of a key that is being set, for which the amount must be positive.
    pub fn lifetime(self, amount: &[u8], command: &str) -> Result<Deadline, Rejection> {
        match integer(amount)? {
            ..=0 => Err(invalid(command)),
            amount => self.deadline(amount, command),
        }
    }

    /// The store's time lags, so it is told outright of a deadline that has passed.
    fn deadline(self, amount: i64, command: &str) -> Result<Deadline, Rejection> {
        let now_ms = unix_ms();
        let origin_ms = if self.is_relative { now_ms } else { 0 };
        match amount.checked_mul(self.unit_ms).and_then(|span_ms| span_ms.checked_add(origin_ms)) {
            None => Err(invalid(command)),
            Some(at_ms) if at_ms <= now_ms => Ok(Deadline::PAST),
            Some(at_ms) => Ok(Deadline(at_ms.unsigned_abs())),
        }
    }
}

fn invalid(command: &str) -> Rejection {
    Rejection::err(format_args!("invalid expire time in '{command}' command"))
}

pub fn expire(arguments: Arguments<'_>, plan: &mut Plan) -> Planned {
    expire_in(Timing::SECONDS, "expire", arguments, plan)
}

pub fn pexpire(arguments: Arguments<'_>, plan: &mut Plan) -> Planned {
    expire_in(Timing::MILLISECONDS, "pexpire", arguments, plan)
}

fn expire_in(timing: Timing, name: &str, mut arguments: Arguments<'_>, plan: &mut Plan) -> Planned {
    let (key, amount) = (arguments.word(), arguments.word());
    let [nx, xx, gt, lt] = expire_options(arguments)?;
    let deadline = timing.deadline(integer(amount)?, name)?;
    let old_min = match (nx, lt) {
        (true, _) => Deadline::NEVER,
        (_, true) => Deadline(deadline.0 + 1),
        _ => Deadline::PAST,
    };
    let old_max = match (gt, xx) {
        (true, _) => Deadline(deadline.0.saturating_sub(1)),
        (_, true) => LATEST,
        _ => Deadline::NEVER,
    };
    plan.write(key, Command::Expire { key, deadline, old_min, old_max });
    Ok(Shape::Sum)
}

/// Which of `NX`, `XX`, `GT` and `LT` are given.
fn expire_options(options: Arguments<'_>) -> Result<[bool; 4], Rejection> {
    let mut given = [false; 4];
    for option in options {
        let is_named = |name: &&[u8; 2]| option.eq_ignore_ascii_case(*name);
        let index = [b"NX", b"XX", b"GT", b"LT"].iter().position(is_named).ok_or_else(|| {
            Rejection::err(format_args!("Unsupported option {}", Rejection::quote(option)))
        })?;
        given[index] = true;
    }
    let rivals = match given {
        [true, xx, gt, lt] if xx || gt || lt => "NX and XX, GT or LT",
        [.., true, true] => "GT and LT",
        _ => return Ok(given),
    };
    Err(Rejection::err(format_args!("{rivals} options at the same time are not compatible")))
}

pub fn persist(mut arguments: Arguments<'_>, plan: &mut Plan) -> Planned {
    let (key, deadline) = (arguments.word(), Deadline::NEVER);
    plan.write(key, Command::Expire { key, deadline, old_min: Deadline::PAST, old_max: LATEST });
    Ok(Shape::Sum)
}

/// `TTL` and `PTTL`.
pub fn ttl<const UNIT_MS: u64>(mut arguments: Arguments<'_>, plan: &mut Plan) -> Planned {
    let key = arguments.word();
    plan.read(key, Query::Inspect { key });
    Ok(Shape::Ttl(UNIT_MS))
}
