//! Completions for shells.

use clap::Args;
use clap_complete::Shell;

use crate::exit::Outcome;
use crate::output;

/// Print a script with which a shell completes commands and flags
#[derive(Args)]
#[command(after_help = "\
Example:
  recipe completions bash > ~/.local/share/bash-completion/completions/recipe
  recipe completions fish > ~/.config/fish/completions/recipe.fish")]
pub struct Completions {
    /// The shell
    shell: Shell,
}

impl Completions {
    pub fn run(self, mut program: clap::Command) -> Outcome {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut program, "recipe", &mut script);
        output::bytes(&script).map(drop)
    }
}
