//! Remembers each session's latest replies, so that a retried write is answered, not applied.
//!
//! It is replicated state: every replica drops the same session at the same point. Numbers are
//! never reused, so a write from a dropped session is recognised and refused.

use std::collections::BTreeMap;

use recipe_session::WRITE_WINDOW;
use recipe_session::message::Attempt;
use recipe_shield::Digest;
use recipe_wire::guard::Guard;
use serde::{Deserialize, Serialize};

const REPLY_BYTES_MAX: usize = 16 << 20;
const GENERATION_SHIFT: u32 = 40;

#[derive(Serialize, Deserialize)]
struct Session {
    /// Who opened it. No other client may read its replies or use up its numbers.
    client: Digest,
    floor: u64,
    replies: Vec<(u64, Vec<u8>)>,
    used: u64,
}

impl Session {
    fn reply_bytes(&self) -> usize {
        self.replies.iter().map(|(_, reply)| reply.len()).sum()
    }
}

/// What to do with a write.
#[derive(Debug, PartialEq, Eq)]
pub enum Verdict<'a> {
    /// Apply it, then [`ClientTable::record`] the reply.
    Fresh,
    /// It was applied, and this was the reply.
    Repeat(&'a [u8]),
    /// Its client has finished with this number, or may not use it yet.
    OutOfWindow,
    /// The session is unknown.
    Expired,
}

#[derive(Serialize, Deserialize)]
pub struct ClientTable {
    sessions: BTreeMap<u64, Session>,
    /// Session numbers by the time of their last use.
    by_use: BTreeMap<u64, u64>,
    /// Counts uses, and so also names new sessions.
    clock: u64,
    reply_bytes: usize,
    sessions_max: usize,
}

impl ClientTable {
    pub fn new(sessions_max: usize) -> Self {
        Self {
            sessions: BTreeMap::new(),
            by_use: BTreeMap::new(),
            clock: 0,
            reply_bytes: 0,
            sessions_max,
        }
    }

    /// A recovery that lost writes may have lost sessions, whose numbers clients still hold.
    pub fn begin_generation(&mut self, generation: u64) {
        self.clock = self.clock.max(generation << GENERATION_SHIFT);
    }

    pub fn open(&mut self, client: Digest) -> u64 {
        self.clock += 1;
        self.sessions.insert(
            self.clock,
            Session { client, floor: 0, replies: Vec::new(), used: self.clock },
        );
        self.by_use.insert(self.clock, self.clock);
        self.evict();
        self.clock
    }

    pub fn check(&mut self, client: &Digest, attempt: Attempt) -> Verdict<'_> {
        let Some(session) =
            self.sessions.get_mut(&attempt.session).filter(|session| session.client == *client)
        else {
            return Verdict::Expired;
        };
        self.clock += 1;
        self.by_use.remove(&std::mem::replace(&mut session.used, self.clock));
        self.by_use.insert(self.clock, attempt.session);

        let floor = session.floor.max(attempt.floor);
        session.floor = floor;
        for (_, reply) in session.replies.extract_if(.., |(sequence, _)| *sequence < floor) {
            self.reply_bytes -= reply.len();
        }
        if attempt.sequence.checked_sub(floor).is_none_or(|ahead| ahead >= WRITE_WINDOW) {
            return Verdict::OutOfWindow;
        }
        match session.replies.iter().find(|(sequence, _)| *sequence == attempt.sequence) {
            Some((_, reply)) if Guard::ClientTable.holds() => Verdict::Repeat(reply),
            _ => Verdict::Fresh,
        }
    }

    pub fn record(&mut self, attempt: Attempt, reply: &[u8]) {
        let session = self.sessions.get_mut(&attempt.session).expect("the write was just checked");
        session.replies.push((attempt.sequence, reply.to_vec()));
        self.reply_bytes += reply.len();
        self.evict();
    }

    fn evict(&mut self) {
        while (self.sessions.len() > self.sessions_max || self.reply_bytes > REPLY_BYTES_MAX)
            && let Some((_, number)) = self.by_use.pop_first()
        {
            self.reply_bytes -=
                self.sessions.remove(&number).map_or(0, |session| session.reply_bytes());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CLIENT: Digest = Digest([1; 32]);

    fn attempt(session: u64, sequence: u64, floor: u64) -> Attempt {
        Attempt { session, sequence, floor, ..Attempt::default() }
    }

    #[test]
    fn retry_gets_the_first_reply_until_the_client_moves_on() {
        let mut table = ClientTable::new(2);
        let session = table.open(CLIENT);
        assert_eq!(table.check(&CLIENT, attempt(session, 0, 0)), Verdict::Fresh);
        table.record(attempt(session, 0, 0), b"done");
        assert_eq!(table.check(&CLIENT, attempt(session, 0, 0)), Verdict::Repeat(b"done"));
        assert_eq!(table.check(&CLIENT, attempt(session, 2, 2)), Verdict::Fresh);
        for late_or_early in [0, 1, 2 + WRITE_WINDOW] {
            assert_eq!(
                table.check(&CLIENT, attempt(session, late_or_early, 0)),
                Verdict::OutOfWindow
            );
        }
        assert_eq!(table.reply_bytes, 0);
    }

    #[test]
    fn least_recently_used_session_expires_and_its_number_is_not_reused() {
        let mut table = ClientTable::new(2);
        let (busy, idle) = (table.open(CLIENT), table.open(CLIENT));
        table.check(&CLIENT, attempt(busy, 0, 0));
        assert!(table.open(CLIENT) > idle);
        assert_eq!(table.check(&CLIENT, attempt(idle, 0, 0)), Verdict::Expired);
        assert_eq!(table.check(&CLIENT, attempt(busy, 0, 0)), Verdict::Fresh);
    }

    #[test]
    fn another_client_cannot_use_a_session() {
        let mut table = ClientTable::new(2);
        let session = table.open(CLIENT);
        assert_eq!(table.check(&Digest([2; 32]), attempt(session, 0, 0)), Verdict::Expired);
    }

    #[test]
    fn large_replies_are_bounded() {
        let mut table = ClientTable::new(100);
        for _ in 0..10 {
            let session = table.open(CLIENT);
            table.record(attempt(session, 0, 0), &vec![0; REPLY_BYTES_MAX / 4]);
        }
        assert_eq!((table.sessions.len(), table.reply_bytes), (4, REPLY_BYTES_MAX));
    }
}
