//! The report that the checking commands give, and the exit status that follows from it.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::text::printable;

/// How a command ends. Any error that reaches `main` is `BadInput`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Held = 0,
    Violation = 1,
    BadInput = 2,
    Inconclusive = 3,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Status {
    /// The search ended: everything within the stated bounds held.
    Exhausted,
    Sampled,
    Failed,
    Inconclusive,
    Caught,
    Explained,
    Survived,
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

/// One check under one engine.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CheckResult {
    pub name: String,
    pub engine: String,
    pub status: Status,
    pub executions: u64,
    pub crash_images: u64,
    pub covered: BTreeSet<String>,
    pub seconds: f64,
    /// The limits of the search that `status` speaks of.
    pub bounds: BTreeMap<String, Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub violation: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub replay: Option<PathBuf>,
    /// Fields that only one command gives, such as `counterexample` or `kind`.
    #[serde(flatten)]
    pub extra: BTreeMap<String, Value>,
}

impl CheckResult {
    /// A result that claims nothing until its search says otherwise.
    pub fn new(name: impl Into<String>, engine: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            engine: engine.into(),
            status: Status::Inconclusive,
            executions: 0,
            crash_images: 0,
            covered: BTreeSet::new(),
            seconds: 0.0,
            bounds: BTreeMap::new(),
            violation: None,
            message: None,
            replay: None,
            extra: BTreeMap::new(),
        }
    }

    pub fn bound(&mut self, name: &str, value: impl Into<Value>) {
        self.bounds.insert(name.to_owned(), value.into());
    }

    pub fn fail(&mut self, violation: impl Into<String>, message: impl Into<String>) {
        self.status = Status::Failed;
        self.violation = Some(violation.into());
        self.message = Some(message.into());
    }

    fn write_row(&self, f: &mut fmt::Formatter<'_>, name_width: usize) -> fmt::Result {
        let name = printable(&self.name);
        write!(
            f,
            "{name:name_width$}  {:7}  {:12}",
            self.engine, self.status
        )?;
        write!(f, "{:>8} runs", self.executions)?;
        if self.crash_images > 0 {
            write!(f, ", {} images", self.crash_images)?;
        }
        let bounds: Vec<String> = (self.bounds.iter())
            .map(|(name, value)| match value {
                Value::String(text) => format!("{name}={text}"),
                other => format!("{name}={other}"),
            })
            .collect();
        if !bounds.is_empty() {
            write!(f, "  ({})", printable(&bounds.join(" ")))?;
        }
        writeln!(f)
    }

    fn write_details(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(message) = &self.message else {
            return Ok(());
        };
        let (name, engine) = (printable(&self.name), &self.engine);
        match &self.violation {
            Some(violation) => writeln!(f, "\n{name} under {engine} breaks `{violation}`:")?,
            None => writeln!(f, "\n{name} under {engine} is {}:", self.status)?,
        }
        for line in printable(message).lines() {
            writeln!(f, "{}", format!("  {line}").trim_end())?;
        }
        if let Some(replay) = &self.replay {
            let path = shell_word(&replay.to_string_lossy());
            writeln!(f, "\n  pageproof replay {}", printable(&path))?;
        }
        Ok(())
    }
}

/// Quotes a word, where needed, so that a printed command can be pasted into a shell.
pub fn shell_word(word: &str) -> String {
    let plain = |c: char| c.is_ascii_alphanumeric() || "/._-+=:,".contains(c);
    if !word.is_empty() && word.chars().all(plain) {
        word.to_owned()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Report {
    pub version: u32,
    pub results: Vec<CheckResult>,
}

impl Report {
    pub fn new(results: Vec<CheckResult>) -> Self {
        Self {
            version: 1,
            results,
        }
    }

    pub fn exit(&self) -> Exit {
        let any = |status: Status| self.results.iter().any(|result| result.status == status);
        if any(Status::Failed) || any(Status::Survived) {
            Exit::Violation
        } else if any(Status::Inconclusive) || self.results.is_empty() {
            Exit::Inconclusive
        } else {
            Exit::Held
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name_width = self.results.iter().map(|r| r.name.chars().count()).max();
        let mut statuses: BTreeMap<Status, usize> = BTreeMap::new();
        let mut executions: BTreeMap<&str, u64> = BTreeMap::new();
        for result in &self.results {
            result.write_row(f, name_width.unwrap_or(0).min(60))?;
            *statuses.entry(result.status).or_default() += 1;
            *executions.entry(&result.engine).or_default() += result.executions;
        }
        for result in &self.results {
            result.write_details(f)?;
        }
        let statuses: Vec<String> = statuses.iter().map(|(s, n)| format!("{n} {s}")).collect();
        let runs: Vec<String> = executions.iter().map(|(e, n)| format!("{n} {e}")).collect();
        write!(f, "\n{}. Runs: {}.", statuses.join(", "), runs.join(", "))?;
        match self.results.iter().map(|r| r.crash_images).sum::<u64>() {
            0 => Ok(()),
            images => write!(f, " Crash images: {images}."),
        }
    }
}
