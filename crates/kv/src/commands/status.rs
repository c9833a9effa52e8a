//! The cluster as one replica of each shard sees it.

mod survey;
mod table;

use bytesize::ByteSize;
use clap::Args;
use recipe_attest::Tee;
use recipe_session::control;
use recipe_shield::Protection;
use recipe_trust::Durability;
use serde_json::{Value, json};

use crate::arguments::ClientFlags;
use crate::exit::{Failure, Outcome};
use crate::output;
pub use survey::Survey;

/// Show the cluster's settings and for each shard who leads, who lags and what each seat runs
#[derive(Args)]
#[command(after_help = "Example:\n  recipe status --json")]
pub struct Status {
    /// Print one line of JSON, with every replica's counters
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    client: ClientFlags,
}

impl Status {
    pub fn run(self) -> Outcome {
        let survey = Survey::take(&self.client)?;
        let tee = survey.disclose_tees();
        if self.json {
            output::json(&to_json(&survey, tee))?;
        } else {
            print_text(&survey, &tee)?;
        }
        survey.require_service()
    }
}

fn to_json(survey: &Survey, tee: String) -> Value {
    let mut whole = survey.json(|_, status| json!(status));
    if survey.is_sharded() {
        let first = survey.first();
        whole["cluster"] = json!(survey.anchor().cluster);
        whole["protocol"] = json!(first.protocol);
        whole["protection"] = json!(first.protection);
        whole["durability"] = json!(first.durability);
        whole["serving"] = survey.require_service().is_ok().into();
        whole["members"] = survey.members_json();
    }
    whole["tee"] = tee.into();
    whole
}

fn print_text(survey: &Survey, tee: &str) -> Outcome {
    let first = survey.first();
    output::line(format_args!(
        "cluster {:.16}: {}, {}, {}, {tee} TEE, capacity {}{}",
        survey.anchor().cluster.0,
        first.protocol,
        protection_name(first.protection),
        durability_name(first.durability),
        ByteSize(first.capacity_bytes),
        if survey.is_sharded() { " per shard\n" } else { "" },
    ))?;
    if !survey.is_sharded() {
        output::line(format_args!("{}\n", survey::vantage(first)))?;
    }
    survey.print_members()
}

/// Warns of any of `tees` that protects nothing, and names them all.
pub fn disclose_tees(tees: impl IntoIterator<Item = Tee>) -> String {
    let names = tees.into_iter().inspect(|&tee| output::warn_of(tee)).map(Tee::name);
    names.collect::<Vec<_>>().join(",")
}

pub fn protection_name(protection: Protection) -> &'static str {
    match protection {
        Protection::Confidential => "confidential",
        Protection::IntegrityOnly => "integrity-only",
    }
}

pub fn durability_name(durability: Durability) -> &'static str {
    match durability {
        Durability::Sync => "on disk",
        Durability::Memory => "in memory",
    }
}

/// Fails with the reason if the replica that answered takes no requests.
pub fn require_service(status: &control::Status) -> Outcome {
    if status.serving {
        return Ok(());
    }
    let healthy = status.members.iter().filter(|member| member.healthy).count();
    let seats = status.members.iter().filter(|member| member.incarnation.is_some()).count();
    let why = if 2 * healthy > seats {
        "it is waiting for a leader or catching up; try again".to_owned()
    } else {
        let otherwise = match status.durability {
            Durability::Sync => "the owner must run \"recipe recover\"",
            Durability::Memory => "the data is lost",
        };
        format!(
            "no quorum, with {healthy} of {seats} seats healthy; service resumes if a majority \
             comes back in touch, and if a majority has ended {otherwise}"
        )
    };
    Err(Failure::unavailable(format!("seat {} is not serving: {why}", status.witness)))
}
