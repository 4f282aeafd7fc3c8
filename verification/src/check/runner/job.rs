//! One scenario under one engine.

use std::sync::Arc;
use std::time::Instant;

use pageproof_engine::report::{CheckResult, Status};
use pageproof_engine::search::{
    Effort, Engine, NO_LONGER_FAILS, SavedFailure, SearchResult, SearchSpec,
};
use serde::{Deserialize, Serialize};

use super::real;
use crate::check::driver;
use crate::check::scenario::{Limit, Scenario, Script, WRITE_CACHED, WRITE_STORED, parse};

const OUT_OF_MEMORY: &str = "cache.out-of-memory";
const DID_NOT_FIT: &str = "a transaction did not fit the cache, and rightly failed; \
                           raise `pages` or `max-pages` if it should";
/// A longer scenario would push the failure itself off the screen.
const MAX_SHOWN_LINES: usize = 14;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Job {
    pub spec: SearchSpec,
    /// As it was written, so that lines keep their numbers.
    pub scenario: String,
    pub provenance: Provenance,
    pub lists_sites: bool,
}

/// Where a job's scenario comes from.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Provenance {
    /// Somebody wrote it, and so meant each of its steps.
    File(String),
    /// Generated, or run for sabotage, so a step may well do nothing.
    Internal,
    /// A saved failure, which must not pass.
    SavedFailure,
}

impl Job {
    pub fn new(spec: SearchSpec, scenario: &str, provenance: Provenance) -> Self {
        Self {
            spec,
            scenario: scenario.to_owned(),
            provenance,
            lists_sites: false,
        }
    }

    pub fn saved(saved: SavedFailure) -> Self {
        Self::new(
            saved.spec,
            &saved.scenario.join("\n"),
            Provenance::SavedFailure,
        )
    }

    pub fn run(&self) -> anyhow::Result<SearchResult> {
        let started = Instant::now();
        let script = Arc::new(Script::new(parse(
            &self.spec.name,
            self.scenario.as_bytes(),
        )?));
        let mut searched = match self.spec.engine {
            Engine::Real if self.spec.path.is_none() => self.run_on_real_files(&script)?,
            _ => self.search(&script),
        };
        let scenario = &script.scenario;
        if searched.result.has_passed() {
            searched = self.review_pass(&script, searched);
        }
        if self.spec.part.is_some() {
            let unmet_injections = self.unmet_injections(&script, &searched.result);
            for (field, names) in [
                ("requires", &scenario.required_marks),
                ("without_effect", &unmet_injections),
            ] {
                if !names.is_empty() {
                    searched.result.extra.insert(field.into(), names[..].into());
                }
            }
        }
        if let (Provenance::File(file), Some(_)) = (&self.provenance, &searched.saved) {
            searched.result.extra.insert("file".into(), file[..].into());
        }
        searched.result.seconds = started.elapsed().as_secs_f64();
        Ok(searched)
    }

    /// A pass counts only if the executions did what the scenario is there for.
    fn review_pass(&self, script: &Script, mut searched: SearchResult) -> SearchResult {
        let scenario = &script.scenario;
        let (result, required) = (&mut searched.result, &scenario.required_marks);
        let is_missed =
            |mark: &str| self.enforces_coverage(scenario) && !result.covered.contains(mark);
        if let Some(mark) = required.iter().find(|mark| is_missed(mark)) {
            let problem = format!("no execution reached `{mark}`, which the scenario requires");
            return self.failed_without_schedule(searched.result, "expect", &problem);
        }
        match self.provenance {
            Provenance::File(_) => {
                if let Some(limit) = refuses_every_write(result) {
                    result.status = Status::Inconclusive;
                    result.message = Some(format!(
                        "every write was refused for want of room, so there was nothing to \
                         check; raise `{}`",
                        limit.key()
                    ));
                } else if self.enforces_coverage(scenario)
                    && let Some(injection) = self.unmet_injections(script, result).first()
                {
                    result.status = Status::Inconclusive;
                    result.message = Some(format!("{injection} took effect in no execution"));
                } else if result.covered.contains(OUT_OF_MEMORY)
                    && !required.contains(&OUT_OF_MEMORY)
                {
                    result.message = Some(DID_NOT_FIT.into());
                }
            }
            Provenance::Internal => {}
            Provenance::SavedFailure => {
                result.status = Status::Inconclusive;
                result.message = Some(format!("{NO_LONGER_FAILS}: its search finds nothing now"));
            }
        }
        searched
    }

