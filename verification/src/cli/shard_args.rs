//! The flag that splits a run among machines.

use std::{env, fs};

use anyhow::Context;
use pageproof_engine::report::{CheckResult, Report, Shard, ShardOfRun};
use xxhash_rust::xxh3::xxh3_64;

#[derive(clap::Args)]
pub struct ShardArgs {
    /// Do only share K of N, counted from 1; `pageproof merge` joins the reports
    #[arg(long, value_name = "K/N")]
    shard: Option<Shard>,
}

impl ShardArgs {
    pub fn shard(&self) -> Shard {
        self.shard.unwrap_or(Shard::WHOLE)
    }

    /// `run` holds every setting on which the shards must agree.
    pub fn report(&self, run: String, results: Vec<CheckResult>) -> anyhow::Result<Report> {
        let mut report = Report::new(results);
        if let Some(part) = self.shard {
            let program = env::current_exe().and_then(fs::read);
            let program = program.context("cannot read this program, to tell its build")?;
            report.shard = Some(ShardOfRun {
                part,
                run,
                build: format!("{:016x}", xxh3_64(&program)),
                results: report.results.len(),
            });
        }
        Ok(report)
    }
}
