//! How much disk a replica uses, and how the time to recover grows with the data.

use std::fs;
use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use bytesize::ByteSize;
use clap::Args;
use recipe_bench::Settings;
use recipe_client::Config;
use recipe_client::blocking::Client;
use recipe_local::Cluster;
use recipe_trust::Durability;

use crate::Target;
use crate::rig::Shape;

const VALUE_BYTES: usize = 1024;
const ALLOWANCE: ByteSize = ByteSize::mib(256);
const SLOWDOWN_MAX: f64 = 12.0;
const POLL: Duration = Duration::from_millis(10);

/// Overwrite the data, kill every replica and recover, at two sizes; a disk must stay under 3 times
/// the data plus 256 MiB, and the larger recovery within 12 times the smaller
#[derive(Args)]
pub struct Disk {
    /// The smaller amount, in values of 1 KiB
    #[arg(long, value_name = "SIZE", default_value = "100MiB")]
    small: ByteSize,
    /// The larger amount
    #[arg(long, value_name = "SIZE", default_value = "1GiB")]
    large: ByteSize,
}

impl Disk {
    pub fn run(self, shape: &Shape) -> Result<Vec<Target>> {
        let (mut targets, mut times) = (Vec::new(), Vec::new());
        for data in [self.small, self.large] {
            let (peak, taken) = measure(shape, data)?;
            let peak_max = ByteSize(3 * data.as_u64()) + ALLOWANCE;
            let claim = format!("{data} took at most {peak} of a disk, under {peak_max}");
            targets.push(Target::new(peak < peak_max, claim));
            times.push(taken);
        }
        let slowdown = times[1].div_duration_f64(times[0]);
        let claim = format!("recovery {slowdown:.1} times as long, at most {SLOWDOWN_MAX}");
        targets.push(Target::new(slowdown <= SLOWDOWN_MAX, claim));
        Ok(targets)
    }
}

/// Returns the most that any replica had on its disk, and the time to recover.
fn measure(shape: &Shape, data: ByteSize) -> Result<(ByteSize, Duration)> {
    let (dir, settings) = (tempfile::tempdir()?, shape.settings(Durability::Sync));
    let cluster = Cluster::start(dir.path(), &settings)?;
    let config = Config::load(cluster.client_path())?;
    let folders: Vec<_> = cluster.replicas().iter().map(|replica| replica.data()).collect();
    let keys = data.as_u64() as usize / VALUE_BYTES;

    let (peak, outcome) = watch(&folders, || {
        overwrite(&config, keys, &folders[0])?;
        drop(cluster);
        let started = Instant::now();
        let cluster = Cluster::start(dir.path(), &settings)?;
        let taken = started.elapsed();
        let status = Client::connect(Config::load(cluster.client_path())?)?.status()?;
        let mut reports = status.members.iter().filter_map(|member| member.report.as_ref());
        ensure!(reports.any(|report| report.keys == keys as u64), "keys are missing");
        Ok(taken)
    });
    let taken = outcome?;
    println!("{data} in {keys} keys was recovered in {taken:.2?}");
    Ok((peak, taken))
}

/// Writes every key, again and again, until the segment that took the first pass was replaced.
/// A disk is fullest just before that.
fn overwrite(config: &Config, keys: usize, folder: &Path) -> Result<()> {
    let settings = Settings { keys, value_size: VALUE_BYTES, seconds: 0.01, ..Settings::default() };
    let pass = || recipe_bench::run(config.clone(), &settings, |_| {});
    pass()?;
    let first: Vec<_> = fs::read_dir(folder)?.flatten().map(|entry| entry.path()).collect();
    while first.iter().all(|file| file.exists()) {
        pass()?;
    }
    Ok(())
}

/// Runs `work`, and returns the largest size that one of `folders` had meanwhile.
fn watch<T>(
    folders: &[impl AsRef<Path> + Sync],
    work: impl FnOnce() -> Result<T>,
) -> (ByteSize, Result<T>) {
    let size = |folder: &Path| -> u64 {
        let files = fs::read_dir(folder).into_iter().flatten().flatten();
        files.filter_map(|file| file.metadata().ok()).map(|file| file.len()).sum()
    };
    let (running, ended) = mpsc::channel::<()>();
    thread::scope(|scope| {
        let gauge = scope.spawn(move || {
            let mut peak = 0;
            while ended.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout) {
                peak = folders.iter().map(|folder| size(folder.as_ref())).fold(peak, u64::max);
            }
            ByteSize(peak)
        });
        let outcome = work();
        drop(running);
        (gauge.join().expect("the gauge does not panic"), outcome)
    })
}
