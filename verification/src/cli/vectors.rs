use std::path::PathBuf;

use pageproof_engine::report::Exit;
use pageproof_engine::support::text::printable;

use super::output::print_line;
use crate::conform::write_vectors;

/// Write golden requests and replies for every policy, the flusher and the event index
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pageproof vectors golden")]
pub struct Args {
    /// Where to write them; it is made if need be
    dir: PathBuf,
    /// Picks the sequences
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
}

impl Args {
    pub fn run(self) -> anyhow::Result<Exit> {
        let sets = write_vectors(&self.dir, self.seed)?;
        let manifest = self.dir.join("manifest.json").display().to_string();
        let line = format!("wrote {sets} sets of vectors, listed in {manifest}");
        print_line(&printable(&line))?;
        Ok(Exit::Held)
    }
}
