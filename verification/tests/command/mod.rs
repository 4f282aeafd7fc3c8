//! Running the `pageproof` command as a user does.

use std::io::{self, Seek, Write};
use std::path::Path;
use std::process::Command;

use serde_json::Value;

pub const PAGEPROOF: &str = env!("CARGO_BIN_EXE_pageproof");

#[derive(Debug)]
pub struct Ran {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    #[track_caller]
    pub fn assert_status(&self, status: i32) -> &Self {
        assert_eq!(self.status, Some(status), "{}{}", self.stdout, self.stderr);
        self
    }

    /// The results in the JSON report of a run that must have ended with `status`.
    #[track_caller]
    pub fn results(&self, status: i32) -> Vec<Value> {
        self.assert_status(status);
        let report: Value = serde_json::from_str(&self.stdout).unwrap();
        assert_eq!(report["version"], 1);
        report["results"].as_array().unwrap().clone()
    }

    /// Exit 2, no result, and a message with each of the `phrases`.
    #[track_caller]
    pub fn assert_refused(&self, phrases: &[&str]) {
        assert_eq!(self.assert_status(2).stdout, "", "expected {phrases:?}");
        assert_mentions(&self.stderr, phrases);
    }
}

#[track_caller]
pub fn assert_mentions(text: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(text.contains(phrase), "{phrase:?} is not in:\n{text}");
    }
}

pub fn run<'a>(directory: &Path, args: impl IntoIterator<Item = &'a str>, stdin: &[u8]) -> Ran {
    let mut input = tempfile::tempfile().unwrap();
    input.write_all(stdin).unwrap();
    input.rewind().unwrap();
    let mut command = Command::new(PAGEPROOF);
    command.args(args).current_dir(directory).stdin(input);
    let output = command.output().unwrap();
    Ran {
        status: output.status.code(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// Writes to stderr directly, because the test harness hides what a passing test `eprintln!`s.
pub fn say_not_run(reason: &str) {
    let line = format!("NOT RUN: {reason}\n");
    io::stderr().write_all(line.as_bytes()).unwrap();
}
