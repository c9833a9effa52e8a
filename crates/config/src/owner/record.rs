//! What the owner has granted for each shard, so that no generation is granted twice.

use std::fs::File;
use std::path::PathBuf;

use recipe_shield::VerifyKey;
use recipe_trust::Grant;
use serde::{Deserialize, Serialize};

use super::{OWNER, OwnerDir};
use crate::document::{self, Document, Version};
use crate::{ClientFile, ConfigError, Problem};

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct AuthorityFile {
    version: Version,
    /// The one in force, and its serial.
    authority: VerifyKey,
    #[serde(default)]
    serial: u64,
    /// The generation of that authority.
    #[serde(default)]
    generation: u64,
    /// No grant has a higher serial or generation, whether or not it came into force.
    #[serde(default)]
    last_serial: u64,
    #[serde(default)]
    last_generation: u64,
    /// The latest generation that was seen to serve.
    #[serde(default)]
    served: u64,
}

impl Document for AuthorityFile {
    const HEADER: &'static str =
        "# The cluster's one authority. Without this file a rival cluster could be provisioned.";
}

impl AuthorityFile {
    fn first(authority: VerifyKey) -> Self {
        Self {
            version: Version,
            authority,
            serial: 0,
            generation: 0,
            last_serial: 0,
            last_generation: 0,
            served: 0,
        }
    }
}

/// The numbers for one attempt at recovery.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Renewal {
    /// The new generation.
    pub generation: u64,
    /// The serial of its grant.
    pub serial: u64,
    /// The latest generation that was seen to serve.
    pub served: u64,
}

impl OwnerDir {
    /// The authority that was recorded for `shard`, if any.
    pub fn authority(&self, shard: usize) -> Result<Option<VerifyKey>, ConfigError> {
        Ok(self.authority_file(shard)?.map(|file| file.authority))
    }

    /// The serial of that authority, which is zero until it is replaced.
    pub fn authority_serial(&self, shard: usize) -> Result<u64, ConfigError> {
        Ok(self.authority_file(shard)?.map_or(0, |file| file.serial))
    }

    /// The latest generation of `shard` that is known to have started.
    pub fn generation(&self, shard: usize) -> Result<u64, ConfigError> {
        Ok(self.authority_file(shard)?.map_or(0, |file| file.generation.max(file.served)))
    }

    /// Durably makes `authority` the only one of `shard`. Call it before granting anything.
    ///
    /// Recording the same key again succeeds, so that an interrupted provisioning can finish.
    pub fn record_authority(&self, shard: usize, authority: VerifyKey) -> Result<(), ConfigError> {
        let path = self.path.join(authority_name(shard));
        match document::create(&path, &AuthorityFile::first(authority)) {
            Err(ConfigError { problem: Problem::Exists, .. }) => match self.authority(shard)? {
                Some(recorded) if recorded == authority => Ok(()),
                _ => Err(Problem::Provisioned.at(&path)),
            },
            outcome => outcome,
        }
    }

    /// Notes that a grant may be signed under `serial`, so that a recovery takes a higher one.
    pub fn reserve_serial(&self, shard: usize, serial: u64) -> Result<(), ConfigError> {
        self.update(shard, |file| file.last_serial = file.last_serial.max(serial))
    }

    /// Durably takes numbers that no earlier grant for `shard` has, and no later one will.
    pub fn reserve_generation(&self, shard: usize) -> Result<Renewal, ConfigError> {
        self.update(shard, |file| {
            file.last_serial = file.last_serial.max(file.serial).saturating_add(1);
            file.last_generation = file.last_generation.saturating_add(1);
            Renewal {
                generation: file.last_generation,
                serial: file.last_serial,
                served: file.served,
            }
        })
    }

    /// Notes that `generation` has served, so that a recovery from only older disks is refused.
    pub fn record_service(&self, shard: usize, generation: u64) -> Result<(), ConfigError> {
        self.update(shard, |file| file.served = file.served.max(generation))
    }

    /// Makes the administrator's client file, and all that are issued later, refuse every
    /// authority of `shard` before that of `grant`. It never goes back to an earlier one.
    pub fn record_rotation(&self, shard: usize, grant: &Grant) -> Result<(), ConfigError> {
        let &Grant { authority, serial, generation, .. } = grant;
        if serial < self.authority_serial(shard)? {
            return Ok(());
        }
        // The record comes last, so that it stands for both.
        self.revise_client(|client| {
            if let Some(access) = client.shards.get_mut(shard) {
                access.authority = access.authority.max(serial);
            }
        })?;
        self.update(shard, |file| {
            (file.authority, file.serial, file.generation) = (authority, serial, generation);
        })
    }

    pub(super) fn revise_client(
        &self,
        edit: impl FnOnce(&mut ClientFile),
    ) -> Result<(), ConfigError> {
        let path = self.client_path();
        match if_present(ClientFile::read(&path))? {
            Some(mut client) if client.anchor() == self.anchor() => {
                edit(&mut client);
                client.replace(&path)
            }
            _ => Ok(()),
        }
    }

    /// The key's file is locked meanwhile, so that two commands never take the same numbers.
    fn update<T>(
        &self,
        shard: usize,
        edit: impl FnOnce(&mut AuthorityFile) -> T,
    ) -> Result<T, ConfigError> {
        let (key, path) = (self.path.join(OWNER), self.path.join(authority_name(shard)));
        let lock = File::open(&key).and_then(|file| file.lock().map(|()| file));
        let _lock = lock.map_err(|error| Problem::from(error).at(&key))?;
        let mut file = document::read(&path)?;
        let outcome = edit(&mut file);
        document::replace(&path, &file).map(|()| outcome)
    }

    fn authority_file(&self, shard: usize) -> Result<Option<AuthorityFile>, ConfigError> {
        if_present(document::read(&self.path.join(authority_name(shard))))
    }
}

pub fn authority_name(shard: usize) -> PathBuf {
    if shard == 0 { "authority.toml".into() } else { format!("authority.{shard}.toml").into() }
}

pub fn if_present<T>(read: Result<T, ConfigError>) -> Result<Option<T>, ConfigError> {
    match read {
        Err(ConfigError { problem: Problem::Missing, .. }) => Ok(None),
        outcome => outcome.map(Some),
    }
}
