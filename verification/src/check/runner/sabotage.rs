//! Weakens one call site of the stack at a time, and looks for a check that notices.

use std::collections::BTreeMap;

use anyhow::ensure;
use pageproof_engine::platform::{Site, Weakening};
use pageproof_engine::report::{Shard, Status};
use pageproof_engine::search::{Effort, Engine, SearchResult, SearchSpec, try_sabotage};
use parking_lot::Mutex;
use serde::Deserialize;

use super::{Job, Provenance, Workers};
use crate::check::scenario::{builtin, parse};

const EXPLANATIONS: &str = include_str!("../../../explained.toml");

#[derive(Deserialize)]
struct Explanations {
    site: Vec<Explanation>,
}

/// It names its site by rank, since lines move. A new site in the file voids it.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Explanation {
    file: String,
    kind: Weakening,
    nth: usize,
    of: usize,
    reason: String,
}

struct ReachedSite {
    site: Site,
    /// The checks that reach it.
    jobs: Vec<Job>,
    reason: Option<String>,
}

/// A result for each site of the shard that matches the filter; or, if the stack fails as it
/// is, those failures.
pub fn sabotage(
    workers: &Workers,
    filter: &str,
    seed: u64,
    shard: Shard,
) -> anyhow::Result<Vec<SearchResult>> {
    let listing = builtin().into_iter().map(|(name, text)| Job {
        lists_sites: true,
        ..Job::new(
            SearchSpec::new(name, Engine::Crash, Effort::Brief, seed),
            text,
            Provenance::Internal,
        )
    });
    let mut listed = workers.map(listing, |job| Ok((workers.run(&job)?, job)))?;
    if !listed
        .iter()
        .all(|(searched, _)| searched.result.has_passed())
    {
        return Ok(listed
            .into_iter()
            .map(|(searched, _)| searched)
            .filter(|searched| !searched.result.has_passed())
            .collect());
    }

    // The cheapest checks go first. Those that do damage go last, as their names would mislead.
    listed.sort_by_key(|(searched, job)| {
        (
            job.spec.name.starts_with("damage/"),
            searched.result.executions,
        )
    });
    let mut targets = targets(&listed)?;
    targets.retain(|ReachedSite { site, .. }| format!("{site} {}", site.kind).contains(filter));
    ensure!(
        !targets.is_empty(),
        "no call site or kind of sabotage has `{filter}` in its name"
    );
    let chosen = targets
        .into_iter()
        .enumerate()
        .filter(|(index, _)| shard.has(*index as u64));
    let chosen: Vec<ReachedSite> = chosen.map(|(_, target)| target).collect();
    let catchers = Mutex::new(BTreeMap::new());
    let attacked = workers.map(chosen.into_iter(), |target| {
        try_sabotage(
            &target.site,
            target.reason.as_deref(),
            &target.jobs,
            |job, effort| {
                let mut job = job.clone();
                job.spec.effort = effort;
                let searched = workers.run(&job)?;
                if searched.result.status == Status::Failed {
                    job.spec.sabotage = None;
                    catchers.lock().insert(format!("{:?}", job.spec), job);
                }
                Ok(searched)
            },
        )
    })?;

    // A check has caught something only if it passes when nothing is weakened.
    let mut plain = workers.map(catchers.into_inner().into_values(), |job| workers.run(&job))?;
    plain.retain(|searched| !searched.result.has_passed());
    let is_broken = plain
        .iter()
        .any(|searched| searched.result.status == Status::Failed);
    Ok(if is_broken {
        plain
    } else {
        attacked.into_iter().chain(plain).collect()
    })
}

fn targets(listed: &[(SearchResult, Job)]) -> anyhow::Result<Vec<ReachedSite>> {
    let mut jobs: BTreeMap<&Site, Vec<Job>> = BTreeMap::new();
    for (searched, job) in listed {
        let scenario = parse(&job.spec.name, job.scenario.as_bytes())?;
        for site in &searched.sites {
            let engine = site.kind.engine();
            let reaching = jobs.entry(site).or_default();
            if scenario.runs_under(engine) && (engine == Engine::Crash || scenario.is_concurrent())
            {
                let spec = SearchSpec {
                    engine,
                    sabotage: Some(site.clone()),
                    ..job.spec.clone()
                };
                reaching.push(Job::new(spec, &job.scenario, Provenance::Internal));
            }
        }
    }
    let explanations: Explanations = toml::from_str(EXPLANATIONS)?;
    let reason = |site: &Site| {
        let alike: Vec<&Site> = jobs
            .keys()
            .copied()
            .filter(|s| (&s.file, s.kind) == (&site.file, site.kind))
            .collect();
        let names_it = |e: &&Explanation| {
            (&e.file, e.kind, e.of) == (&site.file, site.kind, alike.len())
                && alike.get(e.nth - 1) == Some(&site)
        };
        explanations
            .site
            .iter()
            .find(names_it)
            .map(|explanation| explanation.reason.replace('\n', " ").trim().to_owned())
    };
    let target = |(&site, jobs): (&&Site, &Vec<Job>)| ReachedSite {
        site: site.clone(),
        jobs: jobs.clone(),
        reason: reason(site),
    };
    Ok(jobs.iter().map(target).collect())
}
