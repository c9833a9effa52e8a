//! Which builds may join a running cluster.

mod steward;

use std::collections::BTreeMap;
use std::path::PathBuf;

use clap::{Args, Subcommand};
use recipe_attest::{Build, Measurement, Tee};
use recipe_config::{ClientFile, OwnerDir};
use recipe_session::control::Status;
use serde_json::{Value, json};

use super::attest::findings::Findings;
use super::shards;
use super::status::Survey;
use crate::arguments::{ClientFlags, DIR_DEFAULT};
use crate::exit::{Failure, Outcome};
use crate::firmware::FirmwareFlag;
use crate::{output, process};
use steward::Steward;

/// Show or change which builds may join, as in a rolling upgrade
#[derive(Args)]
#[command(after_help = "Example:\n  recipe policy show")]
pub struct Policy {
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    Show(Show),
    Allow(Allow),
    Revoke(Revoke),
    Rotate(Rotate),
}

impl Policy {
    pub fn run(self) -> Outcome {
        match self.action {
            Action::Show(action) => action.run(),
            Action::Allow(action) => action.run(),
            Action::Revoke(action) => action.run(),
            Action::Rotate(action) => action.run(),
        }
    }
}

#[derive(Args)]
struct OwnerFlags {
    /// The owner's folder
    #[arg(long, default_value = DIR_DEFAULT)]
    dir: PathBuf,
    #[command(flatten)]
    client: ClientFlags,
}

impl OwnerFlags {
    /// Takes `step` in one shard after another, and stops at the first that fails.
    fn in_each_shard(&self, step: impl Fn(Steward<'_>) -> Outcome) -> Outcome {
        let owner = OwnerDir::open(&self.dir)?;
        let client = self.client.connect()?;
        if ClientFile::read(&self.client.config)?.anchor() != owner.anchor() {
            let (dir, config) = (self.dir.display(), self.client.config.display());
            let failure = Failure::usage(format!("{dir} and {config} are of different clusters"));
            return Err(failure.advise("pass both --dir and --config"));
        }
        (0..client.shards()).try_for_each(|shard| {
            step(Steward::new(&owner, &client, shard, self.client.timeout))
                .map_err(|failure| failure.in_shard(shards::label(shard, client.shards())))
        })
    }
}

#[derive(Args)]
struct BuildFlags {
    /// The kind of TEE: sgx, tdx, snp, or simulated, which protects nothing
    #[arg(long)]
    tee: Tee,
    /// The build's measurement on it
    #[arg(long, value_name = "HEX")]
    measurement: Measurement,
}

impl BuildFlags {
    fn build(self) -> Outcome<Build> {
        let build = Build { tee: self.tee, measurement: self.measurement };
        recipe_attest::Policy::allowing([build.clone()]).validate().map_err(Failure::usage)?;
        Ok(build)
    }
}

/// Show the policy, the authority, and the seats that run each build
#[derive(Args)]
#[command(after_help = "Example:\n  recipe policy show --json")]
struct Show {
    /// Print one line of JSON
    #[arg(long)]
    json: bool,
    /// The owner's folder, which only the other policy commands need
    #[arg(long, default_value = DIR_DEFAULT)]
    dir: PathBuf,
    #[command(flatten)]
    client: ClientFlags,
}

impl Show {
    fn run(self) -> Outcome {
        let (survey, mut authorities) = (Survey::take(&self.client)?, BTreeMap::new());
        for (shard, status) in survey.statuses() {
            let grant = survey.anchor().of_shard(shard).verify_grant(&status.grant);
            authorities.insert(shard, grant.map_err(Failure::no)?.serial);
        }
        survey.disclose_tees();
        if self.json {
            output::json(&survey.json(|shard, status| to_json(status, authorities[&shard])))?;
        } else {
            survey.print(|shard, status| print_text(status, authorities[&shard]))?;
        }
        survey.require_service()
    }
}

fn to_json(status: &Status, authority: u64) -> Value {
    let Status { policy, policy_serial: serial, .. } = status;
    let rotating = status.next_authority.is_some();
    json!({"serial": serial, "authority": authority, "rotating": rotating, "policy": policy})
}

fn print_text(status: &Status, authority: u64) -> Outcome {
    let mut findings = Findings::default();
    findings.add("serial", status.policy_serial);
    findings.add("authority", authority);
    findings.add("rotating", status.next_authority.is_some());
    findings.add("floor", status.policy.collateral_floor);
    findings.add("intel", json!(status.policy.intel));
    findings.add("amd", json!(status.policy.amd));
    findings.print(false)?;
    print_builds(status)
}

fn print_builds(status: &Status) -> Outcome {
    let row = |build: &Build| {
        let runners = status.members.iter().filter(|member| member.build.as_ref() == Some(build));
        let seats: Vec<_> = runners.map(|member| member.seat.as_str()).collect();
        let seats = if seats.is_empty() { "-".to_owned() } else { seats.join(",") };
        [build.tee.to_string(), seats, build.measurement.to_string()]
    };
    output::line("")?;
    let rows: Vec<_> = status.policy.allow.iter().map(row).collect();
    output::table(["TEE", "SEATS", "MEASUREMENT"], &rows)
}

/// Let a build join; safe to run again
#[derive(Args)]
#[command(after_help = "\
Example:
  recipe policy allow --tee sgx --collateral-floor now \\
    --measurement 33d8736db756ed4997e04ba358d27833188f1932ff7b1d156904d3f560452fbb")]
struct Allow {
    #[command(flatten)]
    build: BuildFlags,
    /// From now on, refuse collateral that expired before this UNIX time, or "now"; it only rises
    #[arg(long, value_name = "TIME", value_parser = past_time)]
    collateral_floor: Option<u64>,
    #[command(flatten)]
    firmware: FirmwareFlag,
    #[command(flatten)]
    owner: OwnerFlags,
}

/// A floor in the future could shut every replica out, and could not be taken back.
fn past_time(text: &str) -> Result<u64, &'static str> {
    let now = process::unix_time();
    let time = if text == "now" { Some(now) } else { text.parse().ok() };
    time.filter(|&time| time <= now).ok_or("expected \"now\", or a UNIX time in the past")
}

