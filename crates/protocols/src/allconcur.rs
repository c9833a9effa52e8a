//! AllConcur (Poke, Hoefler and Glass, HPDC 2017): leaderless atomic broadcast in rounds.
//!
//! In a round every member broadcasts one message over the overlay, empty if it has nothing to
//! say, and the messages are ordered by member. A round starts only when someone has a batch.
//!
//! The paper assumes that suspicion is never wrong. Here it may be, so two rules are added. A
//! round is delivered only when a majority confirms that it holds every message. And a round
//! that terminates early, without some message, is settled by consensus on a new lineup, since
//! another member may have completed it.

mod overlay;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::rc::Rc;

use recipe_wire::guard::Guard;
use recipe_wire::{Incarnation, decode};
use serde::{Deserialize, Serialize};
use serde_bytes::Bytes;

use self::overlay::{Notice, Overlay};
use crate::Unavailable;
use crate::lineup::{Batch, Context, Flow, Lineup, Stuck};

/// A member's message stops taking batches at this size.
const MESSAGE_BYTES: usize = 1 << 20;

/// Members are named by their place in the lineup.
#[derive(Serialize, Deserialize)]
enum Message<'a> {
    Broadcast {
        round: u64,
        origin: usize,
        #[serde(borrow)]
        batches: Vec<&'a Bytes>,
    },
    Fail(Notice),
    /// The sender holds every round up to this index of the ledger.
    Confirm(u64),
}

#[derive(Hash)]
pub struct AllConcur {
    me: usize,
    overlay: Overlay,
    round: u64,
    /// By round and origin. No member is more than a round from any other, so three are kept.
    messages: BTreeMap<(u64, usize), Vec<Batch>>,
    notices: BTreeSet<Notice>,
    queue: VecDeque<Batch>,
    confirmed: BTreeMap<Incarnation, u64>,
}

impl AllConcur {
    /// On a complete overlay everyone hears the origin itself, until someone is suspected.
    fn relays(&self) -> bool {
        !self.overlay.is_complete() || !self.notices.is_empty()
    }

    fn pass_on(&self, message: &Message<'_>, except: usize, context: &mut Context<'_>) {
        for successor in self.overlay.successors(self.me).filter(|&successor| successor != except) {
            context.send(context.lineup.members[successor], message);
        }
    }

    fn pass_on_broadcast(&self, (round, origin): (u64, usize), context: &mut Context<'_>) {
        let batches =
            self.messages[&(round, origin)].iter().map(|batch| Bytes::new(batch)).collect();
        self.pass_on(&Message::Broadcast { round, origin, batches }, origin, context);
    }

    fn on_broadcast(&mut self, id: (u64, usize), batches: &[&Bytes], context: &mut Context<'_>) {
        if id.0 >= self.round && !self.messages.contains_key(&id) {
            self.messages.insert(id, batches.iter().map(|batch| Rc::new(batch.to_vec())).collect());
            if self.relays() {
                self.pass_on_broadcast(id, context);
            }
        }
    }

    /// Tracking counts on a member passing on all that it holds before any notice.
    fn on_notice(&mut self, notice: Notice, context: &mut Context<'_>) {
        if !self.relays() {
            for &id in self.messages.keys().filter(|(_, origin)| *origin != self.me) {
                self.pass_on_broadcast(id, context);
            }
        }
        if self.notices.insert(notice) {
            self.pass_on(&Message::Fail(notice), self.me, context);
        }
    }

    fn broadcast(&mut self, context: &mut Context<'_>) {
        let (mut batches, mut bytes) = (Vec::new(), 0);
        while let Some(batch) = self.queue.pop_front_if(|_| bytes < MESSAGE_BYTES) {
            bytes += batch.len();
            batches.push(batch);
        }
        self.messages.insert((self.round, self.me), batches);
        self.pass_on_broadcast((self.round, self.me), context);
    }

    fn this_round(&self) -> impl Iterator<Item = &Vec<Batch>> {
        self.messages.range((self.round, 0)..(self.round + 1, 0)).map(|(_, batches)| batches)
    }

