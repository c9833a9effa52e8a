//! Whether load alone makes a cluster doubt its leader.

use std::{fs, hint, thread};

use anyhow::{Context, Result};
use clap::Args;
use recipe_bench::{Mix, Report, Settings};
use recipe_session::control::Member;

use crate::Target;
use crate::rig::{self, Rig, Shape};

const BUSY_PERCENT_MIN: u64 = 90;

/// Saturate the processor with the load of "recipe bench"; no election may happen
#[derive(Args)]
pub struct Steady {
    /// How long to keep it up
    #[arg(long, default_value_t = 300.0)]
    seconds: f64,
    /// How many threads spin beside it, to take what the load leaves idle [default: one per core]
    #[arg(long, value_name = "N")]
    spinners: Option<usize>,
}

impl Steady {
    pub fn run(self, shape: &Shape) -> Result<Vec<Target>> {
        let rig = Rig::start(shape)?;
        let before = rig.await_first_write()?;
        let spinners = self.spinners.unwrap_or(thread::available_parallelism()?.get());
        for _ in 0..spinners {
            thread::spawn(|| {
                loop {
                    hint::spin_loop()
                }
            });
        }
        let settings =
            Settings { mix: Mix::reads(50), seconds: self.seconds, ..Settings::default() };
        let (idle_before, all_before) = processor_ticks()?;
        let report = recipe_bench::run(rig.config.clone(), &settings, drop)?;
        let (idle, all) = processor_ticks()?;
        let after = rig.await_health()?;

        let Report { ops_per_second, p99_us, max_us, errors, .. } = report;
        println!("{ops_per_second} operations per second, p99 {p99_us} us, max {max_us} us");
        report.first_error.inspect(|error| println!("first error: {error}"));
        let busy = 100 - 100 * (idle - idle_before) / (all - all_before).max(1);
        let changes = before
            .iter()
            .zip(&after)
            .map(|(old, new)| leader_changes(new).saturating_sub(leader_changes(old)));
        let (elections, replaced) = (changes.max().unwrap_or(0), rig::replaced(&before, &after));
        Ok(vec![
            Target::new(
                elections == 0,
                format!("{elections} elections in {} s, none allowed", self.seconds),
            ),
            Target::new(replaced == 0, format!("{replaced} replicas restarted, none allowed")),
            Target::new(errors == 0, format!("{errors} errors, none allowed")),
            Target::new(
                busy >= BUSY_PERCENT_MIN,
                format!(
                    "cores {busy} % busy with {spinners} spinners, at least {BUSY_PERCENT_MIN} %"
                ),
            ),
        ])
    }
}

fn leader_changes(member: &Member) -> u64 {
    member.report.as_ref().map_or(0, |report| report.counters["leader_changes"])
}

/// The time that all cores have spent idle, and in any way.
fn processor_ticks() -> Result<(u64, u64)> {
    let stat = fs::read_to_string("/proc/stat")?;
    let fields = stat.split_whitespace().skip(1).take(8).map(str::parse);
    let ticks: [u64; 8] = fields
        .collect::<Result<Vec<_>, _>>()?
        .try_into()
        .ok()
        .context("/proc/stat is too short")?;
    let [_user, _nice, _system, idle, iowait, ..] = ticks;
    Ok((idle + iowait, ticks.iter().sum()))
}
