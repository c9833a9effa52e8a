//! Messages that are shielded one by one: `sender ‖ counter ‖ ciphertext ‖ tag`.
//!
//! Each has a key of its own, derived from its direction and counter. A seat has one founder, ever,
//! so no counter starts over and no key is used twice.

use std::collections::BTreeMap;

use recipe_replica::Founding;
use recipe_shield::{Cipher, Secret};

use crate::{Error, ErrorKind, Incarnation};

/// One way between two founders.
struct Direction {
    secret: Secret,
    next: u64,
}

impl Direction {
    fn new(secret: &Secret, from: Incarnation, to: Incarnation) -> Self {
        let secret = secret.derive("recipe envelope from", from.0);
        Self { secret: secret.derive("recipe envelope to", to.0), next: 0 }
    }

    fn cipher(&self, counter: u64) -> Cipher {
        Cipher::new(&self.secret.derive("recipe envelope", counter))
    }
}

pub struct Envelopes {
    me: Incarnation,
    outgoing: BTreeMap<Incarnation, Direction>,
    incoming: BTreeMap<Incarnation, Direction>,
}

impl Envelopes {
    pub fn new(Founding { grant, me, secret, .. }: &Founding) -> Self {
        let seats = (1..=grant.charter.seats.len() as u64).map(Incarnation);
        Self {
            me: *me,
            outgoing: seats.clone().map(|to| (to, Direction::new(secret, *me, to))).collect(),
            incoming: seats.map(|from| (from, Direction::new(secret, from, *me))).collect(),
        }
    }

    pub fn seal(&mut self, to: Incarnation, body: &[u8]) -> Result<Vec<u8>, Error> {
        Error::check_size(body)?;
        let direction = (self.outgoing.get_mut(&to))
            .ok_or_else(|| Error::refused(format!("the cluster has no seat number {to}")))?;
        let (counter, mut body) = (direction.next, body.to_vec());
        direction.next += 1;
        let tag = direction.cipher(counter).seal(0, &[], &mut body);
        Ok([&self.me.0.to_le_bytes()[..], &counter.to_le_bytes(), &body, &tag].concat())
    }

    pub fn open(&mut self, envelope: &[u8]) -> Result<(Incarnation, Vec<u8>), Error> {
        let (from, counter, body) = self.authenticate(envelope).ok_or_else(|| {
            Error::new(ErrorKind::Tampered, "the message was altered, or is not for this endpoint")
        })?;
        let next = &mut self.incoming.get_mut(&from).expect("the sender was authenticated").next;
        if counter != *next {
            let message = format!("message {counter} from {from} came while {next} is due");
            return Err(Error::new(ErrorKind::OutOfOrder, message));
        }
        *next += 1;
        Ok((from, body))
    }

    fn authenticate(&self, envelope: &[u8]) -> Option<(Incarnation, u64, Vec<u8>)> {
        let (from, rest) = envelope.split_first_chunk()?;
        let (counter, rest) = rest.split_first_chunk()?;
        let (body, tag) = rest.split_last_chunk()?;
        Error::check_size(body).ok()?;
        let (from, counter) =
            (Incarnation(u64::from_le_bytes(*from)), u64::from_le_bytes(*counter));
        let mut body = body.to_vec();
        self.incoming.get(&from)?.cipher(counter).open(0, &[], *tag, &mut body, 0).ok()?;
        Some((from, counter, body))
    }
}