impl Allow {
    fn run(self) -> Outcome {
        let build = self.build.build()?;
        output::warn_of(build.tee);
        let edit = |policy: &mut recipe_attest::Policy| {
            if !policy.allow.contains(&build) {
                policy.allow.push(build.clone());
                policy.allow.sort_by_key(|build| build.tee);
            }
            let floor = policy.collateral_floor;
            policy.collateral_floor = self.collateral_floor.unwrap_or(floor);
            if policy.collateral_floor < floor {
                return Err(Failure::usage(format!("--collateral-floor cannot go below {floor}")));
            }
            self.firmware.raise(policy)
        };
        self.owner.in_each_shard(|steward| steward.amend(edit))
    }
}

/// Shut out a build that no seat runs, and replace the authority key; safe to run again
#[derive(Args)]
#[command(after_help = "\
Example:
  recipe policy revoke --tee sgx \\
    --measurement 33d8736db756ed4997e04ba358d27833188f1932ff7b1d156904d3f560452fbb")]
struct Revoke {
    #[command(flatten)]
    build: BuildFlags,
    #[command(flatten)]
    owner: OwnerFlags,
}

impl Revoke {
    fn run(self) -> Outcome {
        let build = self.build.build()?;
        let edit = |policy: &mut recipe_attest::Policy| {
            policy.allow.retain(|allowed| *allowed != build);
            match policy.allow.is_empty() {
                true => Err(Failure::no("that is the only build; allow another first")),
                false => Ok(()),
            }
        };
        self.owner.in_each_shard(|steward| steward.amend(edit))
    }
}

/// Replace the authority key, and leave the policy as it is; safe to run again
#[derive(Args)]
#[command(after_help = "Example:\n  recipe policy rotate --dir prod --config prod/client.toml")]
struct Rotate {
    #[command(flatten)]
    owner: OwnerFlags,
}

impl Rotate {
    fn run(self) -> Outcome {
        self.owner.in_each_shard(|steward| steward.rotate())
    }
}
