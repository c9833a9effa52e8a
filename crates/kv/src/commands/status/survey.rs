//! Every shard's status, and the ways to show them together. A lone shard is shown bare.

use std::collections::BTreeSet;

use recipe_config::ClientFile;
use recipe_session::control::Status;
use recipe_trust::Anchor;
use serde_json::{Value, json};

use super::table;
use crate::arguments::ClientFlags;
use crate::commands::shards;
use crate::exit::Outcome;
use crate::output;

/// Each shard's answer, or why it gave none. At least one has answered.
pub struct Survey {
    file: ClientFile,
    answers: Vec<Result<Status, recipe_client::Error>>,
}

impl Survey {
    pub fn take(flags: &ClientFlags) -> Outcome<Self> {
        let answers = shards::ask_each(&flags.connect()?, |_, shard| shard.status());
        match &answers[0] {
            Err(error) if answers.iter().all(Result::is_err) => Err(error.clone().into()),
            _ => Ok(Self { file: ClientFile::read(&flags.config)?, answers }),
        }
    }

    pub fn anchor(&self) -> Anchor {
        self.file.anchor()
    }

    pub fn is_sharded(&self) -> bool {
        self.answers.len() > 1
    }

    /// The shards that answered.
    pub fn statuses(&self) -> impl Iterator<Item = (usize, &Status)> {
        let answers = self.answers.iter().enumerate();
        answers.filter_map(|(shard, answer)| Some((shard, answer.as_ref().ok()?)))
    }

    /// A status for the settings that all shards share.
    pub fn first(&self) -> &Status {
        self.statuses().next().expect("one has answered").1
    }

    /// Warns of any kind of TEE that protects nothing, and names all that some shard accepts.
    pub fn disclose_tees(&self) -> String {
        let tees = self.statuses().flat_map(|(_, status)| status.tees.iter().copied());
        super::disclose_tees(BTreeSet::from_iter(tees))
    }

    /// Fails with the reason if some shard did not answer, or takes no requests.
    pub fn require_service(&self) -> Outcome {
        self.answers.iter().enumerate().try_for_each(|(shard, answer)| {
            super::require_service(answer.as_ref().map_err(Clone::clone)?)
                .map_err(|failure| failure.in_shard(shards::label(shard, self.answers.len())))
        })
    }

    /// The object that `describe` makes of a lone shard, or else those of all under `shards`.
    pub fn json(&self, describe: impl Fn(usize, &Status) -> Value) -> Value {
        if !self.is_sharded() {
            return describe(0, self.first());
        }
        let entry = |(shard, answer): (usize, &Result<Status, recipe_client::Error>)| {
            let mut entry = match answer {
                Ok(status) => describe(shard, status),
                Err(error) => json!({"error": error.to_string()}),
            };
            entry["shard"] = shard.into();
            entry["slots"] = json!(self.file.routing().slots(shard).into_inner());
            entry
        };
        json!({"shards": Value::from_iter(self.answers.iter().enumerate().map(entry))})
    }

    /// Every replica. Where there are several shards, each says which is its own.
    pub fn members_json(&self) -> Value {
        let mut entries = Vec::new();
        for (shard, status) in self.statuses() {
            for mut entry in status.members.iter().map(|member| json!(member)) {
                if self.is_sharded() {
                    entry["shard"] = shard.into();
                }
                entries.push(entry);
            }
        }
        entries.into()
    }

    /// Has `print` show each shard, under a heading if there are several.
    pub fn print(&self, print: impl Fn(usize, &Status) -> Outcome) -> Outcome {
        for (shard, answer) in self.answers.iter().enumerate() {
            if self.is_sharded() {
                let gap = if shard == 0 { "" } else { "\n" };
                let (first, last) = self.file.routing().slots(shard).into_inner();
                let view = answer.as_ref().map_or_else(|_| "no answer".to_owned(), vantage);
                output::line(format_args!("{gap}shard {shard}, slots {first}-{last}: {view}"))?;
            }
            answer.iter().try_for_each(|status| print(shard, status))?;
        }
        Ok(())
    }

    pub fn print_members(&self) -> Outcome {
        self.print(|_, status| table::print(&status.members))
    }
}

/// Whose view a status is.
pub fn vantage(status: &Status) -> String {
    format!("epoch {}, as {} sees it", status.epoch, status.witness)
}
