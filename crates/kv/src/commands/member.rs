//! Changing the seats of a running cluster.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use clap::{Args, Subcommand};
use recipe_client::blocking::Client;
use recipe_client::{Error, ErrorKind};
use recipe_config::{ClientFile, ConfigError, NodeFile, OwnerDir};
use recipe_session::control::Change;
use recipe_shield::Entropy;
use recipe_trust::{Address, Anchor, Name, Refusal, Seat};

use super::shards;
use super::status::Survey;
use crate::arguments::ClientFlags;
use crate::exit::{Failure, Outcome};
use crate::output;

/// List, add or remove seats
#[derive(Args)]
#[command(after_help = "Example:\n  recipe member list")]
pub struct Member {
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    List(List),
    Add(Add),
    Remove(Remove),
}

impl Member {
    pub fn run(self) -> Outcome {
        match self.action {
            Action::List(action) => action.run(),
            Action::Add(action) => action.run(),
            Action::Remove(action) => action.run(),
        }
    }
}

/// List the seats
#[derive(Args)]
#[command(after_help = "Example:\n  recipe member list --json")]
struct List {
    /// Print one line of JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    client: ClientFlags,
}

impl List {
    fn run(self) -> Outcome {
        let survey = Survey::take(&self.client)?;
        if self.json { output::json(&survey.members_json()) } else { survey.print_members() }?;
        survey.require_service()
    }
}

/// Add a vacant seat, and print the path of its node file; safe to run again
#[derive(Args)]
#[command(after_help = "\
Example:
  recipe member add n4 10.0.0.4:7401 --out n4.toml
  recipe node --config n4.toml    # on 10.0.0.4")]
struct Add {
    /// The new seat's name
    seat: Name,
    /// Where it will be reached; each shard adds its number to the port
    #[arg(value_name = "HOST:PORT")]
    address: Address,
    /// A shard for the seat to hold; may be repeated [default: all]
    #[arg(long = "shard", value_name = "N")]
    shards: Vec<usize>,
    /// Where to write the node file [default: seats/SEAT.toml beside the client file]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    client: ClientFlags,
}

/// The shards that a seat holds, and its address in each.
type Held = BTreeMap<usize, Address>;

impl Add {
    fn run(self) -> Outcome {
        let client = self.client.connect()?;
        let own = ClientFile::read(&self.client.config)?;
        let (anchor, held, other) = (own.anchor(), self.held(&client)?, &own.shards()[0].seats[0]);
        if self.address.is_udp() != other.is_udp() {
            return Err(Failure::usage(format!(
                "{} cannot reach {other}: a cluster has udp:// in all or none of its addresses",
                self.address
            )));
        }
        let folder = self.client.config.parent().unwrap_or(Path::new(""));
        let path = self.out.clone().unwrap_or_else(|| OwnerDir::node_path(folder, &self.seat));

        // The token is on disk before the cluster hears of it, so no seat is ever left without one.
        let is_rerun = path.exists();
        let file = match is_rerun {
            true => self.reread(&path, anchor, &held)?,
            false => self.write(&path, anchor, &held, &client)?,
        };
        let add = |shard, client: Client| {
            let (name, address) = (self.seat.clone(), held.get(&shard)?.clone());
            Some(client.change(Change::AddSeat(Seat {
                name,
                address,
                token: file.token.commitment(),
            })))
        };
        let outcomes: Vec<_> = shards::ask_each(&client, add).into_iter().flatten().collect();
        let is_refusal = |error: &Error| error.kind() == ErrorKind::Refused;
        if !is_rerun && outcomes.iter().all(|outcome| outcome.as_ref().is_err_and(is_refusal)) {
            fs::remove_file(&path).ok();
        }
        match outcomes.into_iter().collect() {
            Ok(()) => {
                let (name, address) = (self.seat.clone(), self.address.clone());
                let (seat, shards) = (
                    Seat { name, address, token: file.token.commitment() },
                    held.into_keys().collect::<Vec<_>>(),
                );
                let advice = format!("add the seat there, with token = \"{}\"", seat.token);
                record(&self.client, &advice, |owner| owner.record_seat(&seat, &shards))?;
                output::line(path.display())
            }
            Err(error) if is_refusal(&error) => Err(error.into()),
            Err(error) => Err(Failure::from(error).advise("run the same command again")),
        }
    }

