//! Signed proof of a write: getting it, and checking it.

use std::path::{Path, PathBuf};

use clap::{Args, Subcommand};
use recipe_client::blocking::Client;
use recipe_config::ReceiptFile;
use recipe_shield::{Digest, VerifyKey};
use recipe_trust::{ClusterId, Proven, SHARDS_MAX};
use recipe_wire::Reader;
use recipe_wire::kv::{self, Condition, Item};
use serde::de::DeserializeOwned;

use super::attest::findings::Findings;
use crate::exit::{Failure, Outcome};
use crate::output;

const EXAMPLE: &str = "\
Example:
  recipe put deed alice --receipt deed.toml
  recipe receipt verify deed.toml \\
    --owner f1162f96f3221723fe7b5c2b138dcc68016525a17422762f60a626eafc8f1bbb";

/// Check the receipt of a write
#[derive(Args)]
#[command(after_help = EXAMPLE)]
pub struct Receipt {
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    Verify(Verify),
}

impl Receipt {
    pub fn run(self) -> Outcome {
        let Action::Verify(action) = self.action;
        action.run()
    }
}

/// Check that a cluster of this owner made the write in a receipt; needs no network
#[derive(Args)]
#[command(after_help = EXAMPLE)]
struct Verify {
    /// The file from "recipe put --receipt"
    file: PathBuf,
    /// The owner's public key, which is "owner" in any client file
    #[arg(long, value_name = "HEX", value_parser = from_hex::<VerifyKey>)]
    owner: VerifyKey,
    /// Accept only this cluster, and show which of its shards signed [default: any of the owner's]
    #[arg(long, value_name = "HEX", value_parser = from_hex::<Digest>)]
    cluster: Option<Digest>,
    /// Refuse authorities before this one, whose keys a revoked build may have held
    #[arg(long, value_name = "N", default_value_t = 0)]
    authority: u64,
    /// Print one line of JSON
    #[arg(long)]
    json: bool,
}

fn from_hex<T: DeserializeOwned>(text: &str) -> serde_json::Result<T> {
    serde_json::from_value(text.into())
}

impl Verify {
    fn run(self) -> Outcome {
        let file = ReceiptFile::read(&self.file)?;
        let proven = file.verify(self.owner).map_err(Failure::no)?;
        let shard = self.shard_in(&proven).map_err(Failure::no)?;
        let version = self.judge(&proven).map_err(Failure::no)?;
        let (build, mut key) = (&proven.signer.build, String::new());
        output::escape(&file.key, &mut key);
        output::warn_of(build.tee);

        let mut findings = Findings::default();
        findings.add("cluster", self.cluster.unwrap_or(proven.cluster.0).to_string());
        if let Some(shard) = shard {
            findings.add("shard", shard);
        }
        findings.add("authority", proven.authority);
        findings.add("seat", proven.signer.seat.as_str());
        findings.add("tee", build.tee.name());
        findings.add("measurement", build.measurement.to_string());
        findings.add("key", key);
        findings.add("version", version);
        findings.print(self.json)
    }

    /// Which shard of the wanted cluster signed, if one is wanted.
    fn shard_in(&self, proven: &Proven) -> Result<Option<usize>, String> {
        let Some(wanted) = self.cluster.map(ClusterId) else { return Ok(None) };
        match (0..SHARDS_MAX).find(|&shard| wanted.of_shard(shard) == proven.cluster) {
            None => Err(format!("the receipt is from another cluster, {}", proven.cluster.0)),
            shard => Ok(shard),
        }
    }

    /// Returns the version that the write took.
    fn judge(&self, proven: &Proven) -> Result<u64, String> {
        let authority = proven.authority;
        if authority < self.authority {
            let wanted = self.authority;
            return Err(format!("the receipt is from authority {authority}, before {wanted}"));
        }
        match kv::Outcome::decode(&mut Reader::new(&proven.reply)) {
            Ok(kv::Outcome::Written { version }) => Ok(version),
            _ => Err("the receipt shows that the write was not made".to_owned()),
        }
    }
}

/// Makes a put, writes its receipt to `path`, and returns its version.
pub fn put(
    client: &Client,
    key: &[u8],
    value: Vec<u8>,
    condition: Condition,
    path: &Path,
) -> Outcome<u64> {
    // A receipt cannot be asked for again.
    ReceiptFile::rehearse(path)?;
    let (version, receipt) = client.witnessed(key, &value, condition)?;
    (ReceiptFile { key: key.to_vec(), value, condition, receipt }.write(path)).map_err(
        |error| {
            Failure::unavailable(format!(
                "the write was made, with version {version}, but its receipt is lost: {error}"
            ))
        },
    )?;
    Ok(version)
}
