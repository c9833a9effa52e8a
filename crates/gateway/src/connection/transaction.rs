//! `MULTI` and `WATCH`. The gateway holds both until `EXEC`, which is one operation of the store.

use std::ops::Range;

use recipe_wire::REQUEST_BYTES_MAX;
use recipe_wire::kv::{Item, Outcome, Query, STEPS_MAX, Watch};

use super::{Connection, outcome};
use crate::command::{Answered, Handler, Place, Rejection, Shape, Spec, outcomes};
use crate::hub::Route;
use crate::resp::Arguments;

const WATCHES_BYTES_MAX: usize = 1 << 20;
/// What one transaction may have the gateway answer without the store.
const LOCAL_BYTES_MAX: usize = 1 << 20;

/// The commands since `MULTI`, as the client gave them: their deadlines count from `EXEC`.
#[derive(Default)]
pub struct Queue {
    bytes: Vec<u8>,
    spans: Vec<Range<usize>>,
    /// Each with the place of its arguments in `spans`.
    commands: Vec<(&'static Spec, Range<usize>)>,
    /// A command was rejected, so `EXEC` will be.
    is_spoiled: bool,
}

impl Queue {
    pub fn push(&mut self, spec: &'static Spec, arguments: Arguments<'_>) -> Answered {
        let spans_bytes = (self.spans.len() + arguments.len()) * size_of::<Range<usize>>();
        let bytes = self.bytes.len() + arguments.map(<[u8]>::len).sum::<usize>() + spans_bytes;
        if self.commands.len() == STEPS_MAX || bytes > REQUEST_BYTES_MAX {
            self.is_spoiled = true;
            return Err(Rejection::too_long());
        }
        self.commands.push((spec, self.spans.len()..self.spans.len() + arguments.len()));
        for word in arguments {
            self.spans.push(self.bytes.len()..self.bytes.len() + word.len());
            self.bytes.extend_from_slice(word);
        }
        Ok(())
    }

    fn commands(&self) -> impl Iterator<Item = (Handler, Arguments<'_>)> {
        self.commands.iter().map(|(spec, words)| {
            (spec.handler, Arguments::new(&self.bytes, &self.spans[words.clone()]))
        })
    }
}

#[derive(Default)]
pub struct Watches {
    encoded: Vec<u8>,
    place: Place,
    /// A `WATCH` failed. A client that has not noticed must not commit without it.
    is_incomplete: bool,
}

/// The shape of a queued command's reply and its number of steps, if it has any.
type Part = Option<Result<(Shape, usize), Rejection>>;

impl Connection {
    pub(super) fn multi(&mut self) -> Answered {
        if self.queue.is_some() {
            return Err(Rejection::new("ERR MULTI calls can not be nested"));
        }
        self.queue = Some(Queue::default());
        self.socket.output.status("OK");
        Ok(())
    }

    pub(super) fn discard(&mut self) -> Answered {
        self.queue.take().ok_or(Rejection::new("ERR DISCARD without MULTI"))?;
        self.unwatch();
        Ok(())
    }

    pub(super) fn unwatch(&mut self) {
        self.watches = Watches::default();
        self.socket.output.status("OK");
    }

    pub(super) fn end_transaction(&mut self) {
        (self.queue, self.watches) = (None, Watches::default());
    }

    /// Makes a transaction that is open fail at its `EXEC`, and passes the reason on.
    pub(super) fn spoil_queue(&mut self, rejection: Rejection) -> Rejection {
        if let Some(queue) = &mut self.queue {
            queue.is_spoiled = true;
        }
        rejection
    }

    /// Takes a command that was too long to read.
    pub(super) fn skip(&mut self, name: &[u8]) -> Rejection {
        self.watches.is_incomplete |= name.eq_ignore_ascii_case(b"watch");
        self.spoil_queue(Rejection::too_long())
    }

    pub(super) async fn watch(&mut self, keys: Arguments<'_>) -> Answered {
        if self.queue.is_some() {
            return Err(Rejection::new("ERR WATCH inside MULTI is not allowed"));
        }
        let watched = self.add_watches(keys).await;
        self.watches.is_incomplete |= watched.is_err();
        watched.map(|()| self.socket.output.status("OK"))
    }

