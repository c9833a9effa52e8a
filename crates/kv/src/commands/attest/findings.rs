//! What is known of some evidence, as lines of text or as one JSON object.

use recipe_attest::{Claims, Endorsement, Tcb, Tee};
use serde_json::{Value, json};

use crate::exit::Outcome;
use crate::output;

const TDX_REGISTERS: [&str; 5] = ["mrtd", "rtmr0", "rtmr1", "rtmr2", "rtmr3"];

#[derive(Default)]
pub struct Findings(Vec<(&'static str, Value)>);

impl Findings {
    pub fn add(&mut self, key: &'static str, value: impl Into<Value>) {
        self.0.push((key, value.into()));
    }

    pub fn add_claims(&mut self, claims: &Claims) {
        let build = &claims.build;
        self.add("tee", build.tee.name());
        self.add("measurement", build.measurement.to_string());
        if build.tee == Tee::Tdx {
            for (name, register) in TDX_REGISTERS.into_iter().zip(build.measurement.registers()) {
                self.add(name, register.to_string());
            }
        }
        self.add("report_data", hex::encode(claims.report_data));
        self.add("debug", claims.debug);
        self.add("migratable", claims.migratable);
        if let Some(vmpl) = claims.vmpl {
            self.add("vmpl", vmpl);
        }
    }

    pub fn add_endorsement(&mut self, endorsement: Endorsement) {
        match endorsement.tcb {
            Tcb::Intel { status, advisories, evaluation } => {
                self.add("tcb_status", status.to_string());
                self.add("tcb_evaluation", evaluation);
                self.add("advisories", advisories);
            }
            Tcb::Amd { version, crl_checked } => {
                self.add("tcb_version", json!(version));
                self.add("crl_checked", crl_checked);
            }
        }
        self.add("valid_until", endorsement.valid_until);
    }

    pub fn print(self, json: bool) -> Outcome {
        if json {
            return output::json(&Value::from_iter(self.0));
        }
        self.0.iter().try_for_each(|(key, value)| output::line(format!("{key:15} {}", text(value))))
    }
}

fn text(value: &Value) -> String {
    let parts: Vec<_> = match value {
        Value::String(word) => return word.clone(),
        Value::Array(items) => items.iter().map(text).collect(),
        Value::Object(fields) => fields.iter().map(|(k, v)| format!("{k} {}", text(v))).collect(),
        _ => return value.to_string(),
    };
    if parts.is_empty() { "none".to_owned() } else { parts.join(", ") }
}
