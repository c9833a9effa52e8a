//! Consecutive commands of one connection that travel together.
//!
//! Requests that are out together have no order, so a connection has only one round out at a time.
//! That is what keeps the order of its effects.

use std::collections::VecDeque;
use std::io;

use recipe_wire::kv::OPERATIONS_MAX;

use super::Connection;
use crate::IDLE_BYTES_MAX;
use crate::command::{Plan, Rejection, Shape, outcomes};
use crate::hub::Route;

/// A round stays within this, unless it holds one longer operation.
const ROUND_BYTES_MAX: usize = 64 << 10;

#[derive(Default)]
pub struct Round {
    route: Route,
    operations: Vec<u8>,
    /// Where each unanswered operation starts, and the shape of its reply.
    unanswered: VecDeque<(usize, Shape)>,
}

impl Round {
    #[inline]
    pub fn has_room(&self, route: Route, plan: &Plan) -> bool {
        self.route == route
            && self.unanswered.len() < OPERATIONS_MAX
            && self.operations.len() + plan.bytes() <= ROUND_BYTES_MAX
    }

    #[inline]
    pub fn push(&mut self, route: Route, plan: &Plan, shape: Shape) {
        self.route = route;
        self.unanswered.push_back((self.operations.len(), shape));
        plan.encode(&mut self.operations);
    }
}

impl Connection {
    /// Sends the round, and writes a reply to each of its commands.
    pub(super) async fn finish_round(&mut self) -> io::Result<()> {
        let Round { route, operations, unanswered } = &self.round;
        if unanswered.is_empty() {
            return Ok(());
        }
        let (route, ticket) = (*route, self.shared.hub.join(*route, operations, unanswered.len()));
        self.answer(ticket.outcomes().await.map_err(Rejection::from));
        drop(ticket);
        // The reply stopped short. Alone, the rest can neither starve nor be starved by others.
        while let Some(&(start, _)) = self.round.unanswered.front() {
            self.socket.make_room().await?;
            let reply = self.shared.hub.send_alone(route, &self.round.operations[start..]).await;
            self.answer(match &reply {
                Ok(reply) if outcomes(reply).next().is_none() => Err(Rejection::UNINTELLIGIBLE),
                Ok(reply) => Ok(reply),
                Err(error) => Err(error.clone().into()),
            });
        }
        self.round.operations.clear();
        self.round.operations.shrink_to(IDLE_BYTES_MAX);
        Ok(())
    }

    fn answer(&mut self, reply: Result<&[u8], Rejection>) {
        let (unanswered, out) = (&mut self.round.unanswered, &mut self.socket.output);
        match reply {
            Ok(reply) => {
                for outcome in outcomes(reply) {
                    let Some((_, shape)) = unanswered.pop_front() else { break };
                    shape.reply(outcome, &self.shared, out);
                }
            }
            Err(rejection) => unanswered.drain(..).for_each(|_| out.error(&rejection)),
        }
    }
}
