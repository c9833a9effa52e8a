//! What a client's handles share: a queue and a driver for each shard, and the way to choose one.

use std::sync::Arc;

use recipe_shield::VerifyKey;
use recipe_trust::Routing;
use tokio::runtime::Handle;
use tokio::task::AbortHandle;

use crate::driver::Driver;
use crate::queue::Queue;
use crate::sockets::Sockets;
use crate::{Config, Error};

const CROSS_SHARD: &str = "the keys of an atomic batch are in different shards; give them all the \
                           same {tag}, as in {user7}/name and {user7}/mail";

pub(crate) struct Connection {
    /// By shard.
    pub(crate) lanes: Vec<Lane>,
    pub(crate) routing: Routing,
    pub(crate) owner: VerifyKey,
}

/// The way to one shard. Each has its own, so that a shard that is down holds up no other.
pub(crate) struct Lane {
    pub(crate) queue: Arc<Queue>,
    pub(crate) driver: AbortHandle,
}

impl Drop for Lane {
    fn drop(&mut self) {
        self.driver.abort();
    }
}

impl Connection {
    /// Starts the drivers, which dial once they have a request.
    pub(crate) fn open(config: &Config, runtime: &Handle) -> Self {
        let routing = config.file.routing().clone();
        let lane = |shard: usize| {
            let queue = Arc::new(Queue::new(runtime.clone()));
            let label = (routing.shards() > 1).then_some(shard);
            let sockets = Sockets::new(&config.file.shards()[shard].seats[0]);
            let driver = Driver::new(config.session(shard), sockets, queue.clone(), label);
            Lane { queue, driver: runtime.spawn(driver.run()).abort_handle() }
        };
        let lanes = (0..routing.shards()).map(lane).collect();
        Self { lanes, routing, owner: config.file.anchor().owner }
    }

    #[inline]
    pub(crate) fn queue(&self, shard: usize) -> &Queue {
        &self.lanes[shard].queue
    }

    /// The one shard that holds all of `keys`.
    pub(crate) fn route<'a>(&self, keys: impl Iterator<Item = &'a [u8]>) -> Result<usize, Error> {
        let mut shards = keys.map(|key| self.routing.shard_of(key));
        let first = shards.next().unwrap_or(0);
        if shards.all(|shard| shard == first) {
            Ok(first)
        } else {
            Err(Error::refused(CROSS_SHARD))
        }
    }
}
