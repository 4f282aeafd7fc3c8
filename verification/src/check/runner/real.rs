//! The `real` engine: runs a scenario on real threads and real files, for the same judge.

use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;
use std::{fs, thread};

use anyhow::Context;
use pageproof_engine::platform::{Setup, Trace, TracedPlatform, World, empty_disk};
use pageproof_engine::report::{CheckResult, Status};
use pageproof_engine::search::{
    Effort, Incarnation, Observed, RunError, Subject, Violation, catch, describe_trace, heartbeat,
};

use crate::check::config::LOG_DIR;
use crate::check::driver::drive;
use crate::check::scenario::Script;

/// An incarnation that adds nothing to its trace for this long is taken to be deadlocked.
const STALL_TIMEOUT: Duration = Duration::from_secs(30);

pub fn check(
    script: &Arc<Script>,
    effort: Effort,
    result: &mut CheckResult,
) -> anyhow::Result<Option<Violation>> {
    let scripted = (0..script.incarnations()).map(Incarnation::Scripted);
    let incarnations = Vec::from_iter(scripted.chain([Incarnation::Probe]));
    let is_sequential = incarnations.iter().all(|&i| script.info(i).is_sequential());
    let runs = if is_sequential {
        1
    } else {
        (effort.scale(200) / (20 + script.size as u64)).max(1)
    };
    result.bound("runs", runs);
    for _ in 0..runs {
        let root = tempfile::tempdir().context("cannot make a scratch folder")?;
        fs::create_dir(root.path().join(LOG_DIR).parent().expect("it has one"))?;
        result.executions += 1;
        let (_, mut allowed_states) = script.origin();
        for &incarnation in &incarnations {
            let (mut trace, panic) = run_incarnation(script, incarnation, root.path());
            if incarnation != Incarnation::Probe {
                result.covered.extend(trace.marks().map(str::to_owned));
                result.injections.extend(&trace.injections);
            }
            let observed = Observed {
                incarnation,
                allowed_states: &allowed_states,
                disk: None,
                trace: &trace,
                is_disturbed: false,
            };
            match panic.map_or_else(|| script.judge(&observed), |panic| Err(panic.into())) {
                Ok(mut timeline) => (_, allowed_states) = timeline.pop().expect("never empty"),
                Err(RunError::Inconclusive(why)) => {
                    result.message = Some(why);
                    return Ok(None);
                }
                Err(RunError::Violation(mut violation)) => {
                    trace.entries.truncate(violation.at.unwrap_or(usize::MAX));
                    let steps = describe_trace(&trace).join("\n");
                    violation.message = format!("{steps}\n\n{}", violation.message);
                    return Ok(Some(violation));
                }
            }
        }
    }
    result.status = Status::Sampled;
    Ok(None)
}

/// Returns the trace, and the panic or deadlock if there was one. Threads that are stuck or that
/// outlive a panic cannot be stopped, and are left to end with the worker process.
fn run_incarnation(
    script: &Arc<Script>,
    incarnation: Incarnation,
    root: &Path,
) -> (Trace, Option<Violation>) {
    let world = Arc::new(World::new(&Setup::new(empty_disk(None))));
    let (ending, endings) = channel();
    let panics = ending.clone();
    let guard = move |work: Box<dyn FnOnce()>| {
        if let Some(panic) = catch(work) {
            let _ = panics.send(Some(panic));
        }
    };
    let platform = TracedPlatform::new(Arc::clone(&world), Arc::new(guard));
    let (script, root) = (Arc::clone(script), root.to_owned());
    thread::spawn(move || ending.send(catch(|| drive(&script, incarnation, &platform, &root))));

    let (mut noted, mut silence) = (0, Duration::ZERO);
    let panic = loop {
        heartbeat();
        match endings.recv_timeout(STALL_TIMEOUT / 10) {
            Err(RecvTimeoutError::Timeout) if world.trace_length() > noted => {
                (noted, silence) = (world.trace_length(), Duration::ZERO);
            }
            Err(RecvTimeoutError::Timeout) if silence < STALL_TIMEOUT => {
                silence += STALL_TIMEOUT / 10
            }
            Err(_) => {
                let problem = format!("no thread has got anywhere for {STALL_TIMEOUT:?}");
                break Some(Violation::new("deadlock", problem));
            }
            Ok(panic) => break panic,
        }
    };
    (world.take().0, panic)
}
