//! A search as data, and the file that replays its failure.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Violation;
use super::describe::describe_failure;
use super::path::Replayed;
use super::timeline::timeline;
use super::{Counterexample, Effort, Engine, Plan, Segment, Subject, explore, replay_path};
use crate::platform::{Entry, Site};
use crate::report::{CheckResult, Shard};
use crate::support::replay_file::ReplayFile;

const NOT_REPRODUCED: &str =
    "(This did not happen again on replay, so the code differs from run to run.)";
const SHRINKING_CUT_SHORT: &str = "(Shrinking ran out of budget, so fewer steps may do.)";

pub const NO_LONGER_FAILS: &str = "this saved failure no longer fits the code";

/// With a subject, this decides a search completely.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SearchSpec {
    pub name: String,
    pub engine: Engine,
    pub effort: Effort,
    pub seed: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sabotage: Option<Site>,
    /// If other machines have the rest of this search.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub part: Option<Shard>,
    /// The one execution to run, in place of the search.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub path: Option<Vec<Segment>>,
    /// For a path from an older file: if it no longer leads to this violation, the search is run.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub search_again_for: Option<String>,
}

impl SearchSpec {
    pub fn new(name: &str, engine: Engine, effort: Effort, seed: u64) -> Self {
        Self {
            name: name.to_owned(),
            engine,
            effort,
            seed,
            sabotage: None,
            part: None,
            path: None,
            search_again_for: None,
        }
    }

    pub fn plan(&self) -> Plan {
        Plan {
            sabotage: self.sabotage.clone(),
            ..Plan::new(self.engine, self.effort, self.seed).part(self.part.unwrap_or(Shard::WHOLE))
        }
    }

    pub fn result(&self) -> CheckResult {
        CheckResult::new(&self.name, self.engine.to_string())
    }

    /// Searches by `plan`, or follows the saved path. A failure goes into `result` too.
    pub fn run<S: Subject>(
        &self,
        subject: &Arc<S>,
        plan: &Plan,
        result: &mut CheckResult,
    ) -> (Option<Counterexample<S>>, BTreeSet<Site>) {
        let Some(path) = &self.path else {
            return self.search(subject, plan, result);
        };
        let replayed = replay_path(subject, &self.sabotage, path);
        if let Some(name) = &self.search_again_for
            && !(replayed.outcome.as_ref()).is_ok_and(|violation| violation.name == *name)
        {
            let mut again = self.result();
            if let found @ (Some(_), _) = self.search(subject, plan, &mut again) {
                *result = again;
                return found;
            }
        }
        result.executions = replayed.segments.len() as u64;
        match &replayed.outcome {
            Ok(violation) => record::<S>(&replayed, violation, result),
            Err(why) => result.message = Some(format!("{NO_LONGER_FAILS}: {why}")),
        }
        if let Some((site, message)) = self.sabotage.as_ref().zip(result.message.as_mut()) {
            *message = format!("{message}\n(with the sabotage {} at {site})", site.kind);
        }
        let found = replayed.outcome.ok().map(|violation| Counterexample {
            subject: Arc::clone(subject),
            violation,
            path: path.clone(),
            is_shrinking_cut_short: false,
        });
        (found, BTreeSet::new())
    }

    fn search<S: Subject>(
        &self,
        subject: &Arc<S>,
        plan: &Plan,
        result: &mut CheckResult,
    ) -> (Option<Counterexample<S>>, BTreeSet<Site>) {
        let (found, sites) = explore(subject, plan, result);
        if let Some(found) = &found {
            // A replay keeps the wait-for graph, and so can say more about a deadlock.
            let replayed = replay_path(&found.subject, &self.sabotage, &found.path);
            let again = (replayed.outcome.as_ref().ok()).filter(|v| v.name == found.violation.name);
            record::<S>(&replayed, again.unwrap_or(&found.violation), result);
            if again.is_none() {
                result.note(NOT_REPRODUCED);
            } else if found.is_shrinking_cut_short {
                result.note(SHRINKING_CUT_SHORT);
            }
        }
        (found, sites)
    }
}

fn record<S: Subject>(replayed: &Replayed, violation: &Violation, result: &mut CheckResult) {
    result.fail(
        &violation.name,
        S::shorten(&describe_failure(replayed, violation)),
    );
    result.timeline = timeline(replayed, violation);
    for row in result
        .timeline
        .iter_mut()
        .flat_map(|replayed| &mut replayed.rows)
    {
        row.text = S::shorten(&row.text);
    }
    let entries = replayed
        .segments
        .iter()
        .flat_map(|replayed| &replayed.trace.entries);
    result.extra.extend(
        entries
            .flat_map(Entry::line)
            .last()
            .map(|line| ("line".into(), line.into())),
    );
}

/// What came of a search.
#[derive(Serialize, Deserialize)]
pub struct SearchResult {
    pub result: CheckResult,
    pub saved: Option<SavedFailure>,
    pub sites: BTreeSet<Site>,
}

impl From<CheckResult> for SearchResult {
    fn from(result: CheckResult) -> Self {
        Self {
            result,
            saved: None,
            sites: BTreeSet::new(),
        }
    }
}

/// The body of a scenario's or a testbed's replay file.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SavedFailure {
    pub violation: String,
    /// Line by line. The testbed's subjects are code, and have none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub scenario: Vec<String>,
    #[serde(flatten)]
    pub spec: SearchSpec,
}

impl SavedFailure {
    pub fn new(violation: &str, spec: SearchSpec) -> Self {
        Self {
            violation: violation.to_owned(),
            scenario: Vec::new(),
            spec: SearchSpec {
                search_again_for: None,
                ..spec
            },
        }
    }

    pub fn read(file: &ReplayFile) -> anyhow::Result<Self> {
        let mut saved: Self = file.body()?;
        // Version 1 has the same fields, but counts the choices among threads in another way.
        saved.spec.search_again_for = (file.version == 1).then(|| saved.violation.clone());
        Ok(saved)
    }
}
