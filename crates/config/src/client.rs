use std::path::Path;

use recipe_shield::{Keys, Secret, Signed, VerifyKey};
use recipe_trust::{Address, Anchor, ClusterId, Credential, SEATS_MAX};
use serde::{Deserialize, Serialize};

use crate::document::{self, Document, Version};
use crate::{ConfigError, Problem};

/// All that a client needs: whom to trust, who it is, and where the cluster is.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ClientFile {
    version: Version,
    cluster: ClusterId,
    owner: VerifyKey,
    #[serde(default)]
    authority: u64,
    seats: Vec<Address>,
    credential: Signed<Credential>,
    key: Secret,
}

impl Document for ClientFile {
    const HEADER: &'static str = "# A Recipe client's credential. Keep this file secret.";
}

impl ClientFile {
    /// The file of the client whose keys come from `key`.
    pub fn new(
        anchor: Anchor,
        key: Secret,
        credential: Signed<Credential>,
        seats: Vec<Address>,
    ) -> Self {
        let Anchor { owner, cluster } = anchor;
        Self { version: Version, cluster, owner, authority: 0, seats, credential, key }
    }

    /// Reads the file, which lists at least one seat.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        let file: Self = document::read(path.as_ref())?;
        if !(1..=SEATS_MAX).contains(&file.seats.len()) {
            let problem = format!("`seats` must list 1 to {SEATS_MAX} addresses");
            return Err(Problem::Content(problem).at(path.as_ref()));
        }
        Ok(file)
    }

    /// Writes a new file.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<(), ConfigError> {
        document::create(path.as_ref(), self)
    }

    /// The same client, looking for the cluster at `seats`.
    pub fn with_seats(self, seats: Vec<Address>) -> Self {
        Self { seats, ..self }
    }

    /// The same client, refusing replicas of any authority before this one.
    pub fn with_authority(self, authority: u64) -> Self {
        Self { authority, ..self }
    }

    /// The serial of the oldest authority that the client accepts.
    pub fn authority(&self) -> u64 {
        self.authority
    }

    /// The cluster that the client trusts.
    pub fn anchor(&self) -> Anchor {
        Anchor { owner: self.owner, cluster: self.cluster }
    }

    /// The client's keys.
    pub fn keys(&self) -> Keys {
        Keys::new(&self.key)
    }

    /// The owner's word on those keys.
    pub fn credential(&self) -> &Signed<Credential> {
        &self.credential
    }

    /// Where the client first looks for the cluster.
    pub fn seats(&self) -> &[Address] {
        &self.seats
    }
}