    fn held(&self, client: &Client) -> Outcome<Held> {
        let all: Vec<_> = (0..client.shards()).collect();
        let with_address = |&shard: &usize| match all.contains(&shard) {
            true => Ok((shard, self.address.of_shard(shard)?)),
            false => Err(Failure::usage(format!("--shard {shard}: the last is {}", all.len() - 1))),
        };
        if self.shards.is_empty() { &all } else { &self.shards }.iter().map(with_address).collect()
    }

    fn write(
        &self,
        path: &Path,
        anchor: Anchor,
        held: &Held,
        client: &Client,
    ) -> Outcome<NodeFile> {
        let contacts = |&shard: &usize| {
            let members = client.with_shard(shard).status()?.members;
            Ok((shard, members.into_iter().map(|member| member.address).collect()))
        };
        let file = NodeFile {
            anchor,
            seat: self.seat.clone(),
            token: Entropy::from_system().secret(),
            listen: self.address.clone(),
            metrics: None,
            cas: owner_beside(&self.client).map(|owner| owner.cas().clone()),
            data: NodeFile::data_for(&self.seat, client.status()?.durability),
            shards: held.keys().map(contacts).collect::<Outcome<_>>()?,
        };
        file.write(path)?;
        Ok(file)
    }

    fn reread(&self, path: &Path, anchor: Anchor, held: &Held) -> Outcome<NodeFile> {
        let (file, path) = (NodeFile::read(path)?, path.display());
        if (file.anchor, &file.seat, &file.listen) != (anchor, &self.seat, &self.address)
            || !file.shards.keys().eq(held.keys())
        {
            return Err(Failure::usage(format!(
                "{path}: is for another cluster, seat, address or shard; move it away or choose --out"
            )));
        }
        output::note(format_args!("{path} exists, so the seat keeps the token in it"));
        Ok(file)
    }
}

/// Remove a seat from every shard, and retire its replicas
#[derive(Args)]
#[command(after_help = "Example:\n  recipe member remove n4")]
struct Remove {
    /// The seat's name
    seat: Name,
    #[command(flatten)]
    client: ClientFlags,
}

impl Remove {
    fn run(self) -> Outcome {
        let remove = |_, shard: Client| shard.change(Change::RemoveSeat(self.seat.clone()));
        let absent = Refusal::NoSuchSeat(self.seat.clone()).to_string();
        let mut outcomes = shards::ask_each(&self.client.connect()?, remove);
        outcomes
            .retain(|outcome| !outcome.as_ref().is_err_and(|e| e.to_string().ends_with(&absent)));
        if outcomes.is_empty() {
            return Err(Failure::no(absent));
        }
        outcomes.into_iter().collect::<Result<(), _>>()?;
        record(&self.client, "remove the seat there", |owner| owner.record_removal(&self.seat))
    }
}

fn owner_beside(flags: &ClientFlags) -> Option<OwnerDir> {
    let anchor = ClientFile::read(&flags.config).ok()?.anchor();
    OwnerDir::open(&flags.config.with_file_name("")).ok().filter(|owner| owner.anchor() == anchor)
}

/// Brings the cluster file up to date if it is at hand, and else says that someone must.
fn record(
    flags: &ClientFlags,
    advice: &str,
    change: impl FnOnce(&OwnerDir) -> Result<(), ConfigError>,
) -> Outcome {
    match owner_beside(flags) {
        Some(owner) => change(&owner)?,
        None => output::note(format_args!(
            "a recovery starts from the owner's cluster file, so {advice}"
        )),
    }
    Ok(())
}
