//! Changing the seats of a running cluster.

use std::fs;
use std::path::{Path, PathBuf};

use clap::{Args, Subcommand};
use recipe_client::ErrorKind;
use recipe_config::{ClientFile, NodeFile, OwnerDir};
use recipe_session::control::{Change, Status};
use recipe_shield::Entropy;
use recipe_trust::{Address, Anchor, Name, Seat};

use super::status;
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
        let status = self.client.connect()?.status()?;
        if self.json {
            output::json(&status.members)?;
        } else {
            status::print_members(&status.members)?;
        }
        status::require_service(&status)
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
    /// Where its replica will be reached
    #[arg(value_name = "HOST:PORT")]
    address: Address,
    /// Where to write the node file [default: seats/SEAT.toml beside the client file]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    client: ClientFlags,
}

impl Add {
    fn run(self) -> Outcome {
        let client = self.client.connect()?;
        let anchor = ClientFile::read(&self.client.config)?.anchor();
        let folder = self.client.config.parent().unwrap_or(Path::new(""));
        let path = self.out.clone().unwrap_or_else(|| OwnerDir::node_path(folder, &self.seat));

        // The token is on disk before the cluster hears of it, so no seat is ever left without one.
        let is_rerun = path.exists();
        let file = match is_rerun {
            true => self.reread(&path, anchor)?,
            false => self.write(&path, anchor, &client.status()?)?,
        };
        let seat = Seat { name: self.seat, address: self.address, token: file.token.commitment() };
        match client.change(Change::AddSeat(seat)) {
            Ok(()) => output::line(path.display()),
            Err(error) if error.kind() == ErrorKind::Refused => {
                if !is_rerun {
                    fs::remove_file(&path).ok();
                }
                Err(error.into())
            }
            Err(error) => Err(Failure::from(error).advise("run the same command again")),
        }
    }

    fn write(&self, path: &Path, anchor: Anchor, status: &Status) -> Outcome<NodeFile> {
        let file = NodeFile {
            anchor,
            seat: self.seat.clone(),
            token: Entropy::from_system().secret(),
            listen: self.address.clone(),
            cas: None,
            seats: status.members.iter().map(|member| member.address.clone()).collect(),
        };
        file.write(path)?;
        Ok(file)
    }

    fn reread(&self, path: &Path, anchor: Anchor) -> Outcome<NodeFile> {
        let (file, path) = (NodeFile::read(path)?, path.display());
        if (file.anchor, &file.seat, &file.listen) != (anchor, &self.seat, &self.address) {
            return Err(Failure::usage(format!(
                "{path}: is for another cluster, seat or address; move it away or choose --out"
            )));
        }
        output::note(format_args!("{path} exists, so the seat keeps the token in it"));
        Ok(file)
    }
}

/// Remove a seat, and retire its replica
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
        Ok(self.client.connect()?.change(Change::RemoveSeat(self.seat))?)
    }
}