    /// Joins or starts a round if there is cause, and completes it if it can. Returns whether it did.
    fn complete_round(&mut self, context: &mut Context<'_>) -> Result<bool, Stuck> {
        if self.queue.is_empty() && self.this_round().next().is_none() {
            return Ok(false);
        }
        if !self.messages.contains_key(&(self.round, self.me)) {
            self.broadcast(context);
        }
        let mut missing = (0..self.overlay.size())
            .filter(|&origin| !self.messages.contains_key(&(self.round, origin)))
            .peekable();
        if missing.peek().is_some() {
            let has_terminated =
                missing.all(|origin| self.overlay.is_lost(origin, self.me, &self.notices));
            if !has_terminated {
                return Ok(false);
            } else if Guard::RoundMajority.holds() {
                return Err(Stuck);
            }
        }
        // Whoever broadcast in this round holds all earlier ones. That confirms them even to a
        // member that hears most others only through relays.
        context.ledger.commit(context.ledger.last());
        self.this_round().flatten().for_each(|batch| context.ledger.append(batch.clone()));
        self.messages = self.messages.split_off(&(self.round, 0));
        self.round += 1;
        Ok(true)
    }
}

fn place_of(member: Incarnation, lineup: &Lineup) -> Result<usize, Stuck> {
    lineup.members.iter().position(|&other| other == member).ok_or(Stuck)
}

impl Flow for AllConcur {
    const SURVIVES_SUSPICION: bool = true;

    fn start(context: &Context<'_>) -> Self {
        Self {
            me: place_of(context.me, context.lineup).expect("only a member runs"),
            overlay: Overlay::new(context.lineup.members.len()),
            round: 0,
            messages: BTreeMap::new(),
            notices: BTreeSet::new(),
            queue: VecDeque::new(),
            confirmed: context
                .lineup
                .members
                .iter()
                .map(|&member| (member, context.ledger.last()))
                .collect(),
        }
    }

    fn submit(&mut self, batch: Vec<u8>, context: &mut Context<'_>) -> Result<(), Unavailable> {
        if !context.ledger.has_room(self.queue.iter().map(|batch| batch.len()).sum()) {
            return Err(Unavailable);
        }
        self.queue.push_back(Rc::new(batch));
        Ok(())
    }

    fn receive(
        &mut self,
        from: Incarnation,
        message: &[u8],
        context: &mut Context<'_>,
    ) -> Result<(), Stuck> {
        let is_ignored = self
            .notices
            .contains(&Notice { suspect: place_of(from, context.lineup)?, by: self.me });
        match decode(message)? {
            Message::Confirm(index) => drop(self.confirmed.insert(from, index)),
            _ if is_ignored => {}
            Message::Broadcast { round, origin, batches } => {
                self.on_broadcast((round, origin), &batches, context)
            }
            Message::Fail(notice) => self.on_notice(notice, context),
        }
        Ok(())
    }

    fn suspect(&mut self, member: Incarnation, context: &mut Context<'_>) -> Result<(), Stuck> {
        let suspect = place_of(member, context.lineup)?;
        if self.overlay.successors(suspect).any(|successor| successor == self.me) {
            self.on_notice(Notice { suspect, by: self.me }, context);
        }
        context.send(member, &Message::Confirm(context.ledger.last()));
        Ok(())
    }

    fn turn(&mut self, context: &mut Context<'_>) -> Result<(), Stuck> {
        while self.complete_round(context)? {}
        let last = context.ledger.last();
        if self.confirmed.insert(context.me, last) != Some(last) {
            context.send_to_all(&Message::Confirm(last));
        }
        let decided = context.lineup.majority_mark(|voter| self.confirmed.get(&voter).copied());
        context.ledger.commit(if Guard::RoundMajority.holds() {
            decided.unwrap_or(0)
        } else {
            last
        });
        Ok(())
    }

    fn place(me: Incarnation, _: &Lineup) -> (&'static str, Incarnation, Incarnation) {
        ("peer", me, me)
    }

    fn is_commit_point(_: Incarnation, _: &Lineup) -> bool {
        false
    }
}
