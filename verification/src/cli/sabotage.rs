use pageproof_engine::report::Exit;

use super::search_args::SearchArgs;
use super::shard_args::ShardArgs;
use crate::check::sabotage;

/// Weaken each sync, wake-up, try-lock and ordering in turn, and see that a check notices
#[derive(clap::Args)]
#[command(after_help = "Examples:
  pageproof sabotage wal/writer
  pageproof sabotage skip-dir-sync")]
pub struct Args {
    /// Only the call sites with this in their name or their kind
    filter: Option<String>,
    #[command(flatten)]
    sharding: ShardArgs,
    #[command(flatten)]
    search: SearchArgs,
}

impl Args {
    pub fn run(self) -> anyhow::Result<Exit> {
        let (filter, seed) = (self.filter.unwrap_or_default(), self.search.seed);
        let done = sabotage(
            &self.search.workers()?,
            &filter,
            seed,
            self.sharding.shard(),
        )?;
        let results = done
            .into_iter()
            .map(|done| self.search.save_failure(done))
            .collect();
        let run = format!("sabotage {filter} --seed {seed}").replace("  ", " ");
        self.search
            .report
            .print(&self.sharding.report(run, results)?)
    }
}
