//! A search as data, and the file that replays its failure.

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::ensure;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Violation;
use super::path::Retraced;
use super::story::tell;
use super::timeline::timeline;
use super::{Counterexample, Effort, Engine, Leg, Plan, Subject, explore, retrace};
use crate::platform::{Entry, Site};
use crate::report::{CheckResult, Shard};
use crate::support::replay_file::require_version;

/// Version 1 has the same fields, but counts the choices among threads in another way.
const VERSION: u32 = 2;

const NOT_REPRODUCED: &str =
    "(This did not happen again on replay, so the code differs from run to run.)";
const SHRINKING_CUT_SHORT: &str = "(Shrinking ran out of budget, so fewer steps may do.)";

pub const NO_LONGER_FAILS: &str = "this saved failure no longer fits the code";

/// All that decides a search, but for its subject.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Trial {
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
    pub path: Option<Vec<Leg>>,
    /// For a path from an older file: if it no longer leads to this violation, the search is run.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub search_again_for: Option<String>,
}

impl Trial {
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
        let retraced = retrace(subject, &self.sabotage, path);
        if let Some(name) = &self.search_again_for
            && !(retraced.outcome.as_ref()).is_ok_and(|violation| violation.name == *name)
        {
            let mut again = self.result();
            if let found @ (Some(_), _) = self.search(subject, plan, &mut again) {
                *result = again;
                return found;
            }
        }
        result.executions = retraced.chapters.len() as u64;
        match &retraced.outcome {
            Ok(violation) => record::<S>(&retraced, violation, result),
            Err(why) => result.message = Some(format!("{NO_LONGER_FAILS}: {why}")),
        }
        if let Some((site, story)) = self.sabotage.as_ref().zip(result.message.as_mut()) {
            *story = format!("{story}\n(with the sabotage {} at {site})", site.kind);
        }
        let found = retraced.outcome.ok().map(|violation| Counterexample {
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
            // Retracing also keeps track of locks, and so has more to say of a deadlock.
            let retraced = retrace(&found.subject, &self.sabotage, &found.path);
            let again = (retraced.outcome.as_ref().ok()).filter(|v| v.name == found.violation.name);
            record::<S>(&retraced, again.unwrap_or(&found.violation), result);
            if again.is_none() {
                result.note(NOT_REPRODUCED);
            } else if found.is_shrinking_cut_short {
                result.note(SHRINKING_CUT_SHORT);
            }
        }
        (found, sites)
    }
}

fn record<S: Subject>(retraced: &Retraced, violation: &Violation, result: &mut CheckResult) {
    result.fail(&violation.name, S::shorten(&tell(retraced, violation)));
    result.timeline = timeline(retraced, violation);
    for row in result
        .timeline
        .iter_mut()
        .flat_map(|chapter| &mut chapter.rows)
    {
        row.text = S::shorten(&row.text);
    }
    let entries = retraced
        .chapters
        .iter()
        .flat_map(|chapter| &chapter.trace.entries);
    result.extra.extend(
        entries
            .flat_map(Entry::line)
            .last()
            .map(|line| ("line".into(), line.into())),
    );
}

/// What came of a trial.
#[derive(Serialize, Deserialize)]
pub struct Done {
    pub result: CheckResult,
    pub saved: Option<Saved>,
    pub sites: BTreeSet<Site>,
}

impl From<CheckResult> for Done {
    fn from(result: CheckResult) -> Self {
        Self {
            result,
            saved: None,
            sites: BTreeSet::new(),
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Saved {
    format: String,
    version: u32,
    pub violation: String,
    /// Line by line. The testbed's subjects are code, and have none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub scenario: Vec<String>,
    #[serde(flatten)]
    pub trial: Trial,
}

impl Saved {
    pub fn new(format: &str, violation: &str, trial: Trial) -> Self {
        let (format, violation) = (format.to_owned(), violation.to_owned());
        Self {
            format,
            version: VERSION,
            violation,
            scenario: Vec::new(),
            trial: Trial {
                search_again_for: None,
                ..trial
            },
        }
    }

    pub fn parse(format: &str, json: &str) -> anyhow::Result<Self> {
        let head: Value = serde_json::from_str(json)?;
        ensure!(
            head["format"] == format,
            "its \"format\" is {}, not {format:?}",
            head["format"]
        );
        let is_older = head["version"] == 1;
        if !is_older {
            require_version(&head, VERSION)?;
        }
        let mut saved: Self = serde_json::from_str(json)?;
        saved.trial.search_again_for = is_older.then(|| saved.violation.clone());
        Ok(saved)
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("it holds only text and numbers") + "\n"
    }
}
