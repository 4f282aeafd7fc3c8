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
use crate::checked::{Entry, Site};
use crate::report::{CheckResult, Shard};
use crate::versioned::require_version;

const VERSION: u32 = 1;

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
            let (found, sites) = explore(subject, plan, result);
            if let Some(Counterexample {
                subject,
                violation,
                path,
            }) = &found
            {
                record::<S>(&retrace(subject, &self.sabotage, path), violation, result);
            }
            return (found, sites);
        };
        let retraced = retrace(subject, &self.sabotage, path);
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
        });
        (found, BTreeSet::new())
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
            trial,
        }
    }

    pub fn parse(format: &str, json: &str) -> anyhow::Result<Self> {
        let head: Value = serde_json::from_str(json)?;
        ensure!(
            head["format"] == format,
            "its \"format\" is {}, not {format:?}",
            head["format"]
        );
        require_version(&head, VERSION)?;
        Ok(serde_json::from_str(json)?)
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("it holds only text and numbers") + "\n"
    }
}
