use clap::value_parser;
use pageproof::policy::Kind;
use pageproof_engine::report::{Exit, Report};

use super::output::ReportArgs;
use crate::conform::{self, TestPlan};
use crate::process::Launch;

/// Shrinking takes time in proportion to the cube of the capacity.
const MAX_CAPACITY: u64 = 1024;
const MAX_GROUP_PAGES: u64 = 65_536;

/// Hold another program against the model, over the line protocol
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    part: Part,
}

#[derive(clap::Subcommand)]
enum Part {
    /// Check a cache's replacement policy, or find out which it has
    #[command(after_help = "Example:
  pageproof conform cache --policy lru -- python3 examples/cachetools_peer.py")]
    Cache {
        /// 2q, slru, slru:1:2:3, priority-lru, priority-clock, clfus, lru, fifo, clock, sieve,
        /// s3fifo, arc, or auto to find out
        #[arg(long)]
        policy: String,
        /// Capacities to try, up to 1024 [default: twelve, from 1 to 35]
        #[arg(long, value_name = "N,M", value_delimiter = ',')]
        #[arg(value_parser = value_parser!(u64).range(1..=MAX_CAPACITY))]
        capacity: Vec<u64>,
        #[command(flatten)]
        peer: PeerArgs,
    },
    /// Check which groups of pages a WOW (Wise Ordering for Writes) flusher picks
    #[command(after_help = "Example:\n  pageproof conform flusher -- pageproof serve")]
    Flusher {
        /// Sizes of a group to try
        #[arg(
            long,
            value_name = "N,M",
            value_delimiter = ',',
            default_value = "4,1,3"
        )]
        #[arg(value_parser = value_parser!(u64).range(1..=MAX_GROUP_PAGES))]
        group_pages: Vec<u64>,
        #[command(flatten)]
        peer: PeerArgs,
    },
    /// Check an index of keys by the time of their next event
    #[command(after_help = "Example:\n  pageproof conform event-index -- pageproof serve")]
    EventIndex {
        #[command(flatten)]
        peer: PeerArgs,
    },
    Store(super::conform_store::Args),
}

#[derive(clap::Args)]
struct PeerArgs {
    /// Picks the generated sequences
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// How long to wait for any one reply
    #[arg(long, value_name = "SECONDS", default_value_t = 10.0)]
    timeout: f64,
    #[command(flatten)]
    report: ReportArgs,
    /// The program to check, and its arguments
    #[arg(last = true, required = true)]
    command: Vec<String>,
}

impl Args {
    pub fn run(self) -> anyhow::Result<Exit> {
        match self.part {
            Part::Cache {
                policy,
                capacity,
                peer,
            } => {
                let named = !policy.eq_ignore_ascii_case("auto");
                let policy: Option<Kind> = named.then(|| policy.parse()).transpose()?;
                peer.check(&TestPlan::cache(policy.as_ref(), &capacity))
            }
            Part::Flusher { group_pages, peer } => peer.check(&TestPlan::flusher(&group_pages)),
            Part::EventIndex { peer } => peer.check(&TestPlan::event_index()),
            Part::Store(args) => args.run(),
        }
    }
}

impl PeerArgs {
    fn check(self, plan: &TestPlan) -> anyhow::Result<Exit> {
        let launch = Launch::here(self.command, self.timeout)?;
        let save_replay = |json: &str| self.report.save_replay(&plan.name, json);
        let result = conform::check(plan, launch, self.seed, save_replay)?;
        self.report.print(&Report::new(vec![result]))
    }
}
