//! Sends a peer sequences of requests until they run out, or until no model agrees with it.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use indicatif::ProgressBar;
use pageproof_engine::report::{CheckResult, Status};
use pageproof_engine::support::replay_file::Format;
use serde_json::json;

use super::explain::{ENGINE, record_failure};
use super::oracle::{Oracle, Transcript};
use super::plan::TestPlan;
use super::protocol::parts::{Init, Part, Request};
use super::saved::SavedDisagreement;
use super::sequences::{Capabilities, sequences_for};
use super::session::Session;
use super::shrink::shrink;
use crate::process::Launch;

/// An error means that the peer could not be judged: it hung, died or sent a malformed reply.
/// `save_replay` stores the text of a replay file, and returns its path.
pub fn check(
    plan: &TestPlan,
    launch: Launch,
    seed: u64,
    save_replay: impl FnOnce(&str) -> Result<PathBuf>,
) -> Result<CheckResult> {
    let started = Instant::now();
    let progress = ProgressBar::new_spinner();
    progress.enable_steady_tick(Duration::from_millis(200));
    let mut run = ConformanceRun {
        plan,
        seed,
        session: Session::new(launch),
        agreeing: plan.oracles.clone(),
        previous: Vec::new(),
        result: CheckResult::new(&plan.name, ENGINE),
        requests: 0,
        offered: Capabilities::default(),
        finished: Vec::new(),
        refused: Vec::new(),
        progress,
    };
    let disagreement = run.search();
    run.progress.finish_and_clear();
    run.result.seconds = started.elapsed().as_secs_f64();
    if let Some(saved) = disagreement? {
        let json = Format::Conform.write(&saved)?;
        run.result.set_replay(save_replay(&json));
    }
    Ok(run.result)
}

struct ConformanceRun<'a> {
    plan: &'a TestPlan,
    seed: u64,
    session: Session,
    /// The models that have agreed with every answer so far.
    agreeing: Vec<Oracle>,
    /// The last sequence that the peer got right.
    previous: Vec<Request>,
    result: CheckResult,
    requests: usize,
    offered: Capabilities,
    /// Each `init` whose sequences all passed, and the depth of the exhaustive ones.
    finished: Vec<(&'a Init, usize)>,
    /// Each `init` that the peer answered with an error, and that error.
    refused: Vec<String>,
    progress: ProgressBar,
}

