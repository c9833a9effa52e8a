//! Commands on values.

use recipe_wire::kv::{Command, Condition, Deadline, Query, Requirement, Run, Step, Write};

use super::expiry::Timing;
use super::{Place, Plan, Planned, Rejection, Shape, integer, operand};
use crate::resp::Arguments;

pub fn get(mut arguments: Arguments<'_>, plan: &mut Plan) -> Planned {
    let key = arguments.word();
    plan.read(key, Query::Get { key });
    Ok(Shape::Value)
}

pub fn mget(keys: Arguments<'_>, plan: &mut Plan) -> Planned {
    keys.for_each(|key| plan.read(key, Query::Get { key }));
    Ok(Shape::Values)
}

pub fn set(mut arguments: Arguments<'_>, plan: &mut Plan) -> Planned {
    let (key, value) = (arguments.word(), arguments.word());
    if arguments.len() == 0 {
        plan.write(key, Command::Put { key, value, condition: Condition::Always });
        return Ok(Shape::Done);
    }
    let SetOptions { requirement, lifetime, returns_old } = SetOptions::parse(arguments)?;
    let deadline = match lifetime {
        Lifetime::Unlimited => Some(Deadline::NEVER),
        Lifetime::Kept => None,
        Lifetime::Limited(timing, amount) => Some(timing.lifetime(amount, "set")?),
    };
    plan.write(key, Command::Set { key, value, deadline, requirement, returns_old });
    Ok(if returns_old { Shape::Value } else { Shape::Done })
}

#[derive(Clone, Copy)]
enum Lifetime<'a> {
    Unlimited,
    Kept,
    Limited(Timing, &'a [u8]),
}

struct SetOptions<'a> {
    requirement: Requirement<'a>,
    lifetime: Lifetime<'a>,
    returns_old: bool,
}

impl<'a> SetOptions<'a> {
    /// An option may be repeated, but not mixed with its rivals.
    fn parse(mut arguments: Arguments<'a>) -> Result<Self, Rejection> {
        use Lifetime::{Kept, Limited, Unlimited};
        use Requirement::{Absent, Any, Equals, Present};
        let (mut requirement, mut lifetime, mut returns_old) = (Any, Unlimited, false);
        while let Some(option) = arguments.keyword(&mut [0; _]) {
            match (option, Timing::named(option), requirement, lifetime) {
                (b"GET", ..) => returns_old = true,
                (b"NX", _, Any | Absent, _) => requirement = Absent,
                (b"XX", _, Any | Present, _) => requirement = Present,
                (b"IFEQ", _, Any | Equals(_), _) => requirement = Equals(operand(&mut arguments)?),
                (b"KEEPTTL", .., Unlimited | Kept) => lifetime = Kept,
                (_, Some(timing), _, Unlimited) => {
                    lifetime = Limited(timing, operand(&mut arguments)?)
                }
                (_, Some(timing), _, Limited(earlier, _)) if timing == earlier => {
                    lifetime = Limited(timing, operand(&mut arguments)?)
                }
                _ => return Err(Rejection::SYNTAX),
            }
        }
        Ok(Self { requirement, lifetime, returns_old })
    }
}

pub fn setnx(mut arguments: Arguments<'_>, plan: &mut Plan) -> Planned {
    let (key, value) = (arguments.word(), arguments.word());
    plan.write(key, Command::Put { key, value, condition: Condition::Absent });
    Ok(Shape::Sum)
}

pub fn setex(arguments: Arguments<'_>, plan: &mut Plan) -> Planned {
    set_for(Timing::SECONDS, "setex", arguments, plan)
}

pub fn psetex(arguments: Arguments<'_>, plan: &mut Plan) -> Planned {
    set_for(Timing::MILLISECONDS, "psetex", arguments, plan)
}

fn set_for(timing: Timing, name: &str, mut arguments: Arguments<'_>, plan: &mut Plan) -> Planned {
    let (key, amount, value) = (arguments.word(), arguments.word(), arguments.word());
    let (deadline, requirement) = (Some(timing.lifetime(amount, name)?), Requirement::Any);
    plan.write(key, Command::Set { key, value, deadline, requirement, returns_old: false });
    Ok(Shape::Done)
}

pub fn mset(mut arguments: Arguments<'_>, plan: &mut Plan) -> Planned {
    match arguments.len() {
        2 => return set(arguments, plan),
        odd if odd % 2 == 1 => return Err(Rejection::arity("mset")),
        _ => {}
    }
    let place = arguments.step_by(2).map(|key| plan.place_of(key)).fold(Place::Nowhere, Place::and);
    let puts = std::iter::from_fn(|| {
        Some(Write::Put { key: arguments.next()?, value: arguments.next()? })
    });
    let mut encoded = Vec::new();
    let writes = Run::build(puts, &mut encoded);
    plan.add(place, Step::Command(Command::Atomic { checks: Run::default(), writes }));
    Ok(Shape::Done)
}

pub fn getdel(mut arguments: Arguments<'_>, plan: &mut Plan) -> Planned {
    let key = arguments.word();
    plan.write(key, Command::Remove { key, requirement: Requirement::Any, returns_old: true });
    Ok(Shape::Value)
}

pub fn append(mut arguments: Arguments<'_>, plan: &mut Plan) -> Planned {
    let (key, suffix) = (arguments.word(), arguments.word());
    plan.write(key, Command::Append { key, suffix });
    Ok(Shape::Sum)
}

pub fn strlen(mut arguments: Arguments<'_>, plan: &mut Plan) -> Planned {
    let key = arguments.word();
    plan.read(key, Query::Inspect { key });
    Ok(Shape::Length)
}

/// `INCR` and `INCRBY`.
pub fn increment(mut arguments: Arguments<'_>, plan: &mut Plan) -> Planned {
    let (key, by) = (arguments.word(), arguments.next().map_or(Ok(1), integer)?);
    plan.write(key, Command::Increment { key, by });
    Ok(Shape::Sum)
}

/// `DECR` and `DECRBY`.
pub fn decrement(mut arguments: Arguments<'_>, plan: &mut Plan) -> Planned {
    let (key, by) = (arguments.word(), arguments.next().map_or(Ok(1), integer)?);
    let by = by.checked_neg().ok_or(Rejection::new("ERR decrement would overflow"))?;
    plan.write(key, Command::Increment { key, by });
    Ok(Shape::Sum)
}
