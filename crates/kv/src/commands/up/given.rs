//! A folder's cluster keeps its settings, so a flag that was typed must agree with them.

use std::path::Path;

use clap::parser::ValueSource;
use clap::{ArgMatches, Args, Command, FromArgMatches};
use recipe_config::{ClusterFile, OwnerDir};
use recipe_local::Settings;
use recipe_trust::Durability;

use crate::exit::{Failure, Outcome};

/// The flags that were typed, which a value cannot tell from those left at their default.
pub struct Given(Vec<String>);

impl Given {
    pub fn refuse_changes(&self, dir: &Path, wanted: &Settings) -> Outcome {
        let path = OwnerDir::cluster_path(dir);
        let file = ClusterFile::read(&path).ok().filter(|_| recipe_local::is_local_folder(dir));
        let Some(file) = file.filter(|file| file.charters()[0].durability == Durability::Sync)
        else {
            return Ok(());
        };
        let held = &file.charters()[0];
        let moved = "move its data with \"recipe backup\", and \"recipe restore\" into a new --dir";
        let edited = &format!("change that in {}", path.display())[..];
        let agreements = [
            ("protocol", wanted.protocol == held.protocol, moved),
            ("durability", wanted.durability == held.durability, moved),
            ("capacity", wanted.capacity_bytes == held.capacity_bytes, moved),
            ("shards", wanted.shards == file.charters().len(), moved),
            ("replicas", wanted.replicas == held.seats.len(), moved),
            ("seats", wanted.seats == Some(file.seats().len()), moved),
            ("integrity_only", wanted.protection == held.protection, edited),
            ("lease_drift_percent", wanted.lease_drift_percent == held.lease_drift_percent, edited),
            ("election_timeout_ms", wanted.election_timeout_ms == held.election_timeout_ms, edited),
        ];
        match agreements
            .into_iter()
            .find(|(flag, agrees, _)| !agrees && self.0.iter().any(|it| it == flag))
        {
            Some((flag, _, advice)) => {
                let (dir, flag) = (dir.display(), flag.replace('_', "-"));
                Err(Failure::usage(format!("{dir}: holds a cluster with another --{flag}"))
                    .advise(advice))
            }
            None => Ok(()),
        }
    }
}

impl FromArgMatches for Given {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let is_typed = |id: &String| matches.value_source(id) == Some(ValueSource::CommandLine);
        Ok(Self(matches.ids().map(ToString::to_string).filter(is_typed).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|given| *self = given)
    }
}

impl Args for Given {
    fn augment_args(command: Command) -> Command {
        command
    }

    fn augment_args_for_update(command: Command) -> Command {
        command
    }
}
