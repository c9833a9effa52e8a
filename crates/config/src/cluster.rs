use std::collections::BTreeMap;
use std::path::Path;

use recipe_attest::Policy;
use recipe_shield::{Entropy, Protection, Secret};
use recipe_trust::{Address, Charter, CharterError, ClusterId, Durability, Name, SHARDS_MAX, Seat};
use serde::{Deserialize, Serialize};

use crate::document::{self, Document, Version};
use crate::{ConfigError, Plan, Problem, SpreadError};

/// The owner's description of a cluster, which provisioning signs.
#[derive(Clone, Debug)]
pub struct ClusterFile {
    layout: Layout,
    charters: Vec<Charter>,
}

/// The charter is spelt out, because serde cannot both flatten it and refuse unknown keys.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Layout {
    version: Version,
    cluster: ClusterId,
    pub cas: Address,
    protocol: Name,
    protection: Protection,
    durability: Durability,
    capacity_bytes: u64,
    election_timeout_ms: u64,
    #[serde(default)]
    lease_drift_percent: u32,
    /// The seats of each shard. Without it, there is one shard on all of them.
    pub shards: Option<Vec<Vec<Name>>>,
    pub policy: Policy,
    pub seats: Vec<Seat>,
}

impl Document for Layout {
    const HEADER: &'static str =
        "# A Recipe cluster. \"recipe provision\" and \"recipe recover\" sign this as it then is.";
}

impl ClusterFile {
    /// Reads the file, and checks that it can make a cluster.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        document::read_as(path.as_ref(), Self::from_layout)
    }

    /// One for each shard. They differ only in their ids and seats.
    pub fn charters(&self) -> &[Charter] {
        &self.charters
    }

    /// Every seat, at its address for shard 0.
    pub fn seats(&self) -> &[Seat] {
        &self.layout.seats
    }

    /// Where the CAS is reached for shard 0.
    pub fn cas(&self) -> &Address {
        &self.layout.cas
    }

    /// `tokens` has one for each of the plan's seats.
    pub(crate) fn draw_up(
        plan: Plan,
        tokens: &[Secret],
        entropy: &mut Entropy,
    ) -> Result<Self, Problem> {
        let names = |hand: Vec<usize>| hand.iter().map(|&n| plan.seats[n].0.clone()).collect();
        let shards: Vec<_> = plan.spread.deal(plan.seats.len())?.into_iter().map(names).collect();
        let seats = (plan.seats.into_iter().zip(tokens)).map(|((name, address), token)| Seat {
            name,
            address,
            token: token.commitment(),
        });
        Self::from_layout(Layout {
            version: Version,
            cluster: ClusterId(entropy.secret().commitment()),
            cas: plan.cas,
            protocol: plan.protocol,
            protection: plan.protection,
            durability: plan.durability,
            capacity_bytes: plan.capacity_bytes,
            election_timeout_ms: plan.election_timeout_ms,
            lease_drift_percent: plan.lease_drift_percent,
            shards: (shards.len() > 1).then_some(shards),
            policy: plan.policy,
            seats: seats.collect(),
        })
    }

    pub(crate) fn write(&self, path: &Path) -> Result<(), ConfigError> {
        document::create(path, &self.layout)
    }

    pub(crate) fn revise(path: &Path, edit: impl FnOnce(&mut Layout)) -> Result<Self, ConfigError> {
        let mut layout = Self::read(path)?.layout;
        edit(&mut layout);
        let file = Self::from_layout(layout).map_err(|problem| problem.at(path))?;
        document::replace(path, &file.layout).map(|()| file)
    }

    fn from_layout(layout: Layout) -> Result<Self, Problem> {
        for (index, seat) in layout.seats.iter().enumerate() {
            if let Some(other) = layout.seats[..index].iter().find(|other| other.clashes_with(seat))
            {
                return Err(CharterError::Duplicate(other.name.clone(), seat.name.clone()).into());
            }
        }
        if let Some(odd) = layout.seats.iter().find(|it| it.address.is_udp() != layout.cas.is_udp())
        {
            return Err(Problem::content(format!(
                "of seat {} and the CAS only one has a udp:// address; give it to all or none",
                odd.name
            )));
        }
        let on_all = [layout.seats.iter().map(|seat| seat.name.clone()).collect()];
        let shards = layout.shards.as_deref().unwrap_or(&on_all);
        if !(1..=SHARDS_MAX).contains(&shards.len()) {
            return Err(SpreadError::ShardCount(shards.len()).into());
        }
        let charters = shards.iter().enumerate().map(|(shard, seats)| layout.charter(shard, seats));
        let charters = charters.collect::<Result<Vec<_>, _>>()?;
        layout.policy.validate().map_err(|error| Problem::Content(error.to_string()))?;
        refuse_shared_addresses(&layout.cas, &charters)?;
        Ok(Self { layout, charters })
    }
}

impl Layout {
    pub fn drop_seat(&mut self, name: &Name) {
        self.seats.retain(|seat| seat.name != *name);
        self.shards.iter_mut().flatten().for_each(|hand| hand.retain(|seat| seat != name));
    }

    fn charter(&self, shard: usize, seats: &[Name]) -> Result<Charter, Problem> {
        let seat = |name: &Name| {
            let seat = (self.seats.iter().find(|seat| seat.name == *name))
                .ok_or_else(|| Problem::content(format!("shard {shard} names no seat: {name}")))?;
            Ok(Seat { address: seat.address.of_shard(shard)?, ..seat.clone() })
        };
        let charter = Charter {
            cluster: self.cluster.of_shard(shard),
            protocol: self.protocol.clone(),
            protection: self.protection,
            durability: self.durability,
            capacity_bytes: self.capacity_bytes,
            election_timeout_ms: self.election_timeout_ms,
            lease_drift_percent: self.lease_drift_percent,
            policy: self.policy.clone(),
            seats: seats.iter().map(seat).collect::<Result<_, Problem>>()?,
        };
        charter.validate()?;
        Ok(charter)
    }
}

fn refuse_shared_addresses(cas: &Address, charters: &[Charter]) -> Result<(), Problem> {
    let advice = match charters.len() {
        1 => String::new(),
        shards => format!("; each shard adds its number to the port, so keep them {shards} apart"),
    };
    let mut users = BTreeMap::new();
    for (shard, charter) in charters.iter().enumerate() {
        let seats = charter.seats.iter();
        let seats = seats.map(|seat| (seat.address.clone(), format!("seat {}", seat.name)));
        for (address, user) in [(cas.of_shard(shard)?, "the CAS".into())].into_iter().chain(seats) {
            if let Some(first) = users.insert(address, user.clone()) {
                return Err(Problem::content(format!(
                    "{first} and {user} share an address{advice}"
                )));
            }
        }
    }
    Ok(())
}
