use clap::{Args, CommandFactory};
use clap_complete::Shell;

use super::{Cli, Exit, print};

#[derive(Debug, Args)]
pub(super) struct CompletionsArgs {
    /// The shell that is to read the script
    shell: Shell,
}

pub(super) fn completions(args: CompletionsArgs) -> Exit {
    // The generator would panic on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "mbspec", &mut script);
    print(&String::from_utf8_lossy(&script));
    Exit::Passed
}