    /// The names of the faults and damage that somebody wrote, and that no execution has met.
    fn unmet_injections<'s>(&self, script: &'s Script, result: &CheckResult) -> Vec<&'s str> {
        let is_written = matches!(self.provenance, Provenance::File(_));
        // A real sync cannot be made to drop its data, so on real files there is nothing to evict.
        let can_evict = self.spec.engine != Engine::Real;
        (script.injections.iter().enumerate())
            .filter(|(index, _)| is_written && !result.injections.contains(index))
            .filter(|(_, injection)| can_evict || !injection.is_eviction)
            .map(|(_, injection)| &*injection.name)
            .collect()
    }

    fn search(&self, script: &Arc<Script>) -> SearchResult {
        let mut plan = self.spec.plan();
        if self.lists_sites {
            plan = plan.for_listing_sites();
        }
        if let Some(bound) = script
            .scenario
            .preemptions
            .filter(|_| self.spec.effort != Effort::Brief)
        {
            plan.min_preemptions = bound;
        }
        let mut result = self.spec.result();
        let (found, mut sites) = self.spec.run(script, &plan, &mut result);
        sites.retain(|site| !driver::owns(site));
        let saved = found.map(|found| {
            let is_shrunk = !Arc::ptr_eq(&found.subject, script);
            let shown = found.subject.scenario.to_string();
            if shown.lines().count() <= MAX_SHOWN_LINES {
                let lines: String = shown.lines().map(|line| format!("| {line}\n")).collect();
                result.message = result
                    .message
                    .take()
                    .map(|report| format!("{lines}\n{report}"));
            }
            let spec = SearchSpec {
                path: Some(found.path),
                ..self.spec.clone()
            };
            save(
                &found.violation.name,
                spec,
                if is_shrunk { &shown } else { &self.scenario },
            )
        });
        SearchResult {
            result,
            saved,
            sites,
        }
    }

    fn run_on_real_files(&self, script: &Arc<Script>) -> anyhow::Result<SearchResult> {
        let mut result = self.spec.result();
        let Some(violation) = real::check(script, self.spec.effort, &mut result)? else {
            return Ok(result.into());
        };
        // Real threads take no schedule, so shuttle is asked for one that fails alike.
        let spec = SearchSpec {
            engine: Engine::Shuttle,
            ..self.spec.clone()
        };
        let twin = Self {
            spec,
            ..self.clone()
        }
        .search(script)
        .saved;
        let mut searched =
            self.failed_without_schedule(result, &violation.name, &violation.message);
        searched.saved = twin
            .filter(|twin| twin.violation == violation.name)
            .or(searched.saved);
        Ok(searched)
    }

    /// For a failure that only running the whole job again can replay.
    pub fn failed_without_schedule(
        &self,
        mut result: CheckResult,
        violation: &str,
        message: &str,
    ) -> SearchResult {
        result.fail(violation, message);
        let saved = Some(save(violation, self.spec.clone(), &self.scenario));
        SearchResult {
            saved,
            ..result.into()
        }
    }

    pub fn inconclusive(&self, why: &str) -> SearchResult {
        let result = CheckResult {
            message: Some(why.to_owned()),
            ..self.spec.result()
        };
        result.into()
    }

    /// Real threads race as they please, and sabotage is not caught by a branch that it avoids.
    /// A glance may miss a mark, and those of a search in parts are for `merge` to judge.
    fn enforces_coverage(&self, scenario: &Scenario) -> bool {
        let SearchSpec {
            engine,
            effort,
            sabotage,
            part,
            ..
        } = &self.spec;
        let races = *engine == Engine::Real && scenario.is_concurrent();
        !races && sabotage.is_none() && *effort != Effort::Brief && part.is_none()
    }
}

/// The limit that has refused a write, if no execution got any write through.
fn refuses_every_write(result: &CheckResult) -> Option<Limit> {
    let has = |mark: &str| result.covered.contains(mark);
    if has(WRITE_STORED) || has("objects.written-back") {
        return None;
    }
    // An object that is cached says nothing of the store, which may refuse to take it.
    let has_let_one_in = |limit: Limit| limit == Limit::ObjectCache && has(WRITE_CACHED);
    (Limit::ALL.into_iter()).find(|&limit| has(limit.mark()) && !has_let_one_in(limit))
}

fn save(violation: &str, spec: SearchSpec, scenario: &str) -> SavedFailure {
    let mut saved = SavedFailure::new(violation, spec);
    saved.scenario = scenario.lines().map(str::to_owned).collect();
    saved
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_part_of_a_search_leaves_its_unmet_faults_to_merge() {
        let spec = SearchSpec {
            part: "1/2".parse().ok(),
            ..SearchSpec::new("test", Engine::Shuttle, Effort::Thorough, 0)
        };
        let scenario = "fail sync; write 0=a; reopen; fail write after 500";
        let job = Job::new(spec, scenario, Provenance::File("test".into()));
        let result = job.run().unwrap().result;
        assert!(result.has_passed());
        let unmet = json!(["`fail write eio after 500`"]);
        assert_eq!(result.extra["without_effect"], unmet);
    }
}
