//! Requests to the cluster, which connections share.
//!
//! Operations join the open batch of their lane, which leaves as soon as the lane has room. So
//! batches grow with the load, and nothing waits on a timer.

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::rc::Rc;
use std::time::{Duration, Instant};

use recipe_client::{Client, Error};
use recipe_wire::Reader;
use recipe_wire::kv::{Item, OPERATIONS_MAX, Outcome};
use tokio::sync::{Semaphore, SetOnce};
use tokio::task::spawn_local;

/// A batch stays within this, unless it holds one longer run.
const BATCH_BYTES_MAX: usize = 256 << 10;
/// The batches of one lane that may be out together.
const IN_FLIGHT_MAX: usize = 2;

/// Where operations go. Only those of one route can share a request.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Route {
    pub shard: usize,
    pub writes: bool,
}

#[derive(Default)]
struct Batch {
    body: RefCell<Vec<u8>>,
    operations: Cell<usize>,
    reply: SetOnce<Result<Reply, Error>>,
}

struct Reply {
    body: Vec<u8>,
    /// Where each outcome starts. There may be fewer than operations.
    starts: Vec<usize>,
}

struct Lane {
    open: RefCell<Option<Rc<Batch>>>,
    room: Semaphore,
}

/// The client, and two lanes for each shard.
pub struct Hub {
    client: Client,
    timeout: Duration,
    lanes: Vec<[Rc<Lane>; 2]>,
}

impl Hub {
    pub fn new(client: Client, timeout: Duration) -> Self {
        let lane =
            || Rc::new(Lane { open: RefCell::default(), room: Semaphore::new(IN_FLIGHT_MAX) });
        let lanes = (0..client.shards()).map(|_| [lane(), lane()]).collect();
        Self { client, timeout, lanes }
    }

    pub fn shards(&self) -> usize {
        self.lanes.len()
    }

    #[inline]
    pub fn shard_of(&self, key: &[u8]) -> usize {
        self.client.shard_of(key)
    }

    /// Adds a run of `count` operations to a shared request.
    pub fn join(&self, route: Route, run: &[u8], count: usize) -> Ticket {
        let lane = &self.lanes[route.shard][usize::from(route.writes)];
        let mut open = lane.open.borrow_mut();
        let has_room = |batch: &Rc<Batch>| {
            batch.operations.get() + count <= OPERATIONS_MAX
                && batch.body.borrow().len() + run.len() <= BATCH_BYTES_MAX
        };
        let batch =
            open.take().filter(has_room).unwrap_or_else(|| self.launch(route, lane.clone()));
        batch.body.borrow_mut().extend_from_slice(run);
        let first = batch.operations.replace(batch.operations.get() + count);
        Ticket { batch: open.insert(batch).clone(), operations: first..first + count }
    }

    /// Sends a run as a request of its own, so that at least its first operation is answered.
    pub async fn send_alone(&self, route: Route, run: &[u8]) -> Result<Vec<u8>, Error> {
        send(&self.client, route, run.to_vec()).await
    }

    /// The batch's task runs after those of the connections that are ready now.
    fn launch(&self, route: Route, lane: Rc<Lane>) -> Rc<Batch> {
        let opened = Rc::<Batch>::default();
        let (batch, client) = (opened.clone(), self.client.clone());
        let deadline = Instant::now() + self.timeout;
        spawn_local(async move {
            let _place = lane.room.acquire().await;
            lane.open.borrow_mut().take_if(|open| Rc::ptr_eq(open, &batch));
            let client = client.with_timeout(deadline.saturating_duration_since(Instant::now()));
            let reply = send(&client, route, batch.body.take()).await;
            batch.reply.set(reply.map(|body| Reply::split(body, batch.operations.get()))).ok();
        });
        opened
    }
}

async fn send(client: &Client, route: Route, body: Vec<u8>) -> Result<Vec<u8>, Error> {
    if route.writes {
        client.send_commands(route.shard, body).await
    } else {
        client.send_queries(route.shard, body).await
    }
}

impl Reply {
    fn split(body: Vec<u8>, operations: usize) -> Self {
        let (mut reader, mut starts) = (Reader::new(&body), Vec::with_capacity(operations));
        while !reader.is_empty() {
            starts.push(body.len() - reader.rest().len());
            if Outcome::decode(&mut reader).is_err() {
                break;
            }
        }
        Self { body, starts }
    }
}

/// A claim on some outcomes of a shared request.
pub struct Ticket {
    batch: Rc<Batch>,
    operations: Range<usize>,
}

impl Ticket {
    /// The encoded outcomes. If the reply stopped short, the last or all of them are missing.
    pub async fn outcomes(&self) -> Result<&[u8], Error> {
        let Reply { body, starts } =
            self.batch.reply.wait().await.as_ref().map_err(Error::clone)?;
        let offset = |operation| starts.get(operation).copied().unwrap_or(body.len());
        Ok(&body[offset(self.operations.start)..offset(self.operations.end)])
    }
}
