use std::io;

use pageproof_engine::report::Exit;

use crate::conform::protocol::Server;

/// Answer the line protocol on stdin and stdout, as the reference implementation
#[derive(clap::Args)]
#[command(after_help = r#"Example:
  echo '{"op":"open","dir":"."}' | pageproof serve"#)]
pub struct Args {}

impl Args {
    pub fn run(self) -> anyhow::Result<Exit> {
        Server::default().serve(io::stdin().lock(), io::stdout().lock())?;
        Ok(Exit::Held)
    }
}
