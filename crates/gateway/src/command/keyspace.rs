//! Commands on keys, whatever their values.

use recipe_wire::KEY_BYTES_MAX;
use recipe_wire::kv::{
    Command, Condition, Outcome, PAGE_ENTRIES_MAX, Query, Refusal, Requirement, Step,
};

use super::{Answered, Place, Plan, Planned, Rejection, Shape, integer, operand};
use crate::cursors::Position;
use crate::glob;
use crate::resp::{Arguments, Output};
use crate::shared::Shared;

const SCAN_COUNT_DEFAULT: u32 = 10;

/// `DEL` and `UNLINK`.
pub fn del(keys: Arguments<'_>, plan: &mut Plan) -> Planned {
    keys.for_each(|key| plan.write(key, Command::Delete { key, condition: Condition::Always }));
    Ok(Shape::Sum)
}

pub fn delex(mut arguments: Arguments<'_>, plan: &mut Plan) -> Planned {
    if arguments.len() == 1 {
        return del(arguments, plan);
    }
    if arguments.len() != 3 {
        return Err(Rejection::arity("delex"));
    }
    let (key, condition, value) = (arguments.word(), arguments.word(), arguments.word());
    if !condition.eq_ignore_ascii_case(b"IFEQ") {
        return Err(Rejection::new("ERR Invalid condition. The gateway has IFEQ."));
    }
    let requirement = Requirement::Equals(value);
    plan.write(key, Command::Remove { key, requirement, returns_old: false });
    Ok(Shape::Sum)
}

pub fn exists(keys: Arguments<'_>, plan: &mut Plan) -> Planned {
    keys.for_each(|key| plan.read(key, Query::Inspect { key }));
    Ok(Shape::Sum)
}

pub fn type_of(key: Arguments<'_>, plan: &mut Plan) -> Planned {
    exists(key, plan).map(|_| Shape::Type)
}

pub fn dbsize(_: Arguments<'_>, plan: &mut Plan) -> Planned {
    plan.add(plan.everywhere(), Step::Query(Query::Count));
    Ok(Shape::Sum)
}

/// `FLUSHDB` and `FLUSHALL`.
pub fn flush(mut arguments: Arguments<'_>, plan: &mut Plan) -> Planned {
    match (arguments.keyword(&mut [0; _]), arguments.len()) {
        (None | Some(b"SYNC" | b"ASYNC"), 0) => {
            plan.add(plan.everywhere(), Step::Command(Command::Flush));
            Ok(Shape::Done)
        }
        _ => Err(Rejection::SYNTAX),
    }
}

pub fn scan(mut arguments: Arguments<'_>, plan: &mut Plan) -> Planned {
    let cursor = str::from_utf8(arguments.word()).ok().and_then(|digits| digits.parse().ok());
    let cursor = cursor.ok_or(Rejection::new("ERR invalid cursor"))?;
    let (mut pattern, mut limit, mut wants_strings) = (&b"*"[..], SCAN_COUNT_DEFAULT, true);
    while let Some(option) = arguments.keyword(&mut [0; _]) {
        match (option, operand(&mut arguments)?) {
            (b"MATCH", given) => pattern = given,
            (b"TYPE", name) => wants_strings = name.eq_ignore_ascii_case(b"string"),
            (b"COUNT", count) if let count @ 1.. = integer(count)? => {
                limit = count.min(PAGE_ENTRIES_MAX.into()) as u32
            }
            _ => return Err(Rejection::SYNTAX),
        }
    }
    let position = plan.shared.cursors.borrow_mut().resume(cursor);
    let position = position.ok_or(Rejection::new("ERR invalid cursor; start the scan again"))?;
    let listing = Listing { position, limit, cursor, wants_strings, ..Listing::of(pattern)? };
    plan.add(Place::Shard(listing.position.shard), Step::Query(listing.query()));
    Ok(Shape::Scan(Box::new(listing)))
}

pub fn keys(mut arguments: Arguments<'_>, plan: &mut Plan) -> Planned {
    let listing = Listing::of(arguments.word())?;
    plan.add(plan.everywhere(), Step::Query(listing.query()));
    Ok(Shape::Keys(Box::new(listing)))
}

/// One page of the keys that match a pattern.
pub struct Listing {
    pub position: Position,
    pattern: Vec<u8>,
    limit: u32,
    /// The cursor that led here.
    cursor: u64,
    wants_strings: bool,
}

impl Listing {
    fn of(pattern: &[u8]) -> Result<Self, Rejection> {
        if pattern.len() > KEY_BYTES_MAX {
            return Err(Refusal::KeyTooLong.into());
        }
        let (position, pattern) = (Position::default(), pattern.to_vec());
        Ok(Self { position, pattern, limit: PAGE_ENTRIES_MAX, cursor: 0, wants_strings: true })
    }

    pub fn query(&self) -> Query<'_> {
        let (prefix, after) = (glob::prefix(&self.pattern), self.position.after.as_deref());
        Query::Keys { prefix, after, limit: self.limit }
    }

    /// The page's keys that match, and where the next page starts.
    pub fn read<'a>(
        &self,
        page: Outcome<'a>,
        shared: &Shared,
    ) -> Result<(Vec<&'a [u8]>, Option<Position>), Rejection> {
        let (keys, more) = match page {
            Outcome::Page { entries, more } => (entries.map(|entry| entry.key), more),
            Outcome::Refused(refusal) => return Err(refusal.into()),
            _ => return Err(Rejection::UNINTELLIGIBLE),
        };
        let after = keys.clone().last().filter(|_| more).map(<[u8]>::to_vec);
        let shard = self.position.shard + usize::from(after.is_none());
        let is_own = |key: &&[u8]| shared.hub.shard_of(key) == self.position.shard;
        let matching = (keys.filter(is_own))
            .filter(|key| self.wants_strings && glob::matches(&self.pattern, key));
        Ok((matching.collect(), (shard < shared.hub.shards()).then_some(Position { shard, after })))
    }

    pub fn reply_to_scan(&self, page: Outcome<'_>, shared: &Shared, out: &mut Output) -> Answered {
        let (keys, next) = self.read(page, shared)?;
        let cursor = next.map_or(0, |next| shared.cursors.borrow_mut().issue(next, self.cursor));
        out.array(2);
        out.bulk(itoa::Buffer::new().format(cursor));
        out.bulks(&keys);
        Ok(())
    }

    /// For `KEYS` in a transaction, which has only this one page.
    pub fn reply_to_keys(&self, page: Outcome<'_>, shared: &Shared, out: &mut Output) -> Answered {
        match self.read(page, shared)? {
            (keys, None) => out.bulks(&keys),
            (_, Some(_)) => return Err(Rejection::new("ERR too many keys for KEYS inside MULTI")),
        }
        Ok(())
    }
}
