//! Which cluster a client trusts, and how long it waits for it.

use std::fmt;
use std::path::Path;
use std::time::Duration;

use recipe_config::ClientFile;
use recipe_session::{Identity, Session};
use recipe_shield::Entropy;

use crate::{Error, ErrorKind};

const TIMEOUT_DEFAULT: Duration = Duration::from_secs(5);

/// A cluster's identity and addresses, and a credential for it.
///
/// ```no_run
/// # use std::time::Duration;
/// let config = recipe_client::Config::load("client.toml")?.timeout(Duration::from_secs(1));
/// # Ok::<(), recipe_client::Error>(())
/// ```
#[derive(Clone)]
pub struct Config {
    pub(crate) file: ClientFile,
    pub(crate) timeout: Duration,
}

impl Config {
    /// Reads a client file, such as the `.recipe/client.toml` that `recipe up` writes.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let file = ClientFile::read(path.as_ref())
            .map_err(|error| Error::new(ErrorKind::Config, error))?;
        Ok(Self { file, timeout: TIMEOUT_DEFAULT })
    }

    /// Sets how long each call may take, retries included. The default is 5 seconds.
    #[must_use]
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    pub(crate) fn session(&self, shard: usize) -> Session {
        let access = &self.file.shards()[shard];
        let identity = Identity {
            anchor: self.file.anchor().of_shard(shard),
            keys: self.file.keys(),
            credential: access.credential.clone(),
        };
        let mut session = Session::new(identity, &access.seats, Entropy::from_system());
        session.require_authority(access.authority);
        session
    }
}

impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Config")
            .field(
                "seats",
                &Vec::from_iter(self.file.shards().iter().flat_map(|shard| &shard.seats)),
            )
            .field("timeout", &self.timeout)
            .finish_non_exhaustive()
    }
}
