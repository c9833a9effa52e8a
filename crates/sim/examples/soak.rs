//! Runs many seeds:
//!
//! `cargo run --profile soak -p recipe-sim --example soak -- PROTOCOL FIRST_SEED COUNT [SEATS]`
//!
//! `PROTOCOL+sync` adds disks and power cuts, and `PROTOCOL+udp` runs the links over bad datagrams.
//! With a count of 1 a failure prints its whole trace.

use std::collections::BTreeMap;
use std::process::ExitCode;

use recipe_sim::Subject;

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let number = |index: usize| arguments.get(index)?.parse::<u64>().ok();
    let named = arguments.first().map_or("", String::as_str);
    let plain = named.trim_end_matches("+udp").trim_end_matches("+sync");
    let protocol = recipe_protocols::NAMES.iter().find(|name| **name == plain);
    let (Some(protocol), Some(first), Some(count)) = (protocol, number(1), number(2)) else {
        eprintln!(
            "usage: soak {}[+sync][+udp] FIRST_SEED COUNT [SEATS]",
            recipe_protocols::NAMES.join("|")
        );
        return ExitCode::from(2);
    };
    let subject = Subject::named(protocol);
    let subject = if named.contains("+sync") { subject.durable() } else { subject };
    let subject = if named.contains("+udp") { subject.over_datagrams() } else { subject };
    let (mut marks, mut failures) = (BTreeMap::<_, u64>::new(), 0);
    for seed in first..first + count {
        match recipe_sim::run(subject.clone(), seed, number(3).map(|seats| seats as usize)) {
            Ok(summary) => summary
                .marks
                .into_iter()
                .for_each(|(name, times)| *marks.entry(name).or_default() += times),
            Err(failure) => {
                failures += 1;
                if count == 1 {
                    println!("{failure:?}")
                } else {
                    println!("seed {seed}: {:.200}", failure.violation.to_string())
                }
            }
        }
    }
    marks.iter().for_each(|(name, times)| println!("{times:>10}  {name}"));
    println!("{named}: {} of {count} seeds passed", count - failures);
    ExitCode::from(u8::from(failures > 0))
}
