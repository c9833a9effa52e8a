//! The replicated data: a state machine behind the client table.

mod stored;

use recipe_session::message::{Attempt, Setback};
use recipe_shield::Digest;
use recipe_store::{Damaged, Progress, StateMachine};
use recipe_trust::{Commitment, Refusal};
use recipe_wire::registers::Registers;
use recipe_wire::{Malformed, Put, Reader, decode, encode};

use crate::client_table::{ClientTable, Verdict};
use crate::counters::{Count, Counters};
use crate::group::Replicated;

/// What a replica puts in the order, having checked the client's credential against the roster of
/// `epoch`.
pub enum Command<'a> {
    Open {
        client: Digest,
        epoch: u64,
    },
    Write {
        client: Digest,
        epoch: u64,
        attempt: Attempt,
        scope: &'a [u8],
        body: &'a [u8],
    },
    /// From here on, no credential counts that was checked against a roster before this epoch.
    /// So a host cannot keep a revoked client in by keeping its replica's roster stale.
    Fence {
        epoch: u64,
    },
    /// The time of day at one of the voters that the roster has had since that epoch.
    Time {
        seating: u64,
        seat: usize,
        seats: usize,
        unix_ms: u64,
    },
}

impl<'a> Command<'a> {
    pub fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::Open { client, epoch } => {
                out.push(0);
                out.put_bytes(&client.0);
                out.put_number(*epoch);
            }
            Self::Write { client, epoch, attempt, scope, body } => {
                out.push(1);
                out.put_bytes(&client.0);
                out.put_number(*epoch);
                attempt.encode(out);
                out.put_bytes(scope);
                out.extend_from_slice(body);
            }
            Self::Fence { epoch } => {
                out.push(2);
                out.put_number(*epoch);
            }
            &Self::Time { seating, seat, seats, unix_ms } => {
                out.push(3);
                for number in [seating, seat as u64, seats as u64, unix_ms] {
                    out.put_number(number);
                }
            }
        }
    }

    fn decode(bytes: &'a [u8]) -> Result<Self, Malformed> {
        let reader = &mut Reader::new(bytes);
        let digest = |bytes: &[u8]| bytes.try_into().map(Digest).map_err(|_| Malformed);
        Ok(match reader.byte()? {
            0 => Self::Open { client: digest(reader.bytes()?)?, epoch: reader.number()? },
            1 => Self::Write {
                client: digest(reader.bytes()?)?,
                epoch: reader.number()?,
                attempt: Attempt::decode(reader)?,
                scope: reader.bytes()?,
                body: reader.rest(),
            },
            2 => Self::Fence { epoch: reader.number()? },
            3 => Self::Time {
                seating: reader.number()?,
                seat: reader.number()? as usize,
                seats: reader.number()? as usize,
                unix_ms: reader.number()?,
            },
            _ => return Err(Malformed),
        })
    }
}

/// A reply starts with one of these.
const ANSWER: u8 = 0;
const EXPIRED: u8 = 1;
const DECLINED: u8 = 2;
/// The command's digest follows. It is remembered with the reply, so that a client cannot get a
/// receipt for another command by passing it off as a retry.
const WITNESSED: u8 = 3;

/// Reads the reply to a [`Command`], and the digest to give a receipt for.
pub fn answer(reply: &[u8]) -> Result<(Option<Digest>, &[u8]), Setback> {
    match reply {
        [ANSWER, body @ ..] => Ok((None, body)),
        [WITNESSED, rest @ ..] if let Some((digest, body)) = rest.split_first_chunk() => {
            Ok((Some(Digest(*digest)), body))
        }
        [EXPIRED] => Err(Setback::Expired),
        _ => Err(Setback::Declined(Refusal::Busy)),
    }
}

pub struct Service {
    pub machine: Box<dyn StateMachine>,
    table: ClientTable,
    /// See [`Command::Fence`].
    pub fence: u64,
    /// Which voters the machine's readings of the time are from.
    seating: Option<u64>,
}

impl Service {
    pub fn new(machine: Box<dyn StateMachine>, sessions_max: usize) -> Self {
        Self { machine, table: ClientTable::new(sessions_max), fence: 0, seating: None }
    }
}

impl Replicated for Service {
    fn apply(
        &mut self,
        command: &[u8],
        reply: &mut Vec<u8>,
        counters: &mut Counters,
    ) -> Result<(), Damaged> {
        match Command::decode(command) {
            Ok(Command::Open { client, epoch }) if epoch >= self.fence => {
                reply.push(ANSWER);
                reply.put_number(self.table.open(client));
            }
            Ok(Command::Write { client, epoch, attempt, scope, body }) if epoch >= self.fence => {
                match self.table.check(&client, attempt) {
                    Verdict::Fresh => {
                        reply.push(if attempt.wants_receipt { WITNESSED } else { ANSWER });
                        if attempt.wants_receipt {
                            reply.extend(Commitment::digest(body).0);
                        }
                        self.machine.apply(body, scope, reply)?;
                        self.table.record(attempt, reply);
                        counters.add(Count::Commits);
                    }
                    Verdict::Repeat(first) => {
                        counters.add(Count::RetriesDeduplicated);
                        reply.extend_from_slice(first);
                    }
                    Verdict::OutOfWindow => reply.push(DECLINED),
                    Verdict::Expired => {
                        counters.add(Count::SessionsExpired);
                        reply.push(EXPIRED);
                    }
                }
            }
            Ok(Command::Fence { epoch }) => {
                self.fence = self.fence.max(epoch);
                reply.push(ANSWER);
            }
            Ok(Command::Time { seating, seat, seats, unix_ms })
                if Some(seating) >= self.seating =>
            {
                // Other seats are numbered otherwise, and no host may come to have two readings.
                if self.seating.replace(seating) != Some(seating) {
                    self.machine.clock_reported(0, 0, 0)?;
                }
                self.machine.clock_reported(seat, seats, unix_ms)?;
            }
            Ok(Command::Open { .. } | Command::Write { .. } | Command::Time { .. })
            | Err(Malformed) => reply.push(DECLINED),
        }
        Ok(())
    }

    fn registers(&mut self) -> Option<&mut dyn Registers> {
        self.machine.registers()
    }

    fn cursor(&self) -> Vec<u8> {
        self.machine.cursor()
    }

    /// The table goes with the last chunk, so that both are of the same moment.
    fn export(
        &mut self,
        cursor: &[u8],
        budget_bytes: usize,
        chunk: &mut Vec<u8>,
    ) -> Result<Progress, Damaged> {
        let mut part = Vec::new();
        let progress = self.machine.export(cursor, budget_bytes, &mut part)?;
        chunk.put_bytes(&part);
        if progress == Progress::Complete {
            chunk.extend(encode(&(&self.table, self.fence, self.seating)));
        }
        Ok(progress)
    }

    fn import(&mut self, chunk: &[u8]) -> Result<(), Damaged> {
        let mut reader = Reader::new(chunk);
        self.machine.import(reader.bytes().map_err(|_| Damaged)?)?;
        if !reader.is_empty() {
            (self.table, self.fence, self.seating) = decode(reader.rest()).map_err(|_| Damaged)?;
        }
        Ok(())
    }
}
