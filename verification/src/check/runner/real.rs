//! The `real` engine: real threads and real files, before the same judge.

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

use crate::check::driver::drive;
use crate::check::scenario::{LOG_DIR, Script};

/// An incarnation that notes nothing for this long is taken to be stuck.
const STALL_TIMEOUT: Duration = Duration::from_secs(30);

pub fn check(
    script: &Arc<Script>,
    effort: Effort,
    result: &mut CheckResult,
) -> anyhow::Result<Option<Violation>> {
    let incarnations = (0..script.incarnations())
        .map(Incarnation::Scripted)
        .chain([Incarnation::Probe]);
    let is_sequential = incarnations
        .clone()
        .all(|incarnation| script.info(incarnation).is_sequential());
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
        for incarnation in incarnations.clone() {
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
                Ok(mut timeline) => {
                    (_, allowed_states) = timeline.pop().expect("one from the start")
                }
                Err(RunError::Inconclusive(why)) => {
                    result.message = Some(why);
                    return Ok(None);
                }
                Err(RunError::Violation(violation)) => {
                    trace.entries.truncate(violation.at.unwrap_or(usize::MAX));
                    let message = format!(
                        "{}\n\n{}",
                        describe_trace(&trace).join("\n"),
                        violation.message
                    );
                    return Ok(Some(Violation {
                        message,
                        ..violation
                    }));
                }
            }
        }
    }
    result.status = Status::Sampled;
    Ok(None)
}

/// Threads that are stuck, or that outlive a panic, end with the process.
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
                break Some(Violation::new(
                    "deadlock",
                    format!("no thread has got anywhere for {STALL_TIMEOUT:?}"),
                ));
            }
            Ok(panic) => break panic,
        }
    };
    (world.take().0, panic)
}