    async fn add_watches(&mut self, keys: Arguments<'_>) -> Answered {
        self.plan.clear();
        keys.for_each(|key| self.plan.read(key, Query::Inspect { key }));
        if self.watches.encoded.len() + self.plan.bytes() > WATCHES_BYTES_MAX {
            let limit = WATCHES_BYTES_MAX >> 20;
            return Err(Rejection::err(format!(
                "the watched keys are over the limit of {limit} MiB"
            )));
        }
        self.plan.place = self.plan.place.and(self.watches.place);
        let reply = self.ask_as_group(&[]).await?;
        let Outcome::Group { outcomes: found } = outcome(&reply)? else {
            return Err(Rejection::UNINTELLIGIBLE);
        };
        self.watches.place = self.plan.place;
        let mut found = outcomes(found);
        for key in keys {
            let watch = match found.next() {
                Some(Outcome::Facts { version, .. }) => Watch { key, version, existed: true },
                Some(Outcome::Missing { version }) => Watch { key, version, existed: false },
                Some(Outcome::Refused(refusal)) => return Err(refusal.into()),
                _ => return Err(Rejection::UNINTELLIGIBLE),
            };
            watch.encode(&mut self.watches.encoded);
        }
        Ok(())
    }

    pub(super) async fn exec(&mut self) -> Answered {
        let queue = self.queue.take().ok_or(Rejection::new("ERR EXEC without MULTI"))?;
        let watches = std::mem::take(&mut self.watches);
        if queue.is_spoiled {
            return Err(Rejection::new(
                "EXECABORT Transaction discarded because of previous errors.",
            ));
        }
        if watches.is_incomplete {
            return Err(Rejection::new("ERR a WATCH failed").aborting());
        }
        let parts = self.plan_queue(&queue);
        self.plan.place = self.plan.place.and(watches.place);
        self.plan.writes |= !watches.encoded.is_empty();
        if self.plan.place == Place::Nowhere {
            self.reply_to_queue(&queue, parts, &[]);
            return Ok(());
        }
        match outcome(&self.ask_as_group(&watches.encoded).await?)? {
            Outcome::Group { outcomes } => self.reply_to_queue(&queue, parts, outcomes),
            Outcome::ConditionFailed { .. } => self.socket.output.null_array(),
            _ => return Err(Rejection::UNINTELLIGIBLE),
        }
        Ok(())
    }

    fn plan_queue(&mut self, queue: &Queue) -> Vec<Part> {
        self.plan.clear();
        let parts = queue.commands().map(|(handler, arguments)| {
            let (Handler::Read(planner, _) | Handler::Write(planner, _)) = handler else {
                return None;
            };
            let before = self.plan.count;
            Some(planner(arguments, &mut self.plan).map(|shape| (shape, self.plan.count - before)))
        });
        parts.collect()
    }

    async fn ask_as_group(&self, watches: &[u8]) -> Result<Vec<u8>, Rejection> {
        let Place::Shard(shard) = self.plan.place else { return Err(Rejection::CROSS_SHARD) };
        self.plan.check(watches.len())?;
        let mut operation = Vec::new();
        self.plan.encode_group(watches, &mut operation);
        self.ask(Route { shard, writes: self.plan.writes }, &operation).await
    }

    fn reply_to_queue(&mut self, queue: &Queue, parts: Vec<Part>, steps: &[u8]) {
        let (mut steps, out) = (outcomes(steps), &mut self.socket.output);
        let mut local_bytes = 0;
        out.array(parts.len());
        for (part, command) in parts.into_iter().zip(queue.commands()) {
            match (part, command) {
                (Some(Ok((shape, count))), _) => {
                    shape.reply_to_steps(steps.clone().take(count), &self.shared, out);
                    steps.by_ref().take(count).for_each(drop);
                }
                (Some(Err(rejection)), _) => out.error(rejection),
                (None, _) if local_bytes > LOCAL_BYTES_MAX => {
                    out.error(Rejection::new("ERR the transaction's replies are over the limit"));
                }
                (None, (Handler::Local(respond) | Handler::Greeting(respond), arguments)) => {
                    let before = out.length();
                    respond(arguments, &mut self.peer, out).unwrap_or_else(|why| out.error(why));
                    local_bytes += out.length() - before;
                }
                // Only `UNWATCH` is left, and the watches have gone already.
                (None, _) => out.status("OK"),
            }
        }
    }
}
