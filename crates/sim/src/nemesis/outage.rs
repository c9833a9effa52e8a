//! Power cuts, what hosts do to their disks in the dark, and the owner who then recovers.

use std::collections::{BTreeMap, BTreeSet};

use rand::Rng;
use rand::seq::IteratorRandom;
use recipe_replica::{Findings, Stage, Terms};

use crate::{HostId, Platter, World};

#[derive(Default)]
pub struct Outage {
    /// From a cut until the cluster is healthy again.
    pub is_open: bool,
    /// Seats whose disks may lack what they promised. They are kept to a minority.
    pub bad_disks: BTreeSet<usize>,
    /// Earlier contents, to roll back to.
    copies: BTreeMap<usize, Platter>,
    owner: Option<HostId>,
}

impl Outage {
    /// Counts the seat's disk as bad, if a cluster of `voters` can afford it.
    pub fn spend(&mut self, seat: usize, voters: usize) -> bool {
        let is_affordable =
            2 * (self.bad_disks.len() + usize::from(!self.bad_disks.contains(&seat))) < voters;
        if is_affordable {
            self.bad_disks.insert(seat);
        }
        is_affordable
    }

    pub fn copy_disk(&mut self, world: &mut World, seat: usize) {
        self.copies.insert(seat, Platter { is_failing: false, ..world.disk(seat).clone() });
    }

    /// `voters` is the least that the cluster may have.
    pub fn begin(&mut self, world: &mut World, seats: &BTreeSet<usize>, voters: usize) {
        world.cut_power();
        (self.is_open, self.owner) = (true, None);
        for seat in seats.iter().copied().choose_multiple(&mut world.rng, seats.len() / 2) {
            if world.rng.random_ratio(3, 4) && self.spend(seat, voters) {
                self.spoil(world, seat);
            }
        }
    }

    fn spoil(&mut self, world: &mut World, seat: usize) {
        let (way, [which, at]) = (world.rng.random_range(0..6), world.rng.random::<[u32; 2]>());
        let mut disk = world.disk(seat);
        let which = which as usize % disk.files.len().max(1);
        let file = disk.files.values_mut().nth(which).filter(|file| !file.bytes.is_empty());
        let mark = match (way, file, self.copies.get(&seat)) {
            (0, Some(file), _) => {
                file.bytes.truncate(at as usize % file.bytes.len());
                "disks_truncated"
            }
            (1, Some(file), _) => {
                let at = at as usize % file.bytes.len();
                file.bytes[at] ^= 4;
                "disks_flipped"
            }
            (2..5, _, Some(copy)) => {
                *disk = copy.clone();
                "disks_rolled_back"
            }
            _ => {
                disk.files.clear();
                "disks_emptied"
            }
        };
        drop(disk);
        world.mark(mark);
        world.note(format_args!("n{seat} is among the {mark}"));
    }

    /// Runs the recovery again until it has started a generation.
    pub fn tend(&mut self, world: &mut World, seats: &BTreeSet<usize>) {
        if !self.is_open {
            return;
        }
        match world.findings().filter(|_| self.owner.is_some()).map(|findings| &findings.stage) {
            Some(Stage::Done) if world.is_healthy() => {
                world.mark("recoveries");
                self.is_open = false;
            }
            Some(Stage::Done) => {}
            _ if self.owner.is_some_and(|owner| world.processes().contains(&owner)) => {}
            _ => {
                let accepts_loss = self.is_doubted_for_a_newcomer(world, seats);
                let terms = Terms { accepts_loss, ..Terms::default() };
                self.owner = Some(world.start_recovery(seats, terms));
            }
        }
    }

    /// The disk of a seat that has yet to write looks emptied. The owner knows better, and still
    /// nothing may be lost.
    fn is_doubted_for_a_newcomer(&self, world: &mut World, seats: &BTreeSet<usize>) -> bool {
        let findings = world.findings().filter(|it| it.stage == Stage::Doubted).cloned();
        let Some(Findings { disks, .. }) = findings else { return false };
        seats.difference(&self.bad_disks).any(|&seat| {
            matches!(disks.get(&world.seat(seat).name), Some(Some(it)) if it.furthest.is_none())
        })
    }
}
