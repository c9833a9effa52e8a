//! The `recipe` command: arguments and output only.

mod arguments;
mod commands;
mod crew;
mod exit;
mod firmware;
mod logging;
mod output;
mod process;
mod server;
mod tee;

use clap::{CommandFactory, Parser, Subcommand};
use recipe_local::child;

use commands::{
    attest, backup, bench, bench_net, chaos, completions, credential, data, gateway, genesis,
    lines, member, node, policy, receipt, recover, status, up,
};
use exit::{Failure, Outcome};

/// A replicated key-value store that keeps its data from the hosts that run it.
#[derive(Parser)]
#[command(
    name = "recipe",
    version,
    after_help = "\
Example:
  recipe up &
  recipe put greeting hello
  recipe get greeting

Exit codes: 0 done, 1 the answer is no, 2 bad usage or configuration,
3 unavailable or outcome unknown."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[arg(long = child::PARENT_FLAG, hide = true)]
    parent: Option<i32>,
}

#[derive(Subcommand)]
enum Command {
    Up(up::Up),
    Put(data::Put),
    Get(data::Get),
    Del(data::Del),
    Incr(data::Incr),
    Scan(data::Scan),
    Import(lines::Import),
    Export(lines::Export),
    Backup(backup::Backup),
    Restore(backup::Restore),
    Status(status::Status),
    Gateway(gateway::Gateway),
    Bench(bench::Bench),
    BenchNet(bench_net::BenchNet),
    Chaos(chaos::Chaos),
    Init(genesis::Init),
    Cas(genesis::Cas),
    Provision(genesis::Provision),
    Recover(recover::Recover),
    Node(node::Node),
    Member(member::Member),
    Credential(credential::Credential),
    Policy(policy::Policy),
    Receipt(receipt::Receipt),
    Attest(attest::Attest),
    Completions(completions::Completions),
}

fn main() {
    if let Err(failure) = run(Cli::parse()) {
        failure.exit();
    }
}

fn run(cli: Cli) -> Outcome {
    let is_benchmark = cli.parent.is_some() || matches!(cli.command, Command::Bench(_));
    if recipe_shield::is_unshielded() && !is_benchmark {
        return Err(Failure::usage("RECIPE_UNSHIELDED is set, which only \"recipe bench\" allows"));
    }
    if let Some(parent) = cli.parent {
        child::die_with_parent(parent).map_err(Failure::usage)?;
    }
    match cli.command {
        Command::Up(command) => command.run(),
        Command::Put(command) => command.run(),
        Command::Get(command) => command.run(),
        Command::Del(command) => command.run(),
        Command::Incr(command) => command.run(),
        Command::Scan(command) => command.run(),
        Command::Import(command) => command.run(),
        Command::Export(command) => command.run(),
        Command::Backup(command) => command.run(),
        Command::Restore(command) => command.run(),
        Command::Status(command) => command.run(),
        Command::Gateway(command) => command.run(),
        Command::Bench(command) => command.run(),
        Command::BenchNet(command) => command.run(),
        Command::Chaos(command) => command.run(),
        Command::Init(command) => command.run(),
        Command::Cas(command) => command.run(),
        Command::Provision(command) => command.run(),
        Command::Recover(command) => command.run(),
        Command::Node(command) => command.run(),
        Command::Member(command) => command.run(),
        Command::Credential(command) => command.run(),
        Command::Policy(command) => command.run(),
        Command::Receipt(command) => command.run(),
        Command::Attest(command) => command.run(),
        Command::Completions(command) => command.run(Cli::command()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check_examples(command: &clap::Command) {
        let help = command.get_after_help().unwrap_or_else(|| panic!("{command} has no example"));
        let help = help.to_string().replace("\\\n", "");
        let examples: Vec<_> =
            help.lines().filter_map(|line| line.split_once(" recipe ")).collect();
        assert!(!examples.is_empty());
        for (_, example) in examples {
            let words = example.split_whitespace().take_while(|word| !"<>&#".contains(word));
            let parsed = Cli::try_parse_from(["recipe"].into_iter().chain(words));
            assert!(parsed.is_ok(), "{example}");
        }
        command.get_subcommands().for_each(check_examples);
    }

    #[test]
    fn every_command_has_examples_that_parse() {
        Cli::command().debug_assert();
        check_examples(&Cli::command());
    }
}