impl ConformanceRun<'_> {
    fn search(&mut self) -> Result<Option<SavedDisagreement>> {
        self.result.bound("seed", self.seed);
        for init in &self.plan.inits {
            let opening = [Request::Init(init.clone())];
            let shown = json!(opening[0]);
            let greeting = self.session.greet(&opening[0])?;
            if !greeting["error"].is_null() {
                let reason = greeting["error"].to_string();
                self.refused.push(format!("{shown}: {reason:.300}"));
                continue;
            }
            self.progress.set_message(format!("asking {shown}"));
            self.offered = Capabilities::offered_in(&greeting);
            let sequences = sequences_for(init, self.offered, self.seed);
            for sequence in sequences.exhaustive.iter().chain(&sequences.generated) {
                if let Some(wrong) = self.ask([&opening, &sequence[..]].concat())? {
                    return self.fail(wrong).map(Some);
                }
            }
            self.finished.push((init, sequences.depth));
        }
        self.conclude()?;
        Ok(None)
    }

    /// Runs one sequence, and drops the models that disagree with the peer. If that would leave
    /// none, keeps the one that agreed for the most steps, and returns its disagreement.
    fn ask(&mut self, requests: Vec<Request>) -> Result<Option<Transcript>> {
        let (transcript, ending) = self.session.run(&requests);
        self.result.executions += 1;
        self.requests += requests.len();
        let mut longest: Option<(Oracle, Transcript)> = None;
        for oracle in std::mem::take(&mut self.agreeing) {
            let reached = longest.as_ref().map_or(0, |(_, wrong)| wrong.answers.len());
            match oracle.disagreement(&transcript)? {
                None => self.agreeing.push(oracle),
                Some(wrong) if wrong.answers.len() > reached => longest = Some((oracle, wrong)),
                Some(_) => {}
            }
        }
        if let Some((oracle, wrong)) = longest.filter(|_| self.agreeing.is_empty()) {
            self.agreeing.push(oracle);
            return Ok(Some(wrong));
        }
        self.previous = requests;
        ending.map(|()| None)
    }

    fn fail(&mut self, wrong: Transcript) -> Result<SavedDisagreement> {
        self.progress.set_message("shrinking a disagreement");
        let oracle = &self.agreeing[0];
        let shrunk = shrink(&mut self.session, oracle, &self.previous, &wrong);
        let is_init = |request: &Request| matches!(request, Request::Init(_));
        let mut remark = String::from(match &shrunk {
            None => {
                "A new process answers otherwise: the peer is random, \
                 or init does not start afresh."
            }
            Some(shrunk) if shrunk.requests[1..].iter().any(is_init) => {
                "It takes a second init to show this, so init does not start afresh."
            }
            Some(_) => "No step can be dropped.",
        });
        let passed = self.sizes_finished();
        if !passed.is_empty() {
            remark.push_str(&format!("\nThey agreed throughout at {passed:?}."));
        }
        if self.plan.oracles.len() > 1 {
            remark.push_str("\nNo known policy matches the peer. This one agreed longest.");
        }
        let wrong = shrunk.unwrap_or(wrong);
        record_failure(&mut self.result, oracle, &wrong, &remark)?;
        Ok(SavedDisagreement {
            name: self.plan.name.clone(),
            launch: self.session.launch.clone(),
            oracle: oracle.clone(),
            requests: wrong.requests,
        })
    }

    /// Fills in the result of a run that found no wrong answer.
    fn conclude(&mut self) -> Result<()> {
        let Some(&(first, _)) = self.finished.first() else {
            bail!("the peer refused every init, such as {}", self.refused[0]);
        };
        self.state_bounds(first.part);
        if self.plan.oracles.len() > 1 {
            self.name_policy();
        }
        let result = &mut self.result;
        if self.refused.is_empty() {
            result.status = Status::Sampled;
            return Ok(());
        }
        let flag = match first.part {
            Part::Cache => "--capacity",
            _ => "--group-pages",
        };
        result.note(&format!(
            "All its answers were right, but it refused:\n  {}\n\
             If that is as it should be, choose others with {flag}.",
            self.refused.join("\n  ")
        ));
        Ok(())
    }

    /// The capacities, or a flusher's group sizes, at which every sequence passed.
    fn sizes_finished(&self) -> Vec<u64> {
        let inits = self.finished.iter().map(|(init, _)| init);
        inits.filter_map(|init| init.size()).collect()
    }

    fn state_bounds(&mut self, part: Part) {
        self.finished.sort_by_key(|(init, _)| init.capacity);
        let sizes = self.sizes_finished();
        let depths: Vec<usize> = self.finished.iter().map(|&(_, depth)| depth).collect();
        let result = &mut self.result;
        result.bound("exhaustive_steps", depths);
        result.bound("requests", self.requests);
        match part {
            Part::Cache => {
                result.bound("capacities", sizes);
                result.bound("ops", self.offered.names().join(","));
            }
            Part::Flusher => result.bound("group_pages", sizes),
            Part::EventIndex => {}
        }
    }

    /// Says which of the candidate policies the peer has matched throughout.
    fn name_policy(&mut self) {
        let policies = self.agreeing.iter().map(|oracle| oracle.policy.as_deref());
        let mut names: Vec<&str> = policies.flatten().collect();
        if !self.offered.priority && names.contains(&"lru") {
            // Without priorities, priority-lru is plain LRU.
            names.retain(|&name| name != "priority-lru");
        }
        self.result.extra.insert("policy".into(), json!(names[0]));
        self.result.extra.insert("matches".into(), json!(names));
        self.result.note(&match names[..] {
            [only] => format!("The peer behaves as {only}."),
            _ => format!(
                "The peer behaves as any of {}. A larger capacity may tell them apart.",
                names.join(", ")
            ),
        });
    }
}
