//! Where replicas post their readings.

use std::io;
use std::net::TcpListener;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use recipe_replica::{Counters, DiskProgress, Node};
use recipe_session::control::{Member, Status};
use recipe_shield::{Links, Party};
use recipe_wire::Incarnation;

use crate::{http, pages};

/// A replica posts no more often than this, however busy it is.
const INTERVAL_MIN: Duration = Duration::from_millis(250);
/// A replica is woken to post if it would sleep for longer.
const INTERVAL_MAX: Duration = Duration::from_secs(1);
const SILENCE_READY_MAX: Duration = Duration::from_secs(5);
/// A TEE's device may take half of this to give evidence.
const SILENCE_LIVE_MAX: Duration = Duration::from_secs(60);
const STUCK: &str = "its thread is stuck";

/// What a replica last said of itself.
#[derive(Debug)]
pub(crate) struct Reading {
    pub shard: usize,
    pub taken: Instant,
    /// `None` until the replica is admitted.
    pub figures: Option<Figures>,
}

impl Reading {
    /// Why the replica's thread seems stuck for good, if it does.
    pub fn why_dead(&self) -> Option<&'static str> {
        (self.taken.elapsed() > SILENCE_LIVE_MAX).then_some(STUCK)
    }

    /// Why the replica should not be counted on, if it should not.
    pub fn why_unready(&self) -> Option<&'static str> {
        match &self.figures {
            _ if self.taken.elapsed() > SILENCE_READY_MAX => Some(STUCK),
            None => Some("not admitted yet"),
            Some(figures) if !figures.own().is_some_and(|own| own.healthy) => {
                Some("catching up, writing a snapshot, or not counted towards the quorum")
            }
            Some(figures) => (!figures.has_quorum()).then_some("no quorum"),
        }
    }
}

#[derive(Debug)]
pub(crate) struct Figures {
    pub status: Status,
    pub counters: Counters,
    pub disk: Option<DiskProgress>,
    incarnation: Incarnation,
}

impl Figures {
    fn of(node: &mut Node) -> Option<Self> {
        let (counters, incarnation) = (node.counters()?.clone(), node.incarnation()?);
        let disk = node.disk();
        Some(Self { status: node.status()?, counters, disk, incarnation })
    }

    /// The replica's own seat, unless the incarnation that it is to replace is still shown there.
    pub fn own(&self) -> Option<&Member> {
        self.status.members.iter().find(|member| member.incarnation == Some(self.incarnation))
    }

    /// A protocol without a leader keeps taking requests that it cannot finish.
    fn has_quorum(&self) -> bool {
        let held = || self.status.members.iter().filter(|member| member.incarnation.is_some());
        let in_touch = held().filter(|member| member.report.is_some());
        self.status.serving && 2 * in_touch.count() > held().count()
    }

    pub fn role(&self) -> &str {
        self.own().map_or("shadow", |own| &own.role)
    }
}

/// The latest readings of a process's replicas.
#[derive(Default)]
pub struct Board(Vec<Slot>);

impl Board {
    /// Makes a place for the replicas of `shard`.
    pub fn slot(&mut self, shard: usize) -> Slot {
        let reading = Reading { shard, taken: Instant::now(), figures: None };
        let slot = Slot(Arc::new(Mutex::new(Arc::new(reading))));
        self.0.push(Slot(Arc::clone(&slot.0)));
        slot
    }

    /// Answers on `listener`, from a thread that lasts as long as the process.
    pub fn serve(self, listener: TcpListener) -> io::Result<()> {
        http::spawn(listener, move |path| {
            pages::page(path, self.0.iter().map(Slot::reading).collect())
        })
    }
}

/// One shard's place on a [`Board`].
pub struct Slot(Arc<Mutex<Arc<Reading>>>);

impl Slot {
    /// Makes `node` post here as it takes its turns.
    pub fn watch(&self, node: Node) -> Watched<'_> {
        Watched { node, slot: self, posted: None }
    }

    fn reading(&self) -> Arc<Reading> {
        Arc::clone(&self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// Skips the reading rather than wait for the board's reader.
    fn post(&self, node: &mut Node) {
        let figures = Figures::of(node);
        if let Ok(mut reading) = self.0.try_lock() {
            *reading = Arc::new(Reading { shard: reading.shard, taken: Instant::now(), figures });
        }
    }

    fn is_read(&self) -> bool {
        Arc::strong_count(&self.0) > 1
    }
}

/// A node that posts readings, unless its board was dropped.
pub struct Watched<'a> {
    /// The node.
    pub node: Node,
    slot: &'a Slot,
    posted: Option<Duration>,
}

impl Party for Watched<'_> {
    fn links(&mut self) -> &mut Links {
        self.node.links()
    }

    fn turn(&mut self, now: Duration) -> Duration {
        let deadline = self.node.turn(now);
        if !self.slot.is_read() {
            return deadline;
        }
        if self.posted.is_none_or(|posted| now.abs_diff(posted) >= INTERVAL_MIN) {
            self.posted = Some(now);
            self.slot.post(&mut self.node);
        }
        deadline.min(now + INTERVAL_MAX)
    }
}
