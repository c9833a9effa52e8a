//! The cluster as one replica sees it.

use bytesize::ByteSize;
use clap::Args;
use recipe_session::control::{self, Member};
use recipe_shield::Protection;
use serde::Serialize;

use crate::arguments::ClientFlags;
use crate::exit::{Failure, Outcome};
use crate::output;

/// Show the cluster's settings and the health of each seat
#[derive(Args)]
#[command(after_help = "Example:\n  recipe status --json")]
pub struct Status {
    /// Print one line of JSON, with every replica's counters
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    client: ClientFlags,
}

#[derive(Serialize)]
struct Json<'a> {
    tee: &'a str,
    #[serde(flatten)]
    status: &'a control::Status,
}

impl Status {
    pub fn run(self) -> Outcome {
        let status = self.client.connect()?.status()?;
        let tee = disclose_tees(&status);
        if self.json {
            output::json(&Json { tee: &tee, status: &status })?;
        } else {
            output::line(summary(&status, &tee))?;
            print_members(&status.members)?;
        }
        require_service(&status)
    }
}

/// Warns of any kind of TEE that protects nothing, and names all that the cluster accepts.
pub fn disclose_tees(status: &control::Status) -> String {
    status.tees.iter().copied().for_each(output::warn_of);
    status.tees.iter().map(ToString::to_string).collect::<Vec<_>>().join(",")
}

fn summary(status: &control::Status, tee: &str) -> String {
    let control::Status { cluster, protocol, epoch, witness, .. } = status;
    format!(
        "cluster {:.16}: {protocol}, {}, {tee} TEE, capacity {}\nepoch {epoch}, as {witness} sees it\n",
        cluster.0,
        protection_name(status.protection),
        ByteSize(status.capacity_bytes),
    )
}

pub fn protection_name(protection: Protection) -> &'static str {
    match protection {
        Protection::Confidential => "confidential",
        Protection::IntegrityOnly => "integrity-only",
    }
}

pub fn print_members(members: &[Member]) -> Outcome {
    let row = |member: &Member| {
        let (report, or_dash) =
            (member.report.as_ref(), |cell: Option<String>| cell.unwrap_or_else(|| "-".to_owned()));
        [
            member.seat.to_string(),
            member.address.to_string(),
            or_dash(member.incarnation.map(|incarnation| incarnation.to_string())),
            member.role.clone(),
            if member.healthy { "yes" } else { "no" }.to_owned(),
            or_dash(member.round_trip_us.map(|us| format!("{:.2} ms", us as f64 / 1e3))),
            or_dash(report.map(|report| report.keys.to_string())),
            or_dash(report.map(|report| ByteSize(report.used_bytes).to_string())),
        ]
    };
    let header =
        ["SEAT", "ADDRESS", "INCARNATION", "ROLE", "HEALTHY", "ROUND-TRIP", "KEYS", "USED"];
    output::table(header, &members.iter().map(row).collect::<Vec<_>>())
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
        format!(
            "no quorum, with {healthy} of {seats} seats healthy; service resumes if a majority \
             comes back in touch, and if a majority has ended the data is lost"
        )
    };
    Err(Failure::unavailable(format!("seat {} is not serving: {why}", status.witness)))
}
