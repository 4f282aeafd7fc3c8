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
        let shard = self.sharding.shard();
        let found = sabotage(&self.search.workers()?, &filter, seed, shard)?;
        let results = found.into_iter().map(|one| self.search.save_failure(one));
        let run = format!("sabotage {filter} --seed {seed}").replace("  ", " ");
        let report = self.sharding.report(run, results.collect())?;
        self.search.report.print(&report)
    }
}
