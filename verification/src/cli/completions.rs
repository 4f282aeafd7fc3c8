use clap_complete::{Shell, generate};
use pageproof_engine::report::Exit;

use super::output::print_line;

/// Print the script that lets a shell complete these commands
#[derive(clap::Args)]
#[command(after_help = "Example:\n  source <(pageproof completions bash)")]
pub struct Args {
    #[arg(ignore_case = true)]
    shell: Shell,
}

impl Args {
    pub fn run(self, mut cli: clap::Command) -> anyhow::Result<Exit> {
        let mut script = Vec::new();
        generate(self.shell, &mut cli, "pageproof", &mut script);
        print_line(String::from_utf8_lossy(&script).trim_end())?;
        Ok(Exit::Held)
    }
}
