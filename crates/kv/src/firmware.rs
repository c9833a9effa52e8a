//! The oldest SEV-SNP firmware that a policy accepts. AMD grades none, so the owner must name it.

use clap::Args;
use recipe_attest::{AmdTcb, Policy};
use serde_json::{Map, Value};

use crate::arguments;
use crate::exit::{Failure, Outcome};

const FORM: &str = "PRODUCT,bootloader=N,tee=N,snp=N,microcode=N";

#[derive(Args)]
pub struct FirmwareFlag {
    /// The oldest SEV-SNP firmware to accept, as PRODUCT,bootloader=N,tee=N,snp=N,microcode=N and
    /// for Turin also fmc=N; repeat for each of Milan, Genoa and Turin that may join
    #[arg(long, value_name = "VERSIONS", value_parser = versions)]
    amd_tcb_min: Vec<AmdTcb>,
}

impl FirmwareFlag {
    /// Puts each minimum into `policy`, which must then have one if it allows SEV-SNP.
    pub fn raise(&self, policy: &mut Policy) -> Outcome {
        let minimums = &mut policy.amd.tcb_min;
        for &new in &self.amd_tcb_min {
            match minimums.iter_mut().find(|old| old.product == new.product) {
                Some(old) if new.meets(old) => *old = new,
                Some(old) => {
                    return Err(Failure::usage(format!("--amd-tcb-min cannot go below {old}")));
                }
                None => minimums.push(new),
            }
        }
        require_minimum(policy, &format!("pass --amd-tcb-min {FORM}"))
    }
}

/// Refuses a policy that accepts any firmware, and advises `remedy`.
pub fn require_minimum(policy: &Policy, remedy: &str) -> Outcome {
    if !policy.lacks_firmware_minimum() {
        return Ok(());
    }
    Err(Failure::usage("the policy would accept any SEV-SNP firmware").advise(remedy).advise(
        "the numbers are in AMD's security bulletins, and \"recipe attest verify\" shows a \
         machine's own as tcb_version, given the evidence from \"recipe attest report\"",
    ))
}

fn versions(text: &str) -> Result<AmdTcb, String> {
    let mut parts = text.split(',').map(str::trim);
    let mut fields = Map::from_iter([("product".to_owned(), parts.next().into())]);
    let parse = || {
        for part in parts {
            let (name, level) = arguments::pair::<String, u8>(part)?;
            if fields.insert(name, level.into()).is_some() {
                return Err("a part is named twice".to_owned());
            }
        }
        serde_json::from_value(Value::Object(fields)).map_err(|error| error.to_string())
    };
    parse().map_err(|cause| format!("{cause}; write it as {FORM}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_level_must_be_named_once() {
        let whole = "Turin,fmc=1,bootloader=2,tee=3,snp=4,microcode=5";
        let parsed = versions(whole).unwrap().to_string();
        assert_eq!(parsed, "Turin, fmc 1, bootloader 2, tee 3, snp 4, microcode 5");
        for (from, to) in [(",snp=4", ""), ("fmc", "snp"), ("fmc", "fcm"), ("Turin", "Rome")] {
            assert!(versions(&whole.replace(from, to)).is_err(), "{to}");
        }
    }
}
