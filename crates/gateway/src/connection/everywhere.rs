//! Commands that visit every shard in turn, and so show no single moment.

use recipe_wire::kv::Item;

use super::{Connection, Failure, outcome};
use crate::command::{Listing, Rejection, Shape, outcomes};
use crate::hub::Route;
use crate::resp::Output;

/// The longest reply to `KEYS`.
const LISTING_BYTES_MAX: usize = 64 << 20;

impl Connection {
    /// Has each shard take the plan's one step.
    pub(super) async fn ask_every_shard(&mut self, shape: Shape) -> Result<(), Failure> {
        self.finish_round().await?;
        let (mut operation, mut replies) = (Vec::new(), Vec::new());
        self.plan.encode(&mut operation);
        for shard in 0..self.shared.hub.shards() {
            let writes = self.plan.writes;
            let reply = self.ask(Route { shard, writes }, &operation).await;
            replies
                .extend(reply.map_err(|why| if writes { why.after_shards(shard) } else { why })?);
        }
        shape.reply_to_steps(outcomes(&replies), &self.shared, &mut self.socket.output);
        Ok(())
    }

    pub(super) async fn list_keys(&mut self, mut listing: Listing) -> Result<(), Failure> {
        self.finish_round().await?;
        let (mut elements, mut count) = (Output::default(), 0);
        loop {
            let mut query = Vec::new();
            listing.query().encode(&mut query);
            let page =
                self.ask(Route { shard: listing.position.shard, writes: false }, &query).await?;
            let (keys, next) = listing.read(outcome(&page)?, &self.shared)?;
            count += keys.len();
            keys.iter().for_each(|key| elements.bulk(key));
            if elements.length() > LISTING_BYTES_MAX {
                let limit = LISTING_BYTES_MAX >> 20;
                let why = format!("the keys are over the limit of {limit} MiB; use SCAN");
                return Err(Rejection::err(why).into());
            }
            let Some(next) = next else { break };
            listing.position = next;
        }
        self.socket.output.array(count);
        self.socket.output.bytes().append(elements.bytes());
        Ok(())
    }
}
