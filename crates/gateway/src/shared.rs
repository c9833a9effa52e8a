//! What the connections of one gateway have in common.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::{Instant, SystemTime};

use crate::Access;
use crate::cursors::Cursors;
use crate::hub::Hub;

pub struct Shared {
    pub hub: Hub,
    pub access: Access,
    pub cursors: RefCell<Cursors>,
    pub connections: Total,
    /// Replies that clients have yet to take.
    pub unsent_bytes: Total,
    pub started: Instant,
}

impl Shared {
    pub fn new(hub: Hub, access: Access) -> Self {
        Self {
            hub,
            access,
            // So that a cursor from before a restart is unknown, not another scan's.
            cursors: RefCell::new(Cursors::starting_at(unix_ms().unsigned_abs() * 1000)),
            connections: Total::default(),
            unsent_bytes: Total::default(),
            started: Instant::now(),
        }
    }
}

/// The gateway's clock, which its application trusts.
pub fn unix_ms() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as i64)
}

/// A sum over all connections.
#[derive(Clone, Default)]
pub struct Total(Rc<Cell<usize>>);

impl Total {
    pub fn get(&self) -> usize {
        self.0.get()
    }

    pub fn share(&self, amount: usize) -> Share {
        let mut share = Share { total: self.clone(), amount: 0 };
        share.set(amount);
        share
    }
}

/// One connection's part of a [`Total`], until it is dropped.
pub struct Share {
    total: Total,
    amount: usize,
}

impl Share {
    /// Returns the new total.
    pub fn set(&mut self, amount: usize) -> usize {
        self.total.0.update(|total| total - self.amount + amount);
        self.amount = amount;
        self.total.get()
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.set(0);
    }
}
