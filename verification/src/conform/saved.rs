//! The file that replays a disagreement.

use std::path::Path;
use std::time::Instant;

use anyhow::{Context, ensure};
use pageproof_engine::report::{CheckResult, Status};
use pageproof_engine::support::replay_file::ReplayFile;
use serde::{Deserialize, Serialize};

use super::explain::{ENGINE, record_failure};
use super::oracle::Oracle;
use super::protocol::parts::{ReferenceModel, Request};
use super::session::Session;
use crate::process::Launch;

#[derive(Serialize, Deserialize)]
pub struct SavedDisagreement {
    pub name: String,
    #[serde(flatten)]
    pub launch: Launch,
    #[serde(rename = "policy")]
    pub oracle: Oracle,
    /// The first is an `init`.
    pub requests: Vec<Request>,
}

/// Runs the command that the file names, after showing it on stderr.
pub fn replay(path: &Path, file: &ReplayFile) -> anyhow::Result<CheckResult> {
    let started = Instant::now();
    let saved = parse(file).with_context(|| format!("cannot replay {}", path.display()))?;
    saved.launch.announce();

    let (transcript, ending) = Session::new(saved.launch).run(&saved.requests);
    let mut result = CheckResult::new(saved.name, ENGINE);
    result.executions = 1;
    result.bound("requests", saved.requests.len());
    if let Some(wrong) = saved.oracle.disagreement(&transcript)? {
        record_failure(&mut result, &saved.oracle, &wrong, "")?;
        result.replay = Some(path.to_owned());
    } else {
        ending?;
        result.status = Status::Sampled;
    }
    result.seconds = started.elapsed().as_secs_f64();
    Ok(result)
}

/// Tries the requests on the model, so that no command is run for a file with an invalid one.
fn parse(file: &ReplayFile) -> anyhow::Result<SavedDisagreement> {
    let saved: SavedDisagreement = file.body()?;
    ensure!(!saved.requests.is_empty(), "it has no requests");
    let mut model = ReferenceModel::default();
    for (step, request) in saved.requests.iter().enumerate() {
        let prediction = saved.oracle.predict(&mut model, request);
        prediction.with_context(|| format!("step {step}"))?;
    }
    Ok(saved)
}

#[cfg(test)]
mod tests {
    use pageproof_engine::support::replay_file::Format;

    use super::*;

    /// A cache that never hits.
    const VERSION_1: &str = include_str!("../../tests/fixtures/conform-v1.replay");

    fn replayed(json: &str) -> anyhow::Result<CheckResult> {
        replay(Path::new("saved.replay"), &ReplayFile::parse(json)?)
    }

    #[test]
    fn a_version_1_file_fails_as_it_did_and_is_written_the_same() {
        let result = replayed(VERSION_1).unwrap();
        assert_eq!(result.violation.as_deref(), Some("policy"));
        assert!(result.message.unwrap().contains("At step 2, access 0"));

        let saved = parse(&ReplayFile::parse(VERSION_1).unwrap()).unwrap();
        assert_eq!(Format::Conform.write(&saved).unwrap(), VERSION_1);
    }

    #[test]
    fn a_peer_that_answers_rightly_passes_the_replay() {
        let two_keys = VERSION_1.replacen("\"key\": 0", "\"key\": 1", 1);
        assert_eq!(replayed(&two_keys).unwrap().status, Status::Sampled);
    }

    #[test]
    fn another_version_or_a_senseless_step_is_refused() {
        for (old, new, complaint) in [
            ("\"version\": 1", "\"version\": 2", "it has version 2"),
            ("\"capacity\": 4", "\"capacity\": 0", "step 0: the capacity"),
        ] {
            let error = replayed(&VERSION_1.replace(old, new)).unwrap_err();
            assert!(format!("{error:#}").contains(complaint), "{error:#}");
        }
    }
}
