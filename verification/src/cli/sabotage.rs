use super::searching::SearchArgs;
use crate::check::sabotage;
use crate::report::{Exit, Report};

/// Weaken each sync, wake-up, try-lock and ordering in turn, and see that a check notices
#[derive(clap::Args)]
#[command(after_help = "Examples:
  pageproof sabotage wal/writer
  pageproof sabotage skip-dir-sync")]
pub struct Args {
    /// Only the call sites with this in their name or their kind
    filter: Option<String>,
    #[command(flatten)]
    search: SearchArgs,
}

impl Args {
    pub fn run(self) -> anyhow::Result<Exit> {
        let filter = self.filter.unwrap_or_default();
        let done = sabotage(&self.search.workers()?, &filter, self.search.seed, |_| true)?;
        let results = done.into_iter().map(|done| self.search.keep(done));
        self.search
            .report
            .print(&Report::new(results.collect::<Result<_, _>>()?))
    }
}
