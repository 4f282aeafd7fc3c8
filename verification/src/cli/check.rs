use anyhow::ensure;
use serde_json::json;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::output::print_line;
use super::searching::SearchArgs;
use crate::check::Job;
use crate::engine::{Effort, Engine, Trial};
use crate::report::{Exit, Report, Status};
use crate::scenario::{builtin, generate, parse};

const GENERATED: u64 = 24;
const GENERATED_WHEN_DEEP: u64 = 400;
const GENERATED_ENGINES: [Engine; 3] = [Engine::Shuttle, Engine::Crash, Engine::Real];

/// Check the stack with the built-in and generated scenarios, under every engine
#[derive(clap::Args)]
#[command(after_help = "Examples:
  pageproof check flush/
  pageproof check --deep --seed 7 --time 3600 generated/")]
pub struct Args {
    /// Run only the scenarios with this in their name
    filter: Option<String>,
    /// Raise the bounds; with --time, go on generating scenarios until the time is up
    #[arg(long)]
    deep: bool,
    /// List the checks, and run none
    #[arg(long)]
    list: bool,
    /// Run only this engine
    #[arg(long, ignore_case = true)]
    engine: Option<Engine>,
    /// Stop at the first failure
    #[arg(long)]
    fail_fast: bool,
    #[command(flatten)]
    search: SearchArgs,
}

impl Args {
    pub fn run(self) -> anyhow::Result<Exit> {
        let planned = if self.deep {
            GENERATED_WHEN_DEEP
        } else {
            GENERATED
        };
        let mut jobs = self.builtin_jobs()?;
        jobs.extend((0..planned).flat_map(|number| self.generated_jobs(number)));
        ensure!(
            !jobs.is_empty(),
            "no check has `{}` in its name; see `pageproof check --list`",
            self.filter()
        );
        if self.list {
            return self.print_list(&jobs);
        }

        let workers = self.search.workers()?;
        let run = |job: Job| {
            let done = workers.run(&job)?;
            if self.fail_fast && done.result.status == Status::Failed {
                workers.call_off();
            }
            self.search.keep(done)
        };
        let mut results;
        if self.deep && self.search.time.is_some() && "generated/".contains(self.filter()) {
            // Here the clock, and not a count, says how many are generated; so none is unfinished.
            results = workers.map(self.builtin_jobs()?.into_iter(), run)?;
            let numbers = (0..).take_while(|_| workers.stopped().is_none());
            let mut generated =
                workers.map(numbers.flat_map(|number| self.generated_jobs(number)), run)?;
            generated.retain(|result| {
                result
                    .message
                    .as_deref()
                    .is_none_or(|why| Some(why) != workers.stopped())
            });
            results.extend(generated);
        } else {
            results = workers.map(jobs.into_iter(), run)?;
        }
        drop(workers);
        self.search.report.print(&Report::new(results))
    }

    fn filter(&self) -> &str {
        self.filter.as_deref().unwrap_or_default()
    }

    fn builtin_jobs(&self) -> anyhow::Result<Vec<Job>> {
        let effort = if self.deep {
            Effort::Deep
        } else {
            Effort::Quick
        };
        let mut jobs = Vec::new();
        for (name, text) in builtin() {
            let scenario = parse(name, text.as_bytes())?;
            let engines = Engine::ALL
                .into_iter()
                .filter(|&engine| scenario.runs_under(engine));
            jobs.extend(engines.filter_map(|engine| self.job(name, text, engine, effort)));
        }
        Ok(jobs)
    }

    fn generated_jobs(&self, number: u64) -> Vec<Job> {
        let effort = if self.deep {
            Effort::Quick
        } else {
            Effort::Glance
        };
        let name = format!("generated/{}-{number:03}", self.search.seed);
        let text = generate(xxh3_64_with_seed(&number.to_le_bytes(), self.search.seed)).to_string();
        GENERATED_ENGINES
            .into_iter()
            .filter_map(|engine| self.job(&name, &text, engine, effort))
            .collect()
    }

    fn job(&self, name: &str, text: &str, engine: Engine, effort: Effort) -> Option<Job> {
        let is_chosen =
            name.contains(self.filter()) && self.engine.is_none_or(|only| only == engine);
        is_chosen.then(|| Job::new(Trial::new(name, engine, effort, self.search.seed), text))
    }

    fn print_list(&self, jobs: &[Job]) -> anyhow::Result<Exit> {
        if self.search.report.json {
            let check = |job: &Job| json!({"name": job.trial.name, "engine": job.trial.engine, "scenario": job.scenario});
            let checks: Vec<_> = jobs.iter().map(check).collect();
            print_line(&format!("{:#}", json!({"version": 1, "checks": checks})))?;
            return Ok(Exit::Held);
        }
        for same in jobs.chunk_by(|a, b| a.trial.name == b.trial.name) {
            let engines: Vec<String> = same
                .iter()
                .map(|job| job.trial.engine.to_string())
                .collect();
            print_line(&format!("{:36} {}", same[0].trial.name, engines.join(" ")))?;
        }
        Ok(Exit::Held)
    }
}
