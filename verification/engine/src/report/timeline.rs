//! A failure step by step, for the web page to draw.

use serde::{Deserialize, Serialize};

/// One incarnation of the process.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Section {
    pub title: String,
    /// The threads, and last the disk.
    pub lanes: Vec<String>,
    pub rows: Vec<Row>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Row {
    /// None if it concerns all lanes.
    pub lane: Option<usize>,
    pub kind: RowKind,
    pub text: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum RowKind {
    Step,
    Mutex,
    Latch,
    /// A coverage mark, such as that of a skipped group.
    Mark,
    Preemption,
    Write,
    Sync,
    Lost,
    Torn,
    Fault,
    Crash,
    Violation,
}

impl std::fmt::Display for RowKind {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}
