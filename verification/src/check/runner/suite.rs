//! Which checks `pageproof check` runs, and which of them fall to a shard.

use pageproof_engine::report::Shard;
use pageproof_engine::search::{Effort, Engine, SearchSpec};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{Job, Provenance};
use crate::check::scenario::{builtin, generate, parse};

const GENERATED: u64 = 24;
const GENERATED_WHEN_DEEP: u64 = 400;
/// Without loom, since most generated scenarios are too large for it to exhaust.
const GENERATED_ENGINES: [Engine; 3] = [Engine::Shuttle, Engine::Crash, Engine::Real];

pub struct Suite {
    pub filter: String,
    pub engine: Option<Engine>,
    pub is_deep: bool,
    pub seed: u64,
}

impl Suite {
    pub fn builtin(&self) -> anyhow::Result<Vec<Job>> {
        let effort = if self.is_deep {
            Effort::Deep
        } else {
            Effort::Quick
        };
        let mut jobs = Vec::new();
        for (name, text) in builtin() {
            let scenario = parse(name, text.as_bytes())?;
            let file = Provenance::File(format!("verification/scenarios/{name}.scn"));
            let engines = Engine::ALL.into_iter().filter(|&e| scenario.runs_under(e));
            let specs = engines.filter_map(|engine| self.spec(name, engine, effort));
            jobs.extend(specs.map(|spec| Job::new(spec, text, file.clone())));
        }
        Ok(jobs)
    }

    pub fn generated(&self, number: u64) -> Vec<Job> {
        let effort = if self.is_deep {
            Effort::Quick
        } else {
            Effort::Brief
        };
        let name = format!("{}{number:03}", self.generated_prefix());
        let text = generate(xxh3_64_with_seed(&number.to_le_bytes(), self.seed)).to_string();
        GENERATED_ENGINES
            .into_iter()
            .filter_map(|engine| self.spec(&name, engine, effort))
            .map(|spec| Job::new(spec, &text, Provenance::Internal))
            .collect()
    }

    pub fn takes_all_generated(&self) -> bool {
        self.generated_prefix().contains(&self.filter) && self.engine != Some(Engine::Loom)
    }

    pub fn all(&self) -> anyhow::Result<Vec<Job>> {
        let count = if self.is_deep {
            GENERATED_WHEN_DEEP
        } else {
            GENERATED
        };
        let generated = (0..count).flat_map(|number| self.generated(number));
        Ok(self.builtin()?.into_iter().chain(generated).collect())
    }

    fn generated_prefix(&self) -> String {
        format!("generated/{}-", self.seed)
    }

    fn spec(&self, name: &str, engine: Engine, effort: Effort) -> Option<SearchSpec> {
        let is_chosen =
            name.contains(&self.filter) && self.engine.is_none_or(|only| only == engine);
        is_chosen.then(|| SearchSpec::new(name, engine, effort, self.seed))
    }
}

/// Sorts the jobs by how costly their kind is and assigns them round-robin, so that the shards take
/// about equally long. If there are fewer scenarios than shards, each search that can be split is,
/// and every shard runs a part of it.
pub fn jobs_of_shard(jobs: Vec<Job>, shard: Shard) -> Vec<Job> {
    if shard == Shard::WHOLE {
        return jobs;
    }
    let scenarios = jobs.chunk_by(|a, b| a.spec.name == b.spec.name).count() as u64;
    let is_concurrent = |job: &Job| {
        parse("", job.scenario.as_bytes()).is_ok_and(|scenario| scenario.is_concurrent())
    };
    let is_split = |job: &Job| {
        let engine = job.spec.engine;
        scenarios < shard.count
            && (engine == Engine::Crash || engine == Engine::Shuttle && is_concurrent(job))
    };
    let kind = |job: &Job| {
        let is_written = job.provenance != Provenance::Internal;
        (job.spec.engine as u8, is_written, is_concurrent(job))
    };
    let mut whole = Vec::from_iter((0..jobs.len()).filter(|&index| !is_split(&jobs[index])));
    whole.sort_by_cached_key(|&index| kind(&jobs[index]));

    let mut own = Vec::new();
    for (index, mut job) in jobs.into_iter().enumerate() {
        let turn = whole.iter().position(|&other| other == index);
        job.spec.part = turn.is_none().then_some(shard);
        own.extend(
            turn.is_none_or(|turn| shard.has(turn as u64))
                .then_some(job),
        );
    }
    own
}
