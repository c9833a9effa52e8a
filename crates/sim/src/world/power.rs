//! The seats' disks, power cuts, and the owner's recovery from them.

use std::cell::{RefCell, RefMut};
use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use rand::Rng;
use recipe_replica::Findings;

use super::checks::MARKER;
use super::{Actor, Event, World};
use crate::Violation;
use crate::disk::{Drive, Platter};
use crate::network::HostId;

#[derive(Default)]
pub struct Disks {
    platters: BTreeMap<usize, Rc<RefCell<Platter>>>,
    /// How much longer than usual each job takes, by seat.
    delays: BTreeMap<usize, Duration>,
    /// How the last recovery ended.
    pub findings: Option<Findings>,
}

impl World {
    /// A seat's disk, to read or alter.
    pub fn disk(&mut self, seat: usize) -> RefMut<'_, Platter> {
        self.disks.platters.entry(seat).or_default().borrow_mut()
    }

    /// Makes each job of a seat's disk take this much longer.
    pub fn slow_disk(&mut self, seat: usize, by: Duration) {
        self.note(format_args!("the disk of n{seat} is slower by {by:?}"));
        self.disks.delays.insert(seat, by);
    }

    /// Stops every process but the clients. Each disk loses or tears what it had not synced.
    pub fn cut_power(&mut self) {
        self.note("the power is cut");
        self.mark("power_cuts");
        for host in self.processes() {
            if !matches!(self.hosts[host.0].actor.as_deref(), Some(Actor::Client(_))) {
                let closes = self.rng.random();
                self.end(host, closes);
            }
        }
        for platter in self.disks.platters.values().cloned().collect::<Vec<_>>() {
            if platter.borrow_mut().cut_power(&mut self.rng) {
                self.mark("torn_writes");
            }
        }
    }

    /// How the last recovery ended, unless it still runs.
    pub fn findings(&self) -> Option<&Findings> {
        self.disks.findings.as_ref()
    }

    /// The folder is locked, so a seat's second process needs a copy, on a disk that has room.
    pub(super) fn mount(&mut self, seat: usize) -> Drive {
        let is_taken = self.replicas().into_iter().any(|host| self.seat_of(host) == Some(seat));
        let platter = self.disks.platters.entry(seat).or_default();
        let copy = || RefCell::new(Platter { is_failing: false, ..platter.borrow().clone() });
        Drive::new(if is_taken { Rc::new(copy()) } else { Rc::clone(platter) })
    }

    /// For a replica that is ending. The seat is left with the disk of whichever copy runs on.
    pub(super) fn unmount(&mut self, id: HostId) {
        let Some((seat, drive)) = self.hosts[id.0].replica().map(|it| (it.seat, it.drive.clone()))
        else {
            return;
        };
        drive.interrupt(&mut self.rng);
        let others = self.hosts.iter().enumerate().filter(|&(index, _)| index != id.0);
        if let Some(copy) = others.filter_map(|(_, host)| host.replica()).find(|it| it.seat == seat)
        {
            self.disks.platters.insert(seat, Rc::clone(&copy.drive.platter));
        }
    }

    pub(super) fn check_disk(&mut self, drive: &Drive) {
        let is_plain = |bytes: &[u8]| memchr::memmem::find(bytes, MARKER.as_bytes()).is_some();
        if drive.platter.borrow().files.values().any(|file| is_plain(&file.bytes)) {
            self.violate(Violation::Plaintext("a file"));
        }
    }

    /// Starts the next job of a replica's disk, unless one is under way.
    pub(super) fn drive_disk(&mut self, id: HostId) {
        let Some(Actor::Replica(replica)) = self.hosts[id.0].actor.as_deref_mut() else { return };
        if replica.drive.has_work() && !std::mem::replace(&mut replica.is_disk_busy, true) {
            let delay = self.disks.delays.get(&replica.seat).copied().unwrap_or_default();
            let takes = self.blueprint.disk_latency * self.rng.random_range(1..16) / 8 + delay;
            self.events.push(Reverse((self.now + takes, Event::Disk(id))));
        }
    }

    pub(super) fn finish_disk_job(&mut self, id: HostId) {
        let Some(Actor::Replica(replica)) = self.hosts[id.0].actor.as_deref_mut() else { return };
        replica.drive.work();
        replica.is_disk_busy = false;
        self.drive_disk(id);
        self.wake_soon(id);
    }
}
