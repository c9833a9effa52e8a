//! Answers reads from this replica's state, once that is known to be fresh enough.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use recipe_session::message::{Freshness, Reply, Setback};
use recipe_shield::{LinkId, Links};
use recipe_trust::{Access, Refusal};

use super::Replica;
use super::clients::{Caller, DataWaiter};
use crate::counters::Count;

/// How many bytes of confirmed reads may wait, in all, for clients to take earlier replies.
const PARKED_BYTES_MAX: usize = 16 << 20;
/// How many bytes of queries, and of replies, one turn handles under a lease.
const LEASED_BYTES_MAX: usize = 2 << 20;
const BUSY: Setback = Setback::Declined(Refusal::Busy);

type Query = (Caller, Vec<u8>);

fn weight((_, query): &Query) -> usize {
    query.len() + 64
}

#[derive(Default)]
pub struct Reads {
    parked: BTreeMap<LinkId, VecDeque<Query>>,
    parked_bytes: usize,
    /// Lease reads that wait for the end of this turn, when all that is committed is applied.
    leased: Vec<Query>,
    leased_bytes: usize,
    /// Their replies, which wait for the next reading of the clock to show that the lease held.
    unchecked: Vec<(Query, Vec<u8>)>,
}

impl Reads {
    pub fn forget(&mut self, link: LinkId) {
        self.parked_bytes -= self.parked.remove(&link).iter().flatten().map(weight).sum::<usize>();
    }
}

impl Replica {
    /// Takes a read that needs no quorum, and returns whether it did.
    pub(super) fn read_alone(
        &mut self,
        now: Duration,
        caller: Caller,
        freshness: Freshness,
        query: &[u8],
        links: &mut Links,
    ) -> bool {
        match freshness {
            Freshness::After(index)
                if self.data.outlook().is_active && index <= self.data.position().index =>
            {
                self.read((caller, query.to_vec()), links);
            }
            Freshness::Leased
                if self.data.holds_lease(now) && self.reads.leased_bytes < LEASED_BYTES_MAX =>
            {
                let query = (caller, query.to_vec());
                self.reads.leased_bytes += weight(&query);
                self.reads.leased.push(query);
                self.data.renew_lease(now, DataWaiter::Lease);
            }
            _ => return false,
        }
        true
    }

    pub(super) fn read_by_quorum(&mut self, now: Duration, (caller, query): Query) {
        let bytes = query.len();
        self.data.read(now, DataWaiter::Read(caller, query), bytes);
    }

    /// Answers a read, or parks it while its client has not taken earlier replies.
    pub(super) fn read(&mut self, query: Query, links: &mut Links) {
        let caller = query.0;
        if self.is_backed_up() {
            self.fail(caller, BUSY, links);
        } else if !links.is_congested(caller.link) {
            self.send_kept(caller, 0, links, |replica, out| replica.write_reply(&query, out));
        } else if self.reads.parked_bytes < PARKED_BYTES_MAX {
            self.reads.parked_bytes += weight(&query);
            self.reads.parked.entry(caller.link).or_default().push_back(query);
        } else {
            self.fail(caller, BUSY, links);
        }
    }

    pub(super) fn resume_reads(&mut self, link: LinkId, links: &mut Links) {
        while !links.is_congested(link)
            && let Some(query) = self.reads.parked.get_mut(&link).and_then(VecDeque::pop_front)
        {
            self.reads.parked_bytes -= weight(&query);
            self.read(query, links);
        }
    }

    /// Reads the values for this turn's lease reads. Returns whether there were any.
    pub(super) fn read_leased(&mut self, now: Duration, links: &Links) -> bool {
        let (queries, mut reply_bytes) = (std::mem::take(&mut self.reads.leased), 0);
        self.reads.leased_bytes = 0;
        let has_any = !queries.is_empty();
        for query in queries {
            let is_backed_up = self.is_backed_up() || links.is_congested(query.0.link);
            if reply_bytes >= LEASED_BYTES_MAX || is_backed_up {
                self.read_by_quorum(now, query);
                continue;
            }
            let mut reply = Vec::new();
            self.write_reply(&query, &mut reply);
            reply_bytes += reply.len();
            self.reads.unchecked.push((query, reply));
        }
        has_any
    }

    /// Sends the last turn's lease reads if the lease still holds, and else asks a quorum.
    pub(super) fn check_leased(&mut self, now: Duration, links: &mut Links) {
        self.data.watch_clock(now);
        for (query, reply) in std::mem::take(&mut self.reads.unchecked) {
            if self.data.holds_lease(now) {
                self.counters.add(Count::LeaseReads);
                self.send_kept(query.0, 0, links, |_, out| out.extend_from_slice(&reply));
            } else {
                self.read_by_quorum(now, query);
            }
        }
    }

    fn write_reply(&mut self, (caller, query): &Query, out: &mut Vec<u8>) {
        let start = out.len();
        let outcome = self
            .clients
            .authorise(caller.link, Access::Read, self.council.state())
            .and_then(|client| {
                Reply::Answer(caller.id, self.data.position().index, &[]).encode(out);
                let is_fenced = self.council.state().epoch < self.data.state().fence;
                let scope = &client.credential.prefix;
                let answer = || {
                    self.data.inspect(&mut self.counters, |service| {
                        service.machine.query(query, scope, out)
                    })
                };
                (!is_fenced).then(answer).flatten().ok_or(BUSY)
            });
        if let Err(setback) = outcome {
            self.counters.add(Count::RequestsDeclined);
            out.truncate(start);
            Reply::Setback(caller.id, setback).encode(out);
        }
    }
}
