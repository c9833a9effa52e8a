//! Keeps the cluster file in step with the running cluster, since a recovery starts from it.

use recipe_attest::Policy;
use recipe_trust::{Address, Name, Seat};

use super::record::if_present;
use super::{CLUSTER, OwnerDir};
use crate::cluster::Layout;
use crate::{CasFile, ClusterFile, ConfigError, NodeFile, document};

impl OwnerDir {
    /// Records the policy that is in force.
    pub fn record_policy(&self, policy: &Policy) -> Result<(), ConfigError> {
        self.revise(|layout| layout.policy.clone_from(policy)).map(drop)
    }

    /// Records a seat that was added to `shards`, at its address for shard 0.
    pub fn record_seat(&self, seat: &Seat, shards: &[usize]) -> Result<(), ConfigError> {
        let add = |layout: &mut Layout| {
            layout.drop_seat(&seat.name);
            layout.seats.push(seat.clone());
            let hands = layout.shards.iter_mut().flatten().enumerate();
            hands
                .filter(|(shard, _)| shards.contains(shard))
                .for_each(|(_, hand)| hand.push(seat.name.clone()));
        };
        self.revise(add).map(drop)
    }

    /// Records that a seat was removed.
    pub fn record_removal(&self, seat: &Name) -> Result<(), ConfigError> {
        self.revise(|layout| layout.drop_seat(seat)).map(drop)
    }

    /// Moves the CAS and the seats, in every file of this folder. It can be run again if it fails.
    pub fn relocate(&mut self, cas: Address, seats: Vec<Address>) -> Result<(), ConfigError> {
        self.file = self.revise(|layout| {
            layout.cas = cas;
            layout.seats.iter_mut().zip(seats).for_each(|(seat, address)| seat.address = address);
        })?;
        let cas = CasFile::new(self.anchor(), self.cas().clone(), self.charters().len());
        document::replace(&self.cas_path(), &cas)?;
        for seat in self.seats() {
            let path = Self::node_path(&self.path, &seat.name);
            if let Some(old) = if_present(NodeFile::read(&path))? {
                let NodeFile { data, metrics, token, .. } = old;
                NodeFile { data, metrics, ..self.node_file(seat, token) }.replace(&path)?;
            }
        }
        self.revise_client(|client| {
            for (access, charter) in client.shards.iter_mut().zip(self.charters()) {
                access.seats = charter.seats.iter().map(|seat| seat.address.clone()).collect();
            }
        })
    }

    fn revise(&self, edit: impl FnOnce(&mut Layout)) -> Result<ClusterFile, ConfigError> {
        ClusterFile::revise(&self.path.join(CLUSTER), edit)
    }
}
