//! The promises, as checks on a world.

use std::time::Duration;

use recipe_shield::Protection;

use super::World;
use crate::network::HostId;
use crate::{Violation, history};

/// Every key and value holds this.
pub const MARKER: &str = "s3cr3t-text";

/// Beyond its limits a replica may hold a few batches that are on their way.
const SLACK_BYTES: usize = 64 << 10;

fn show(body: &[u8]) -> String {
    body[..body.len().min(48)].escape_ascii().to_string()
}

impl World {
    /// Checks everything that must hold at any moment, however many hosts are hostile.
    pub fn check_safety(&mut self) -> Result<(), Violation> {
        for host in self.replicas() {
            self.check_replica(host);
        }
        self.violation.clone().map_or(Ok(()), Err)?;
        let open = self.clients.open.values().map(|(record, _)| record);
        history::check(&self.clients.records.iter().chain(open).copied().collect::<Vec<_>>())
    }

    /// Waits for the cluster to be healthy and for all replicas to hold the same.
    pub fn check_convergence(&mut self) -> Result<(), Violation> {
        if !self.run_until(Duration::from_secs(60), |world| {
            world.is_healthy() && world.clients.open.is_empty()
        }) {
            return Err(Violation::NoProgress("the cluster did not become healthy"));
        }
        let are_equal = |world: &mut Self| {
            let spies = world.hosts.iter().filter_map(|host| Some(&host.replica()?.spy));
            let states: Vec<_> =
                spies.map(|spy| spy.look(|seen| seen.contents()).flatten()).collect();
            states.iter().all(|state| state.is_some() && *state == states[0])
        };
        if self.run_until(Duration::from_secs(10), are_equal) {
            Ok(())
        } else {
            Err(Violation::Diverged)
        }
    }

    /// Checks that no replica's log and open requests have outgrown their limits.
    pub fn check_bounds(&mut self) {
        let limits = self.blueprint.limits;
        // The council and the data each have a log, and each replica may have requests in them.
        let pending = (self.replicas().len() + 1) * limits.pending_bytes_max;
        let bound = (2 * (limits.log_bytes_max + pending) + SLACK_BYTES) as u64;
        let reports = self.replicas().into_iter().filter_map(|host| self.member(host)?.report);
        if let Some(held) = reports.map(|report| report.held_bytes).find(|&held| held > bound) {
            self.violate(Violation::Unbounded(held));
        }
    }

    pub(super) fn check_replica(&mut self, host: HostId) {
        let Some(replica) = self.hosts[host.0].replica() else { return };
        let (memory, drive) = (replica.memory.bytes().clone(), replica.drive.clone());
        let violation = replica.spy.look(|seen| {
            let refused = self.clients.refused.iter().find(|body| seen.applied.contains(*body));
            (seen.applied_twice.as_deref().map(show).map(Violation::AppliedTwice))
                .or(refused.map(|body| Violation::AppliedAfterRefusal(show(body))))
        });
        if let Some(violation) = violation.flatten() {
            self.violate(violation);
        }
        self.check_secrecy(&memory, "host memory");
        self.check_disk(&drive);
    }

    pub(super) fn check_secrecy(&mut self, bytes: &[u8], place: &'static str) {
        if memchr::memmem::find(bytes, MARKER.as_bytes()).is_some() {
            match self.blueprint.protection {
                Protection::Confidential => self.violate(Violation::Plaintext(place)),
                Protection::IntegrityOnly => self.mark("plaintext_seen_when_allowed"),
            }
        }
    }
}
