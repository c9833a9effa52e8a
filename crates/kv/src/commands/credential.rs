//! Who may use the cluster.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use clap::{Args, Subcommand, ValueEnum};
use recipe_client::blocking::Client;
use recipe_config::OwnerDir;
use recipe_session::control::Change;
use recipe_shield::Entropy;
use recipe_trust::{Access, Name};
use recipe_wire::KEY_BYTES_MAX;
use recipe_wire::kv::Refusal;

use super::shards;
use crate::arguments::{ClientFlags, DIR_DEFAULT};
use crate::exit::{Failure, Outcome};
use crate::output;

/// Issue or revoke a client's credential
#[derive(Args)]
#[command(after_help = "Example:\n  recipe credential issue billing --role write")]
pub struct Credential {
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    Issue(Issue),
    Revoke(Revoke),
}

impl Credential {
    pub fn run(self) -> Outcome {
        match self.action {
            Action::Issue(action) => action.run(),
            Action::Revoke(action) => action.run(),
        }
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum Role {
    /// Read keys and the status
    Read,
    /// Also write keys
    Write,
    /// Also change seats and revoke credentials
    Admin,
}

/// Write a new client file with the owner's key, and print its path; needs no cluster
#[derive(Args)]
#[command(after_help = "\
Example:
  recipe credential issue billing --role write --prefix billing/ --out billing.toml
  recipe put billing/total 0 --config billing.toml")]
struct Issue {
    /// What the credential is revoked by; each name is issued once
    name: Name,
    /// What the client may do
    #[arg(long)]
    role: Role,
    /// Allow only keys that start with this
    #[arg(long)]
    prefix: Option<OsString>,
    /// The owner's folder
    #[arg(long, default_value = DIR_DEFAULT)]
    dir: PathBuf,
    /// Where to write the client file [default: DIR/credentials/NAME.toml]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

impl Issue {
    fn run(self) -> Outcome {
        let Self { name, role, prefix, dir, out } = self;
        let prefix = prefix.unwrap_or_default();
        if prefix.len() > KEY_BYTES_MAX {
            return Err(Failure::usage(format!("--prefix: {}", Refusal::KeyTooLong)));
        }
        let access = match role {
            Role::Read => Access::Read,
            Role::Write => Access::Write,
            Role::Admin => Access::Admin,
        };
        let out = out.unwrap_or_else(|| dir.join(format!("credentials/{name}.toml")));
        let owner = OwnerDir::open(&dir)?;
        owner.issue(&name, access, prefix.as_bytes(), &out, &mut Entropy::from_system())?;
        output::line(out.display())
    }
}

/// Shut out a credential for good
#[derive(Args)]
#[command(after_help = "Example:\n  recipe credential revoke billing")]
struct Revoke {
    /// The name that it was issued under
    name: Name,
    #[command(flatten)]
    client: ClientFlags,
}

impl Revoke {
    fn run(self) -> Outcome {
        let revoke = |_, shard: Client| shard.change(Change::Revoke(self.name.clone()));
        Ok(shards::ask_each(&self.client.connect()?, revoke)
            .into_iter()
            .collect::<Result<_, _>>()?)
    }
}
