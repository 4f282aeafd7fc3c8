//! Putting sequences to a peer until no model is left that agrees with it, or they run out.

use std::time::{Duration, Instant};

use anyhow::bail;
use indicatif::ProgressBar;
use pageproof_engine::report::{CheckResult, Status};
use serde_json::json;

use super::explain::{ENGINE, record_failure};
use super::oracle::{Oracle, Transcript};
use super::plan::TestPlan;
use super::protocol::parts::{Init, Part, Request};
use super::saved;
use super::sequences::{Capabilities, sequences_for};
use super::session::Session;
use super::shrink::shrink;
use crate::process::Launch;

pub struct Verdict {
    pub result: CheckResult,
    /// The contents of the file that replays a failure.
    pub replay: Option<String>,
}

/// An error means that the peer could not be judged: it hung, died or talked nonsense.
pub fn check(plan: &TestPlan, launch: Launch, seed: u64) -> anyhow::Result<Verdict> {
    let started = Instant::now();
    let mut search = ConformanceRun {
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
        progress: ProgressBar::new_spinner(),
    };
    search
        .progress
        .enable_steady_tick(Duration::from_millis(200));
    let replay = search.run();
    search.progress.finish_and_clear();
    let replay = replay?;
    search.result.seconds = started.elapsed().as_secs_f64();
    Ok(Verdict {
        result: search.result,
        replay,
    })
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
    /// Each `init` whose sequences were all asked, and the depth of the exhaustive ones.
    finished: Vec<(&'a Init, usize)>,
    refused: Vec<String>,
    progress: ProgressBar,
}

impl ConformanceRun<'_> {
    fn run(&mut self) -> anyhow::Result<Option<String>> {
        self.result.bound("seed", self.seed);
        for init in &self.plan.inits {
            let opening = [Request::Init(init.clone())];
            let greeting = self.session.greet(&opening[0])?;
            if !greeting["error"].is_null() {
                let reason = greeting["error"].to_string();
                self.refused
                    .push(format!("{}: {reason:.300}", json!(opening[0])));
                continue;
            }
            self.progress
                .set_message(format!("asking {}", json!(opening[0])));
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

    /// Dismisses the models that disagree. If none is left, gives the disagreement of the one
    /// that held out longest, which then stays.
    fn ask(&mut self, requests: Vec<Request>) -> anyhow::Result<Option<Transcript>> {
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

    fn fail(&mut self, wrong: Transcript) -> anyhow::Result<String> {
        self.progress.set_message("shrinking a disagreement");
        let oracle = &self.agreeing[0];
        let finding = shrink(&mut self.session, oracle, &self.previous, wrong);
        let requests = &finding.transcript.requests;
        let mut remark = if !finding.repeats {
            "A new process answers otherwise: the peer is random, or init does not start afresh."
        } else if requests[1..].iter().any(|r| matches!(r, Request::Init(_))) {
            "It takes a second init to show this, so init does not start afresh."
        } else {
            "No step can be dropped."
        }
        .to_owned();
        let passed = self.sizes_finished();
        if !passed.is_empty() {
            remark.push_str(&format!("\nThey agreed throughout at {passed:?}."));
        }
        if self.plan.oracles.len() > 1 {
            remark.push_str("\nNo known policy matches the peer. This one agreed longest.");
        }
        record_failure(&mut self.result, oracle, &finding.transcript, &remark)?;
        saved::to_json(&self.plan.name, &self.session.launch, oracle, requests)
    }

    fn conclude(&mut self) -> anyhow::Result<()> {
        let Some(&(first, _)) = self.finished.first() else {
            bail!("the peer refused every init, such as {}", self.refused[0]);
        };
        self.state_bounds(first.part);
        let mut remarks = Vec::new();
        if self.plan.oracles.len() > 1 {
            remarks.push(self.name_policy());
        }
        if self.refused.is_empty() {
            self.result.status = Status::Sampled;
        } else {
            remarks.push("All its answers were right, but it refused:".to_owned());
            remarks.extend(self.refused.iter().map(|refusal| format!("  {refusal}")));
            let flag = if first.part == Part::Cache {
                "--capacity"
            } else {
                "--group-pages"
            };
            remarks.push(format!(
                "If that is as it should be, choose others with {flag}."
            ));
        }
        self.result.message = (!remarks.is_empty()).then(|| remarks.join("\n"));
        Ok(())
    }

    /// Capacities, or sizes of a group.
    fn sizes_finished(&self) -> Vec<u64> {
        let size = |(init, _): &(&Init, usize)| init.capacity.or(init.group_pages);
        self.finished.iter().filter_map(size).collect()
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

    fn name_policy(&mut self) -> String {
        let mut names: Vec<&str> = self
            .agreeing
            .iter()
            .filter_map(|j| j.policy.as_deref())
            .collect();
        if !self.offered.priority && names.contains(&"lru") {
            // Without priorities it is the same policy.
            names.retain(|&name| name != "priority-lru");
        }
        self.result
            .extra
            .insert("policy".to_owned(), json!(names[0]));
        self.result.extra.insert("matches".to_owned(), json!(names));
        match names[..] {
            [only] => format!("The peer behaves as {only}."),
            _ => format!(
                "The peer behaves as any of {}. A larger capacity may tell them apart.",
                names.join(", ")
            ),
        }
    }
}
