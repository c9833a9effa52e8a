//! One shard's seats, at a glance.

use bytesize::ByteSize;
use recipe_session::control::Member;

use crate::exit::Outcome;
use crate::output;

const HEADER: [&str; 10] = [
    "SEAT",
    "ADDRESS",
    "ROLE",
    "HEALTHY",
    "LAG",
    "BUILD",
    "INCARNATION",
    "ROUND-TRIP",
    "KEYS",
    "USED",
];

pub fn print(members: &[Member]) -> Outcome {
    let reports = members.iter().filter_map(|member| member.report.as_ref());
    let furthest = reports.map(|report| report.position).max().unwrap_or(0);
    output::table(HEADER, &members.iter().map(|member| row(member, furthest)).collect::<Vec<_>>())
}

fn row(member: &Member, furthest: u64) -> [String; HEADER.len()] {
    let (report, build) = (member.report.as_ref(), member.build.as_ref());
    [
        Some(member.seat.to_string()),
        Some(member.address.to_string()),
        Some(member.role.clone()),
        Some(if member.healthy { "yes" } else { "no" }.to_owned()),
        report.map(|report| (furthest - report.position).to_string()),
        build.map(|build| format!("{}:{:.8}", build.tee, build.measurement.to_string())),
        member.incarnation.map(|incarnation| incarnation.to_string()),
        member.round_trip_us.map(|us| format!("{:.2} ms", us as f64 / 1e3)),
        report.map(|report| report.keys.to_string()),
        report.map(|report| ByteSize(report.used_bytes).to_string()),
    ]
    .map(|cell| cell.unwrap_or_else(|| "-".to_owned()))
}
