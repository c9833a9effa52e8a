//! Steers Raft's own configuration towards the view, by joint consensus.

use protobuf::Message as _;
use raft::INVALID_ID;
use raft::eraftpb::{ConfChangeSingle, ConfChangeTransition, ConfChangeType, ConfChangeV2, Entry};
use recipe_wire::Incarnation;

use super::Raft;
use super::log::read_epoch;
use crate::Host;

fn same(ids: &[u64], wanted: &[Incarnation]) -> bool {
    ids.len() == wanted.len() && wanted.iter().all(|member| ids.contains(&member.0))
}

impl Raft {
    pub(super) fn follow_view(&mut self, host: &dyn Host) {
        let log = self.node.store();
        let is_joint = !log.members.voters_outgoing.is_empty();
        let has_voters = same(&log.members.voters, &self.view.voters);
        if has_voters && !is_joint {
            self.settled = self.view.epoch;
        }
        let raft = &self.node.raft;
        if !self.is_leader() || raft.lead_transferee.is_some() {
            return;
        }
        // A leader whose view is older than the configuration would undo a change.
        let is_current = self.view.epoch >= log.members_epoch;
        let is_dropped = is_current && !self.view.voters.contains(&Incarnation(raft.id));
        if (is_dropped || self.leaving || host.applied().is_none())
            && let Some(heir) = self.heir(host)
        {
            return self.name_heir(heir);
        }
        if raft.has_pending_conf() || !raft.commit_to_current_term() {
            return;
        }
        let (epoch, change) = if is_joint {
            (log.members_epoch, ConfChangeV2::default())
        } else if is_current && !(has_voters && same(&log.members.learners, &self.view.shadows)) {
            (self.view.epoch, self.change())
        } else {
            return;
        };
        // If there is no room for it now, a later turn proposes it again.
        let _ = self.node.propose_conf_change(epoch.to_le_bytes().to_vec(), change);
    }

    /// The staying voter that is furthest along.
    fn heir(&self, host: &dyn Host) -> Option<u64> {
        let (raft, voters) = (&self.node.raft, &self.node.store().members.voters);
        (self.view.voters.iter())
            .filter(|&&voter| {
                voter.0 != raft.id && voters.contains(&voter.0) && host.is_linked(voter)
            })
            .filter_map(|voter| Some((voter.0, raft.prs().get(voter.0)?)))
            .max_by_key(|(_, progress)| (progress.matched, progress.recent_active))
            .map(|(id, _)| id)
    }

    fn change(&self) -> ConfChangeV2 {
        let members = &self.node.store().members;
        let wanted = || self.view.voters.iter().chain(&self.view.shadows);
        let removed = (members.voters.iter().chain(&members.learners))
            .filter(|&&id| wanted().all(|member| member.0 != id))
            .map(|&id| (ConfChangeType::RemoveNode, id));
        let voters = self.view.voters.iter().map(|voter| (ConfChangeType::AddNode, voter.0));
        let shadows =
            self.view.shadows.iter().map(|shadow| (ConfChangeType::AddLearnerNode, shadow.0));
        let single = |(change_type, node_id)| ConfChangeSingle {
            change_type,
            node_id,
            ..Default::default()
        };
        ConfChangeV2 {
            transition: ConfChangeTransition::Explicit,
            changes: voters.chain(shadows).chain(removed).map(single).collect(),
            ..ConfChangeV2::default()
        }
    }

    pub(super) fn apply_change(&mut self, entry: &Entry) {
        let change =
            ConfChangeV2::parse_from_bytes(&entry.data).expect("an attested leader wrote it");
        let members = self.node.apply_conf_change(&change).expect("the leader checked it");
        self.tenure += 1;
        let log = self.node.mut_store();
        (log.members, log.members_epoch) = (members, read_epoch(&entry.context));
        // Raft leaves a removed leader in office, where it could confirm reads on its own word.
        if self.is_leader() && !self.node.raft.promotable() {
            self.node.raft.become_follower(self.node.raft.term, INVALID_ID);
        }
    }
}
