//! Weakens one call site of the stack at a time, and looks for a check that notices.

use std::collections::BTreeMap;
use std::time::Instant;

use anyhow::ensure;
use serde::Deserialize;

use super::{Done, Job, Workers};
use crate::checked::{Site, Weakening};
use crate::engine::{Effort, Engine, Trial};
use crate::report::{CheckResult, Status};
use crate::scenario::{builtin, parse};

const EXPLANATIONS: &str = include_str!("../../explained.toml");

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

struct Target {
    site: Site,
    /// The checks that reach it.
    jobs: Vec<Job>,
    reason: Option<String>,
}

/// A result for each site that `is_chosen` picks among those that match the filter; or, if the
/// stack fails as it is, those failures.
pub fn sabotage(
    workers: &Workers,
    filter: &str,
    seed: u64,
    is_chosen: impl Fn(usize) -> bool,
) -> anyhow::Result<Vec<Done>> {
    let listing = builtin().into_iter().map(|(name, text)| Job {
        lists_sites: true,
        ..Job::new(Trial::new(name, Engine::Crash, Effort::Glance, seed), text)
    });
    let listed = workers.map(listing, |job| Ok((workers.run(&job)?, job)))?;
    let has_passed =
        |done: &Done| matches!(done.result.status, Status::Exhausted | Status::Sampled);
    if !listed.iter().all(|(done, _)| has_passed(done)) {
        return Ok(listed
            .into_iter()
            .map(|(done, _)| done)
            .filter(|done| !has_passed(done))
            .collect());
    }

    let mut targets = targets(&listed)?;
    targets.retain(|Target { site, .. }| format!("{site} {}", site.kind).contains(filter));
    ensure!(
        !targets.is_empty(),
        "no call site or kind of sabotage has `{filter}` in its name"
    );
    let chosen = targets
        .into_iter()
        .enumerate()
        .filter(|(index, _)| is_chosen(*index));
    let chosen: Vec<Target> = chosen.map(|(_, target)| target).collect();
    workers.map(chosen.into_iter(), |target| attack(workers, target))
}

fn targets(listed: &[(Done, Job)]) -> anyhow::Result<Vec<Target>> {
    let mut jobs: BTreeMap<&Site, Vec<Job>> = BTreeMap::new();
    for (done, job) in listed {
        let scenario = parse(&job.trial.name, job.scenario.as_bytes())?;
        for site in &done.sites {
            let engine = site.kind.engine();
            let reaching = jobs.entry(site).or_default();
            if scenario.runs_under(engine) && (engine == Engine::Crash || scenario.is_concurrent())
            {
                let trial = Trial {
                    engine,
                    sabotage: Some(site.clone()),
                    ..job.trial.clone()
                };
                reaching.push(Job::new(trial, &job.scenario));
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
    let target = |(&site, jobs): (&&Site, &Vec<Job>)| Target {
        site: site.clone(),
        jobs: jobs.clone(),
        reason: reason(site),
    };
    Ok(jobs.iter().map(target).collect())
}

/// A glance at each check comes first. A site with no explanation then gets each in full.
fn attack(workers: &Workers, Target { site, jobs, reason }: Target) -> anyhow::Result<Done> {
    let started = Instant::now();
    let mut result = CheckResult::new(site.to_string(), site.kind.engine().to_string());
    result
        .extra
        .insert("kind".into(), site.kind.to_string().into());
    result.status = if reason.is_some() {
        Status::Explained
    } else {
        Status::Survived
    };
    let efforts: &[Effort] = if reason.is_some() {
        &[Effort::Glance]
    } else {
        &[Effort::Glance, Effort::Quick]
    };

    let mut saved = None;
    for (&effort, job) in efforts
        .iter()
        .flat_map(|effort| jobs.iter().map(move |job| (effort, job)))
    {
        let done = workers.run(&Job {
            trial: Trial {
                effort,
                ..job.trial.clone()
            },
            ..job.clone()
        })?;
        result.executions += done.result.executions;
        result.crash_images += done.result.crash_images;
        if done.result.status == Status::Failed {
            result
                .extra
                .insert("scenario".into(), done.result.name.into());
            (result.status, saved) = (Status::Caught, done.saved);
            (result.violation, result.message) = (done.result.violation, done.result.message);
            break;
        }
        if let Some(why) = workers.stopped() {
            (result.status, result.message) = (Status::Inconclusive, Some(why.to_owned()));
            break;
        }
    }
    match result.status {
        Status::Explained => drop(result.extra.insert("reason".into(), reason.into())),
        Status::Survived => {
            let advice =
                "no check notices: add the scenario that needs this call, or delete the call";
            result.message = Some(advice.into());
        }
        _ => {}
    }
    result.seconds = started.elapsed().as_secs_f64();
    Ok(Done {
        result,
        saved,
        sites: [site].into(),
    })
}
